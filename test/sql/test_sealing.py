"""Sealed days give the same rows as open ones, whatever happens meanwhile."""
import os
import random
import signal
import threading
from datetime import datetime, timedelta, timezone

import psycopg2
import pytest

from support.frames import QA, RA, exchange, read_body, tcp, values_body
from support.program import wait_for

START = datetime(2026, 3, 1, tzinfo=timezone.utc)
PROFILES = ["hgm6100n", "bacm2420a", "bms_rtu", "inverter_rtu", "charger_bms"]
SEAL = "CALL fleetlog.seal('infinity')"
RAW = "SELECT * FROM fleetlog._stored_poll ORDER BY 1, 2, 3"


def fill(db, fleetlog, interval="5min", history="3d"):
    db.run("UPDATE fleetlog.setting SET value = 'off' WHERE name = 'seal_after'")
    fleet = fleetlog.fleet_file(*[{"device": name, "profile": name, "interval": interval,
                                   "site": f"site {name}"} for name in PROFILES])
    fleetlog("load", fleet)
    fleetlog.write("history.csv", fleetlog("simulate", fleet, "--from", "2026-03-01",
                                           "--history", history).stdout)
    fleetlog("import", "history.csv")
    return db


@pytest.fixture
def filled(db, fleetlog):
    return fill(db, fleetlog)


def add_troubled_polls(db, seed):
    chance = random.Random(seed)
    for _ in range(150):
        values = [chance.choice([0, 1, 0x7FFF, 0x8000, 0xFFFF, 274]) for _ in range(32)]
        request, reply = exchange(0, values)
        number = chance.randrange(65536)
        choices = [(request, reply), (request, None), (request, reply[:-1]), (QA, RA),
                   (request, reply[:9] + b"?" + reply[10:]), (chance.randbytes(9), reply),
                   (tcp(read_body(1, 3, 0, 32), number), tcp(values_body(1, 3, values), number))]
        db.store("hgm6100n", START + timedelta(minutes=5 * chance.randrange(800)),
                 *chance.choices(choices, k=chance.randrange(1, 5)))
    db.run(r"INSERT INTO fleetlog.poll SELECT %s, 1, n, bytes FROM unnest(ARRAY['', '\x01',"
           r" '\x07ff', '\x0100ffff']::bytea[]) WITH ORDINALITY u (bytes, n)", START)


def answers(db):
    views = [*PROFILES, "frame", "latest", "genset_daily", "genset_run", "alarm", "outage",
             "genset_hours", "device_health", "reading WHERE point = 'battery_voltage'",
             "series('hgm6100n', '{fuel_level}', '2026-03-01', '2026-03-03', '20 min')"]
    return {view: db.row(f"SELECT count(*), md5(string_agg(v::text, '' ORDER BY v::text))"
                         f" FROM (SELECT * FROM fleetlog.{view}) v") for view in views}


def states(db):
    return db.column("SELECT state FROM fleetlog.storage WHERE day < '2026-04-01' ORDER BY day")


def chunks_opened(db, query):
    def total(node):
        return node.get("Chunks Opened", 0) + sum(map(total, node.get("Plans", [])))
    return total(db.value(f"EXPLAIN (ANALYZE, FORMAT JSON) {query}")[0]["Plan"])


@pytest.mark.parametrize("seed", [1, 2])
def test_every_view_export_and_rebuild_is_the_same_after_sealing(filled, fleetlog, seed):
    add_troubled_polls(filled, seed)
    before = answers(filled), filled.rows(RAW), fleetlog("export").stdout
    for moment, expected in [("2026-03-02 23:59", ["sealed", "open", "open"]),
                             ("2026-03-04", ["sealed"] * 3)]:
        filled.run("CALL fleetlog.seal(%s)", moment)
        assert states(filled) == expected
        assert (answers(filled), filled.rows(RAW), fleetlog("export").stdout) == before
    filled.run("SELECT fleetlog._request_redo(NULL, '-infinity', 'infinity', 'all')")
    filled.run("CALL fleetlog.maintain()")
    assert answers(filled) == before[0]
    assert filled.value("SELECT count(*) FROM fleetlog.poll") == 0
    assert filled.value("SELECT sum(polls) FROM fleetlog.storage") == len(before[1])


