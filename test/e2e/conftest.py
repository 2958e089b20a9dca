import pytest

from support.program import wait_for

ONE = "name,table,address,type\na,holding,0,u16\n"
# Two reads of one length, whose RTU replies cannot be told apart.
TWO = ONE + "b,holding,1000,u16\n"


class Rig:
    """A poller with the small profiles "one" and "two", and questions about what it stored."""

    def __init__(self, db, fleetlog):
        self.db, self.fleetlog = db, fleetlog
        fleetlog.load_profile("one", ONE)
        fleetlog.load_profile("two", TWO)

    def load(self, link, *devices, **columns):
        usual = {"device": "d", "profile": "one", "link": link, "unit": 1, "interval": "200ms"}
        return self.fleetlog.load(*[{**usual, **columns, **device} for device in devices or [{}]])

    def once(self, link, *devices, **columns):
        self.load(link, *devices, **columns)
        self.fleetlog("run", "--once")
        return self.frames()

    def start(self, link, *devices, env=None, **columns):
        self.load(link, *devices, **columns)
        return self.fleetlog.start("run", env=env)

    def frames(self, device="d"):
        return self.db.dicts("SELECT * FROM fleetlog.frame WHERE device = %s"
                             " ORDER BY time, frame_number", device)

    def outcomes(self, device="d"):
        return [frame["outcome"] for frame in self.frames(device)]

    def values(self, point="a", device="d"):
        return self.db.column("SELECT value FROM fleetlog.reading WHERE point = %s AND device = %s"
                              " ORDER BY time", point, device)

    def wait_for_values(self, count, point="a", device="d", seconds=20):
        wait_for(lambda: len(self.values(point, device)) >= count, seconds)

    def wait_for_cause(self, cause, device="d", seconds=20):
        return wait_for(lambda: self.db.dicts(
            "SELECT * FROM fleetlog.device_health WHERE device = %s"
            " AND cause IS NOT DISTINCT FROM %s", device, cause), seconds)[0]


@pytest.fixture
def rig(db, fleetlog):
    return Rig(db, fleetlog)


@pytest.fixture
def own_rig(new_cluster, new_program):
    """On a server that the test may stop."""
    database = new_cluster().start().create_database("fleetlog")
    program = new_program(database)
    program("init")
    return Rig(database, program)


@pytest.fixture(params=["pty", "socket"])
def rtu_device(request, new_device, tmp_path):
    """Makes an RTU device, on a pty in one run of the test and on a socket in the other."""
    def make(handler=None):
        device = new_device(handler)
        return device.plug_in(tmp_path / "tty") if request.param == "pty" else device.listen()
    return make
