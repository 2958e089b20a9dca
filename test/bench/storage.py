"""Storage and decoding: raw and sealed polls beside a table of ready-decoded columns"""
import subprocess

from bench import workload
from bench.harness import judge, private_megabytes_while, seconds, show, side_by_side
from support.postgres import ROOT

GENSETS, DAYS = 60, 2
SEAL = "CALL fleetlog.seal('infinity')"
COLUMNS = {"the first column": ["mains_voltage_a"], "one column": ["battery_voltage"],
           "one late column": ["fuel_rate"],
           "four columns": ["battery_voltage", "active_power", "oil_pressure", "run_hours"]}
ONE_DAY = ("SELECT time, battery_voltage, active_power, oil_pressure, run_hours FROM {} WHERE"
           " device"
           " = 'g1' AND time >= '2025-01-02' AND time < '2025-01-03'")
PLPGSQL_CRC = """
CREATE FUNCTION public.crc_ok(frame bytea) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE crc integer := 65535;
BEGIN
    FOR i IN 0 .. length(frame) - 1 LOOP
        crc := crc # get_byte(frame, i);
        FOR bit IN 1 .. 8 LOOP
            crc := CASE WHEN crc & 1 = 1 THEN (crc >> 1) # 40961 ELSE crc >> 1 END;
        END LOOP;
    END LOOP;
    RETURN crc = 0;
END $$"""


def make_baseline(db):
    """As Telegraf writes it: every number as bigint or float8, and tags as text."""
    columns = db.rows("SELECT quote_ident(attname), atttypid::regtype::text FROM pg_attribute WHERE"
                      " attrelid = 'fleetlog.hgm6100n'::regclass AND attnum > 0 ORDER BY attnum")
    select = ", ".join(name + "::bigint" * (kind == "integer") for name, kind in columns)
    db.run(f"CREATE TABLE public.decoded AS SELECT {select} FROM fleetlog.hgm6100n ORDER BY time")
    db.run("CREATE INDEX ON public.decoded (device, time)")
    return [f"bool_or({name})" if kind == "boolean" else f"max({name})" for name,
            kind in columns[3:]]


def compare(db, query, rounds=5):
    """Our time over the baseline's, after checking that both give the same."""
    ours, theirs = query.format("fleetlog.hgm6100n"), query.format("public.decoded")
    assert sorted(db.rows(ours)) == sorted(db.rows(theirs))
    times = side_by_side(lambda: db.run(ours), lambda: db.run(theirs), rounds=rounds)
    return times[0] / times[1]


def measure(db, state, every_column, most_bytes):
    db.run("VACUUM ANALYZE")
    db.run("CHECKPOINT")
    judge(f"{state}: bytes a poll, indexes included", float(db.value(
        "SELECT sum(bytes) / sum(polls) FROM fleetlog.storage")), "B", at_most=most_bytes)
    for name, columns in COLUMNS.items():
        aggregates = ", ".join(f"max({column})" for column in columns)
        judge(f"{state}: aggregating {name}", compare(db, f"SELECT {aggregates} FROM {{}}"),
              at_most=0.7)
    judge(f"{state}: aggregating all {len(every_column)} columns",
          compare(db, f"SELECT {', '.join(every_column)} FROM {{}}", 3), at_most=2)


def timed_seal(db):
    with db.session() as sealer:
        pid = sealer.value("SELECT pg_backend_pid()")
        return private_megabytes_while(pid, lambda: seconds(lambda: sealer.run(SEAL)))


def checksums(db):
    by_table, chosen = map(float, subprocess.check_output([ROOT / "build/crc-race"]).split())
    show("a poll's CRCs by table, over by carry-less multiplication", by_table / chosen, "×")
    db.run(PLPGSQL_CRC)
    db.run("SET max_parallel_workers_per_gather = 0")
    for name, rows in ("many", 500000), ("few", 2000):
        db.run(f"CREATE TABLE public.{name} AS SELECT response FROM fleetlog.frame LIMIT {rows}")
    db.run("VACUUM ANALYZE public.many, public.few")
    assert db.value("SELECT bool_and(public.crc_ok(response) AND fleetlog.crc_ok(response)) FROM"
                    " public.few")
    ours, theirs = side_by_side(
        lambda: db.run("SELECT count(*) FROM public.many WHERE fleetlog.crc_ok(response)"),
        lambda: db.run("SELECT count(*) FROM public.few WHERE public.crc_ok(response)"))
    show("crc_ok on the workload's replies, the scan included", ours / 500000 * 1e9, "ns")
    judge("PL/pgSQL's time over crc_ok's", theirs / 2000 / (ours / 500000), at_least=500)
    db.run("RESET max_parallel_workers_per_gather")


def sizes(bench):
    db, fleetlog = bench.database("large")
    small, small_program = bench.database("small")
    workload.load(db, fleetlog, GENSETS, DAYS)
    workload.load(small, small_program, GENSETS // 10, DAYS)
    every_column, polls = make_baseline(db), GENSETS * DAYS * 8640
    show("the baseline: bytes a poll",
         db.value("SELECT pg_total_relation_size('public.decoded')") / polls, "B")
    checksums(db)
    measure(db, "unsealed", every_column, 420)
    (small_seconds, small_memory), (large_seconds, large_memory) = timed_seal(small), timed_seal(db)
    show("sealing: polls a second", polls / large_seconds)
    measure(db, "sealed", every_column, 32)
    judge("sealed: one device for one day", compare(db, ONE_DAY, 21), at_most=1.5)
    judge("sealing's time at ten times the size", large_seconds / small_seconds, at_most=10)
    judge("sealing's memory at ten times the size", large_memory / small_memory, at_most=10)
    small.run("VACUUM ANALYZE")
    scan = "SELECT max(battery_voltage), max(run_hours) FROM fleetlog.hgm6100n"
    large_scan, small_scan = side_by_side(lambda: db.run(scan), lambda: small.run(scan))
    judge("a scan's time at ten times the size", large_scan / small_scan, at_most=10)


def planning(bench):
    """The days around the one that is asked for hold a copy of one poll an hour for each genset."""
    databases = []
    for name, days in ("week", 7), ("year", 365):
        db, fleetlog = bench.database(name)
        workload.load(db, fleetlog, 10, 2)
        db.run("SELECT fleetlog._ensure_partition(timestamptz '2025-01-01' + n * interval '1 day')"
               " FROM generate_series(2, %s - 1) n", days)
        db.run("INSERT INTO fleetlog.poll SELECT time + n * interval '1 hour', device_id, digest,"
               " frames"
               " FROM fleetlog.poll, generate_series(48, %s * 24 - 1) n WHERE time < '2025-01-01"
               " 00:00:01'", days)
        databases.append(db)
    query = ONE_DAY.format("fleetlog.hgm6100n")
    for state, statement in ("unsealed", "SELECT"), ("sealed", SEAL):
        for db in databases:
            db.run(statement)
            db.run("VACUUM ANALYZE")
        week, year = side_by_side(*[lambda db=db: db.run(query) for db in databases], rounds=21)
        judge(f"{state}: one device for one day, with a year over with a week", year / week,
              at_most=2)


def run(bench):
    sizes(bench)
    planning(bench)