def test_any_few_columns_decode_the_same_from_a_part_of_the_chunk(filled):
    add_troubled_polls(filled, 3)
    chance, queries = random.Random(4), []
    for profile in PROFILES:
        columns = list(filled.dicts(f"SELECT * FROM fleetlog.{profile} LIMIT 1")[0])[3:]
        for _ in range(12):
            a, b, c, d = (f'"{name}"' for name in chance.choices(columns, k=4))
            queries.append(chance.choice([
                "SELECT time, {a}, {b} FROM {v} WHERE {c} IS NOT NULL ORDER BY 1, 2, 3, {d}",
                "SELECT {a}, count({b}) FROM {v} GROUP BY 1 HAVING count({c}) > 0 ORDER BY 1",
                "SELECT {a}, x FROM {v}, LATERAL (SELECT {b} AS x OFFSET 0) l ORDER BY 1, 2",
                "SELECT {a}, (SELECT {b}) AS x FROM {v} ORDER BY 1, 2",
                "SELECT count(x), count(y.{c}) FROM (SELECT time, {a} IS NULL AS x FROM {v}) s"
                " FULL JOIN {v} y ON y.time = s.time + '5min' AND y.{b} IS NOT NULL",
                "SELECT {a}, count({b}) OVER (PARTITION BY {c}) FROM {v} ORDER BY 1, 2",
            ]).format(a=a, b=b, c=c, d=d, v=f"fleetlog.{profile}"))
    before = [filled.rows(query) for query in queries]
    filled.run(SEAL)
    assert "Unpacks: 1 points" in str(filled.rows("EXPLAIN SELECT speed FROM (SELECT engine_speed"
                                                  " AS speed FROM fleetlog.hgm6100n) s"))
    assert [filled.rows(query) for query in queries] == before
    filled.run("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0")
    assert [filled.rows(query) for query in queries] == before


SHAPES = [
    "SELECT t, count(g.fuel_level), max(g.engine_speed) FROM moment LEFT JOIN {v} g"
    " ON g.time BETWEEN t AND t + '1h' AND g.battery_voltage > 0 GROUP BY 1",
    "SELECT t, (SELECT sum(fuel_level::numeric) FROM {v} WHERE time <= t) FROM moment",
    "SELECT t, l.* FROM moment LEFT JOIN LATERAL (SELECT time, fuel_level FROM {v}"
    " WHERE time > t ORDER BY time LIMIT 2) l ON true",
    "SELECT t FROM moment WHERE NOT EXISTS (SELECT FROM {v} WHERE time = t AND fuel_level > 0)",
    "SELECT t, x FROM moment LEFT JOIN (SELECT time, coalesce(fuel_level, -1) AS c FROM {v}) g"
    " ON time = t, LATERAL (SELECT c AS x OFFSET 0) l",
    "SELECT x FROM {v}, LATERAL (SELECT fuel_level UNION ALL SELECT battery_voltage) u (x)",
    "SELECT x FROM {v}, LATERAL (VALUES (fuel_level), (battery_voltage)) u (x)",
    "SELECT x FROM {v}, unnest(ARRAY[fuel_level, battery_voltage]) x",
    "SELECT fuel_level, max(battery_voltage) FROM {v} GROUP BY ROLLUP (1)",
    "SELECT (SELECT max(g.fuel_level)), min(g.battery_voltage) FROM {v} g",
    "SELECT time FROM {v} WHERE fuel_level IN (SELECT battery_voltage::int * 3 FROM {v}) IS TRUE",
    "SELECT to_jsonb(g) FROM {v} g JOIN moment ON time = t",
    "SELECT t, n FROM moment LEFT JOIN (SELECT count(fuel_level) AS n FROM {v}) s ON t IS NOT NULL",
]


@pytest.mark.parametrize("planner", [
    "RESET ALL", "SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_material = off;"
    " SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0"], ids=["plain", "rescans"])
def test_statements_prepared_before_sealing_give_the_same_rows_after(filled, planner):
    filled.run("CREATE TABLE public.moment AS SELECT %s + n %% 5 * interval '17 hours' AS t"
               " FROM generate_series(1, 8) n UNION ALL SELECT NULL; ANALYZE", START)
    filled.run("CREATE VIEW public.own AS SELECT * FROM fleetlog.hgm6100n")
    filled.run(f"{planner}; SET jit = off; SET search_path = public")
    for number, shape in enumerate(SHAPES):
        filled.run(f"PREPARE q{number} AS SELECT count(*), md5(string_agg(q::text, '' ORDER BY"
                   f" q::text)) FROM ({shape.format(v='own')}) q")
    before = [filled.row(f"EXECUTE q{number}") for number in range(len(SHAPES))]
    for moment in "2026-03-02", "infinity":
        filled.run("CALL fleetlog.seal(%s)", moment)
        assert [filled.row(f"EXECUTE q{number}") for number in range(len(SHAPES))] == before


