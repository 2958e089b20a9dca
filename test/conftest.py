import itertools

import pytest

from support.postgres import ROOT, Cluster, Database
from support.program import Program
from support.wire import Device

numbers = itertools.count()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    cluster = Cluster().start()
    try:
        with cluster.create_database("prepared") as prepared:
            Program(tmp_path_factory.mktemp("init"), prepared)("init")
        yield cluster
        assert "terminated by signal" not in cluster.log()
    finally:
        cluster.remove()


@pytest.fixture
def new_database(cluster):
    """Makes databases: set up by "fleetlog init", or else empty."""
    made = []

    def make(initialised=True):
        made.append(cluster.create_database(f"test_{next(numbers)}",
                                            "prepared" if initialised else "template0"))
        return made[-1]

    yield make
    with Database(cluster, "postgres") as admin:
        for database in made:
            database.close()
            admin.run(f"DROP DATABASE IF EXISTS {database.name} (FORCE)")


@pytest.fixture
def db(new_database):
    return new_database()


@pytest.fixture
def new_program(tmp_path):
    made = []

    def make(database=None):
        directory = tmp_path / f"p{len(made)}"
        directory.mkdir()
        made.append(Program(directory, database))
        return made[-1]

    yield make
    for program in made:
        program.close()


@pytest.fixture
def fleetlog(db, new_program):
    return new_program(db)


@pytest.fixture
def offline(new_program):
    """The program, with no database to reach."""
    return new_program()


@pytest.fixture
def new_cluster():
    """For tests that stop or copy their server."""
    made = []

    def make(*settings):
        made.append(Cluster(*settings))
        return made[-1]

    yield make
    for cluster in made:
        cluster.remove()


@pytest.fixture
def new_device():
    made = []

    def make(*arguments, **options):
        made.append(Device(*arguments, **options))
        return made[-1]

    yield make
    for device in made:
        device.close()


@pytest.fixture
def faults(tmp_path):
    """The environment that switches on test/support/faults.c."""
    return {"LD_PRELOAD": str(ROOT / "build/faults.so"), "FAULT_CLOCK": str(tmp_path / "clock"),
            "FAULT_DISK": str(tmp_path / "disk"), "ASAN_OPTIONS": "verify_asan_link_order=0"}


@pytest.fixture
def captures():
    folder = ROOT.parent / "shared/captures"
    if not folder.is_dir():
        pytest.skip("other people's captures are not part of the project, and are not beside it")
    return folder
