"""Raw rows, and the views over them."""
import random
from datetime import date, datetime, timezone

import psycopg2
import pytest

from support.frames import exchange, rtu

PROFILES = ["hgm6100n", "bacm2420a", "bms_rtu", "inverter_rtu", "charger_bms"]


def at(minute, day=1):
    return datetime(2026, 3, day, 12, minute, tzinfo=timezone.utc)


def test_profile_views_are_typed_and_commented(db):
    columns = db.rows("SELECT attname, atttypid::regtype::text, col_description(attrelid, attnum)"
                      " FROM pg_attribute WHERE attrelid = 'fleetlog.hgm6100n'::regclass"
                      " ORDER BY attnum")
    types = {name: kind for name, kind, _ in columns}
    assert list(types)[:3] == ["time", "site", "device"]
    assert [types[name] for name in ("battery_voltage", "emergency_stop", "engine_status",
                                     "engine_status_code", "start_count", "release_date")] == [
        "double precision", "boolean", "text", "integer", "bigint", "date"]
    assert all(comment for _, _, comment in columns)
    assert "[V]" in {name: comment for name, _, comment in columns}["battery_voltage"]


def test_one_poll_through_every_view(db):
    db.add_device("gen-1", "hgm6100n")
    frames = [exchange(0, [0] * 8 + [1], function=1), exchange(24, [274]),
              exchange(34, [9, 0, 0, 0, 0, 0, 0, 0, 1, 500, 30, 0, 0, 77, 2, 5]),
              exchange(79, [22, 5, 12])]
    assert db.store("gen-1", at(0), *frames)
    assert db.row("SELECT time, site, device, emergency_stop, battery_voltage, engine_status,"
                  " engine_status_code, release_date, oil_pressure FROM fleetlog.hgm6100n") == (
        at(0), "Harbour", "gen-1", True, 27.4, "Normal Running", 9, date(2022, 5, 12), None)
    assert db.rows("SELECT request, response FROM fleetlog.frame ORDER BY frame_number") == frames
    for view in "reading", "latest":
        assert db.rows(f"SELECT time, point, value, label, unit FROM fleetlog.{view} WHERE point IN"
                       " ('battery_voltage', 'engine_status', 'release_date', 'oil_pressure')"
                       " ORDER BY point") == [
            (at(0), "battery_voltage", 27.4, None, "V"),
            (at(0), "engine_status", 9, "Normal Running", None),
            (at(0), "release_date", None, "2022-05-12", None)]
    assert db.row("SELECT site, device, time, run_hours, start_count, energy_kwh, status"
                  " FROM fleetlog.genset_hours") == (
        "Harbour", "gen-1", at(0), 10500.5, 77, 20005, "Normal Running")


def test_a_poll_is_stored_once_and_another_at_its_time_is_kept(db):
    db.add_device("gen", "hgm6100n")
    assert [db.store("gen", at(0), exchange(24, [volts])) for volts in (274, 274, 275)] == [
        True, False, True]


def test_partitions_are_utc_days_whatever_the_session(db):
    db.add_device("gen", "hgm6100n")
    db.run("SET timezone = 'Asia/Kathmandu'; SET datestyle = 'SQL, DMY'")
    for time in "2026-03-01 23:59:59.999999Z", "2026-03-02 00:00Z", "1999-12-31 12:00Z":
        db.store("gen", time, exchange(24, [274]))
    assert db.column("SELECT tableoid::regclass::text FROM fleetlog.poll ORDER BY time") == [
        "fleetlog_raw.poll_19991231", "fleetlog_raw.poll_20260301", "fleetlog_raw.poll_20260302"]
    with pytest.raises(psycopg2.Error, match="1970 to 2199"):
        db.store("gen", "infinity", exchange(24, [274]))


@pytest.mark.parametrize("view", ["hgm6100n", "frame", "reading"])
def test_a_filter_on_time_reaches_the_partitions(db, view):
    db.add_device("gen", "hgm6100n")
    for day in 1, 2, 3:
        db.store("gen", at(0, day), exchange(24, [274]))
    plan = "\n".join(db.column(f"EXPLAIN SELECT * FROM fleetlog.{view} WHERE device = 'gen'"
                               " AND time BETWEEN '2026-03-02Z' AND '2026-03-02 23:00Z'"))
    assert "poll_20260302" in plan and "poll_20260301" not in plan and "poll_20260303" not in plan


