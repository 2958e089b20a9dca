"""Reports: 200 simulated gensets, and over ten million polls in 35 days"""
import subprocess

from bench.harness import judge, seconds, show, side_by_side
from support.program import FLEETLOG

GENSETS, MODELS, HOURS = 200, 10, 35 * 24
FOUR_COLUMNS = ("SELECT max(battery_voltage), max(active_power), max(oil_pressure), max(run_hours)"
                " FROM fleetlog.hgm6100n")
USAGE = ("SELECT device, run_hours, starts, energy_kwh, observed_hours, average_load_kw,"
         " peak_load_kw"
         " FROM fleetlog.genset_usage('2026-03-01', '2026-04-01') ORDER BY device")
# The least that a query on raw rows can do: it trusts every reading, and so needs no sort.
RAW_USAGE = """SELECT device, max(run_hours) - min(run_hours), max(start_count) - min(start_count),
    max(energy_kwh) - min(energy_kwh), max(active_power) FROM fleetlog.hgm6100n
    WHERE time >= '2026-03-01' AND time < '2026-04-01' GROUP BY device ORDER BY device"""


def fill(bench, name, hours):
    """Ten gensets are simulated, and each has 19 copies. Both histories end at the same time."""
    db, fleetlog = bench.database(name)
    db.run("UPDATE fleetlog.setting SET value = 'off' WHERE name = 'seal_after'")
    devices = [{"site": f"s{n}", "device": f"g{n}", "profile": "hgm6100n", "interval": "1min"}
               for n in range(GENSETS)]
    fleetlog.load(*devices)
    start = db.value("SELECT timestamptz '2026-04-03' - %s * interval '1 hour'", hours)
    simulator = subprocess.Popen(
        [FLEETLOG, "simulate", fleetlog.fleet_file(*devices[:MODELS]), "--from", start.isoformat(),
         "--history", f"{hours}h"], cwd=fleetlog.directory, stdout=subprocess.PIPE)
    fleetlog("import", "-", stdin=simulator.stdout)
    assert simulator.wait() == 0
    db.run("INSERT INTO fleetlog.poll SELECT time, device_id + n * %s, digest, frames"
           " FROM fleetlog.poll, generate_series(1, %s) n", MODELS, GENSETS // MODELS - 1)
    db.run("CALL fleetlog.maintain()")
    db.run("VACUUM ANALYZE")
    return db, fleetlog


def run(bench):
    short, _ = fill(bench, "short", HOURS // 10)
    db, fleetlog = fill(bench, "long", HOURS)
    db.run("CHECKPOINT")
    show("polls", db.value("SELECT count(*) FROM fleetlog.poll"))
    for ours, raw in zip(db.rows(USAGE), db.rows(RAW_USAGE), strict=True):
        assert abs(float(ours[1]) - raw[1]) < 0.02, (ours, raw)
    ours, raw = side_by_side(lambda: db.run(USAGE), lambda: db.run(RAW_USAGE), rounds=3)
    show("a month's usage", ours * 1000, "ms")
    judge("a month's usage from raw rows over that", raw / ours, at_least=50)
    for view in "genset_hours", "latest", "active_alarm":
        query = f"SELECT * FROM fleetlog.{view}"
        before, after = side_by_side(lambda: short.run(query), lambda: db.run(query), rounds=11)
        show(view, after * 1000, "ms")
        judge(f"{view} with ten times the history", after / before, at_most=1.5)
    scan, = side_by_side(lambda: db.run(FOUR_COLUMNS), rounds=3)
    rebuild = seconds(lambda: fleetlog("reprocess"))
    show("fleetlog reprocess: polls a second", GENSETS * HOURS * 60 / rebuild)
    judge("a rebuild over one scan of four columns", rebuild / scan, at_most=5)