def test_a_profile_cannot_move_its_points_under_an_open_cursor(db):
    def load(address):
        db.run("SELECT fleetlog.load_profile('own', %s)",
               f"name,table,address,type\na,holding,{address},u16\nc,holding,3,u16\n")

    load(0)
    db.add_device("d", "own")
    db.store("d", START, exchange(0, [10, 11, 12, 13]))
    db.run(SEAL)
    db.run("BEGIN; DECLARE c CURSOR FOR SELECT a, c FROM fleetlog.own; SAVEPOINT s")
    with pytest.raises(psycopg2.errors.ObjectInUse):
        load(1)
    db.run("ROLLBACK TO s")
    assert db.rows("FETCH ALL IN c") == [(10, 13)]
    db.run("CLOSE c")
    load(1)
    assert db.rows("SELECT a, c FROM fleetlog.own") == [(11, 13)]
    db.run("COMMIT")


def test_filters_on_time_give_the_same_rows(filled):
    bounds = ["timestamptz '2026-03-02 00:05Z'", "date '2026-03-02'",
              "timestamp '2026-03-02 01:00'",
              "timestamptz 'infinity'", "date '-infinity'", "(SELECT NULL::timestamptz)",
              "date '5000000-01-01'", "now()"]
    queries = [f"SELECT count(*), min(time), max(time) FROM fleetlog.hgm6100n WHERE {condition}"
               for bound in bounds for sign in ["<", "<=", "=", ">=", ">", "<>"]
               for condition in [f"time {sign} {bound}", f"{bound} {sign} time"]]
    filled.run("SET timezone = 'Asia/Kolkata'")
    before = [filled.row(query) for query in queries]
    filled.run(SEAL)
    assert [filled.row(query) for query in queries] == before


def test_a_filter_opens_only_the_chunks_that_it_needs(filled):
    filled.run(SEAL)
    filled.run("ANALYZE")
    for view in "hgm6100n", "frame", "reading":
        assert chunks_opened(filled, f"SELECT * FROM fleetlog.{view} WHERE device = 'hgm6100n' AND"
                                     " time BETWEEN '2026-03-02 10:00' AND '2026-03-02 20:00'") == 1
    assert chunks_opened(filled, "SELECT * FROM fleetlog.frame WHERE time >= '2026-03-03'") == 5
    assert chunks_opened(filled, "SELECT * FROM fleetlog.hgm6100n WHERE device = 'hgm6100n'") == 3


def test_a_day_of_many_chunks_is_scanned_by_several_workers(db, fleetlog):
    fill(db, fleetlog, "10s", "1d")
    query = "SELECT count(*), sum(digest) FROM fleetlog._stored_poll"
    before = db.row(query)
    db.run(SEAL)
    assert db.value("SELECT count(*) FROM fleetlog._chunk") == 20
    db.run("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0")
    assert "Parallel Foreign Scan" in str(db.rows(f"EXPLAIN {query}"))
    assert db.row(query) == before == (5 * 8640, before[1])
    assert "Partial Aggregate" in str(db.rows("EXPLAIN SELECT max(device), count(request)"
                                              " FROM fleetlog.frame"))


def test_late_polls_and_imports_into_a_sealed_day_leave_no_duplicates(filled, fleetlog):
    assert filled.store("hgm6100n", START, (QA, RA))
    before = filled.rows(RAW)
    filled.run(SEAL)
    assert " 0 stored" in "".join(vars(fleetlog("import", "history.csv"))[stream]
                                  for stream in ("stdout", "stderr"))
    assert not filled.store("hgm6100n", START, (QA, RA))
    assert filled.rows(RAW) == before
    for moment in START, START + timedelta(seconds=1):
        assert filled.store("hgm6100n", moment, (QA, None))
    assert states(filled)[0] == "reopened"
    late = filled.rows(RAW), answers(filled)
    assert len(late[0]) == len(before) + 2
    filled.run(SEAL)
    assert filled.value("SELECT count(*) FROM fleetlog.frame") == late[1]["frame"][0]
    assert (filled.rows(RAW), answers(filled), states(filled)) == (*late, ["sealed"] * 3)


