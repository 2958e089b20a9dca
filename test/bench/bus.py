"""A full 9600-baud bus, paced by the simulator, for 30 s"""
import time

from bench.harness import judge, show

# Three requests, three replies, and 4 characters of silence before each of the six.
CHARACTERS = 3 * 8 + (5 + 11) + (5 + 64) + (5 + 182) + 6 * 4


def run(bench):
    db, fleetlog = bench.database("bus")
    fleet = fleetlog.fleet_file(*[
        {"device": f"g{unit}", "profile": "hgm6100n", "unit": unit, "interval": "1s",
         "link": f"rtu://{bench.directory}/tty?baud=9600"} for unit in range(1, 9)])
    fleetlog("load", fleet)
    fleetlog.simulate(fleet)
    poller = fleetlog.start("run")
    time.sleep(30)
    poller.stop()
    carried = db.value("SELECT (count(run_hours) - 1) / extract(epoch FROM max(time) - min(time))"
                       "::float8 FROM fleetlog.hgm6100n")
    allowed = 9600 / 10 / CHARACTERS
    show("polls a second that the wire allows", allowed)
    show("polls a second carried", carried)
    judge("share carried", 100 * carried / allowed, "%", at_least=90)