@pytest.mark.parametrize("maintained", [False, True])
def test_latest_keeps_slow_points_and_outlasts_failed_and_late_polls(db, maintained):
    def store(*poll):
        db.store("charger", *poll)
        if maintained:
            db.run("CALL fleetlog.maintain()")

    db.add_device("charger", "bacm2420a")
    store(at(0), exchange(1000, [2700]), exchange(2005, [2710]))
    store(at(5, day=2), exchange(1000, [2750]))
    store(at(9, day=2), (exchange(1000, [0])[0], None))
    store(at(1), exchange(1000, [2600]), exchange(2005, [2720]))
    assert db.rows("SELECT point, value, time FROM fleetlog.latest ORDER BY point") == [
        ("battery_voltage", 27.5, at(5, day=2)), ("float_voltage", 27.2, at(1))]


def test_a_row_damaged_in_storage_gives_no_value(db):
    db.add_device("gen", "hgm6100n")
    db.store("gen", at(0), exchange(24, [274]))
    db.run("INSERT INTO fleetlog.poll SELECT time + '1s', device_id, digest,"
           " set_byte(frames, length(frames) - 1, 19) FROM fleetlog.poll")
    assert db.column("SELECT battery_voltage FROM fleetlog.hgm6100n ORDER BY time") == [27.4, None]
    assert db.column("SELECT outcome FROM fleetlog.frame ORDER BY time") == ["ok", "bad_crc"]


def test_no_raw_row_makes_a_view_fail(db):
    rng = random.Random(3)
    for profile in PROFILES:
        db.add_device(profile, profile)
        for minute in range(12):
            start = rng.choice([0, 0, 100, 760, 1000, 2000, 2016])
            db.store(profile, at(minute),
                     exchange(start, [rng.randrange(65536) for _ in range(125)]),
                     exchange(0, [rng.randrange(2) for _ in range(90)], function=1),
                     (rng.randbytes(rng.randrange(12)), rtu(rng.randbytes(rng.randrange(300)))))
    rows = db.rows("SELECT time, device_id, frames FROM fleetlog.poll")
    for digest in range(600):
        time, device, frames = rng.choice(rows)
        frames = bytearray(frames[:rng.choice([None, None, rng.randrange(len(frames))])])
        for _ in range(rng.randrange(4) if frames else 0):
            frames[rng.randrange(min(len(frames), rng.choice([12, 999])))] = rng.randrange(256)
        db.run("INSERT INTO fleetlog.poll VALUES (%s, %s, %s, %s)", time, device, digest, frames)
    for _ in range(2):
        for view in db.column("SELECT format('fleetlog.%I', viewname) FROM pg_views"
                              " WHERE schemaname = 'fleetlog'"):
            db.run(f"SELECT max(length(v::text)) FROM {view} v")
        db.run("CALL fleetlog.maintain()")
    assert db.value("SELECT count(*) FROM fleetlog.frame WHERE outcome = 'damaged_row'") > 50


def test_views_work_in_parallel_workers(db):
    db.add_device("gen", "hgm6100n")
    db.store("gen", at(0), exchange(34, [9]))
    db.run("SELECT set_config(name, 'on', false) FROM pg_settings"
           " WHERE name IN ('force_parallel_mode', 'debug_parallel_query')")
    assert db.value("SELECT engine_status FROM fleetlog.hgm6100n") == "Normal Running"


def test_health_names_a_binary_counter(db):
    db.add_device("gen", "hgm6100n")
    db.store("gen", at(0), exchange(46, [0, 12000]))
    cause, detail = db.row("SELECT cause, detail FROM fleetlog.device_health")
    assert cause == "binary counter" and "start_count" in detail


@pytest.mark.parametrize("statement, cause", [
    ("UPDATE fleetlog.device SET profile = 'nothing'", "no profile"),
    ("UPDATE fleetlog.device SET link = 'tpc://a'", "no kind of link"),
    ("UPDATE fleetlog.site SET time_zone = '+05:30'", "no time zone"),
    ("UPDATE fleetlog.site SET time_zone = 'Mars/Olympus'", "no time zone"),
    ("DELETE FROM fleetlog.device", "has history"),
    ("DELETE FROM fleetlog.site", "still has devices"),
    ("DELETE FROM fleetlog.profile", "still have the profile"),
    ("UPDATE fleetlog.point SET scale = 2", "cannot update view"),
    ("DROP EXTENSION fleetlog", "other objects depend")])
def test_plain_sql_is_checked_too(db, statement, cause):
    db.add_device("gen", "hgm6100n")
    db.store("gen", at(0), exchange(24, [274]))
    with pytest.raises(psycopg2.Error, match=cause):
        db.run(statement)


def test_renaming_keeps_the_history(db):
    db.add_device("gen", "hgm6100n")
    db.store("gen", at(0), exchange(24, [274]))
    db.run("UPDATE fleetlog.site SET name = 'Port'; UPDATE fleetlog.device SET name = 'g'")
    assert db.row("SELECT site, device, battery_voltage FROM fleetlog.hgm6100n") == (
        "Port", "g", 27.4)