@pytest.mark.parametrize("damage", [
    "data = set_byte(data, 500, get_byte(data, 500) # 1)", "data = substr(data, 1, 300)",
    "data = ''", "data = set_byte(data, 0, 9)", "first_time = first_time + '1s'",
    "data = (SELECT data FROM fleetlog._chunk WHERE device_id = 2 LIMIT 1)"])
def test_a_damaged_chunk_names_its_device_and_day(filled, damage):
    filled.run(SEAL)
    filled.run(f"UPDATE fleetlog._chunk SET {damage} WHERE device_id = 1"
               " AND last_time::date = '2026-03-02'")
    for query in "max(battery_voltage) FROM fleetlog.hgm6100n", "count(*) FROM fleetlog.frame":
        with pytest.raises(psycopg2.errors.DataCorrupted, match='device "hgm6100n" on 2026-03-02'):
            filled.run(f"SELECT {query}")
    assert filled.value("SELECT count(*) FROM fleetlog.hgm6100n WHERE time < '2026-03-02'") == 288


def test_an_old_snapshot_still_sees_a_day_that_was_sealed_since(filled):
    expected = filled.rows(RAW)
    with filled.session() as reader:
        reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        filled.run(SEAL)
        assert reader.rows(RAW) == expected


def start_sealing(db):
    """Returns once the sealer has made its chunks, and waits for a running query."""
    def seal():
        with db.session() as sealer:
            try:
                sealer.run(SEAL)
            except psycopg2.OperationalError:
                pass
    thread = threading.Thread(target=seal)
    thread.start()
    return thread, wait_for(lambda: db.column(
        "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = %s",
        db.name))[0]


def test_sealing_waits_for_a_running_query_and_lets_polls_in(filled):
    expected = filled.rows(RAW)
    with filled.session() as reader:
        reader.run("BEGIN; DECLARE c CURSOR FOR SELECT * FROM fleetlog._stored_poll; MOVE 10 IN c")
        thread, _ = start_sealing(filled)
        filled.run("SET statement_timeout = '20s'")
        assert filled.store("hgm6100n", datetime.now(timezone.utc), (QA, RA))
        assert filled.store("hgm6100n", START + timedelta(seconds=7), (QA, RA))
        assert len(reader.rows("FETCH ALL IN c")) == len(expected) - 10
    thread.join()
    assert states(filled) == ["sealed"] * 3
    assert len(filled.rows(RAW)) == len(expected) + 2


def test_a_crash_while_sealing_loses_nothing(new_cluster, new_program):
    cluster = new_cluster().start()
    db = cluster.create_database("fleetlog")
    fleetlog = new_program(db)
    fleetlog("init")
    expected = fill(db, fleetlog).rows(RAW)
    with db.session() as reader:
        reader.run("BEGIN; SELECT count(*) FROM fleetlog.poll")
        thread, pid = start_sealing(db)
        os.kill(pid, signal.SIGKILL)
        thread.join()
    for expected_states in ["open"] * 3, ["sealed"] * 3:
        db.close()
        cluster.stop("immediate")
        cluster.start()
        assert (db.rows(RAW), states(db)) == (expected, expected_states)
        db.run(SEAL)


def test_maintain_seals_by_age_and_retention_erases_sealed_days(db):
    db.add_device("gen", "hgm6100n")
    for days in 0, 5, 9, 40:
        db.store("gen", datetime.now(timezone.utc) - timedelta(days=days), (QA, RA))
    query = "SELECT state, polls FROM fleetlog.storage WHERE state <> 'open' OR polls > 0"
    db.run("CALL fleetlog.maintain()")
    assert db.rows(query) == [("sealed", 1), ("sealed", 1), ("open", 1), ("open", 1)]
    db.run("UPDATE fleetlog.setting SET value = '30 days' WHERE name = 'keep_raw'")
    db.run("CALL fleetlog.maintain()")
    db.run(SEAL)
    assert db.rows(query) == [("erased", 0), ("sealed", 1), ("sealed", 1), ("open", 1)]
    assert db.value("SELECT count(*) FROM fleetlog.frame") == 3
