"""Usage for a period and by day."""
import random
from datetime import date, datetime, timedelta, timezone

import psycopg2
import pytest

from support.polls import MAINS, NO_MAINS, ON_LOAD, RUNNING, STOPPED, Unit, at, minutes
from support.summaries import episodes, maintain, settled, usage

SUMS = ("run_hours, starts, energy_kwh, observed_hours, outage_hours, exercise_hours,"
        " failed_starts, fuel_litres")


def busy_morning(db):
    """An outage of 90 minutes, an exercise of 30, and a failed start."""
    genset = Unit(db).set(tank_litres=500)
    genset.hold(at(0), at(1))
    genset.hold(at(1), at(2), **NO_MAINS, **ON_LOAD, start_count=301)
    genset.hold(at(2), at(2, 30), active_power=120, fuel_level=77)
    genset.hold(at(2, 30), at(4), **MAINS, **STOPPED, fuel_level=74)
    genset.hold(at(4), at(4, 30), **RUNNING, start_count=302)
    genset.hold(at(4, 30), at(5), **STOPPED)
    genset.hold(at(5), at(6, 1), crank_failure=1)


def test_every_column(db):
    busy_morning(db)
    assert usage(db, "*", at(0), at(12)) == (
        "Harbour", "gen-1", 2, 2, 120, 2, 1.5, 0.5, 1, 30, 60, 120, 0.5)


def test_adjacent_periods_add_up_exactly(db):
    busy_morning(db)
    db.run("UPDATE fleetlog.device SET name = 'gen-0'")
    sparse = Unit(db)
    for i in range(12):
        sparse.poll(at(7 * i, 13 * i, i), run_hours=1000 + i * 1.37, start_count=300 + 3 * i,
                    energy_kwh=20000 + 71 * i)
    rng = random.Random(5)
    cuts = sorted([at(-1), at(1), at(2, 30), at(24), at(100)]
                  + [at(rng.uniform(0, span)) for span in (6, 90) for _ in range(15)])
    whole = f"SELECT device, {SUMS} FROM fleetlog.genset_usage(%s, %s) ORDER BY 1"
    parts = (f"SELECT device, {', '.join(f'sum({c})' for c in SUMS.split(','))}"
             " FROM unnest(%s, %s) p (a, b), fleetlog.genset_usage(a, b) GROUP BY 1 ORDER BY 1")
    pending = db.rows(whole, cuts[0], cuts[-1])
    assert db.rows(parts, cuts[:-1], cuts[1:]) == pending
    maintain(db)
    assert db.rows(parts, cuts[:-1], cuts[1:]) == db.rows(whole, cuts[0], cuts[-1]) == pending
    assert pending[1][2:4] == (33, 781)


def test_no_data_is_null(db):
    genset = Unit(db)
    nothing = (None,) * 10 + (0,)
    columns = SUMS + ", average_load_kw, peak_load_kw, coverage"
    assert usage(db, columns) == nothing
    genset.hold(at(0), at(1, 1))
    genset.fail(at(5))
    assert usage(db, columns, at(2), at(9)) == usage(db, columns, at(-9), at(0)) == nothing
    assert usage(db, columns, at(0), at(1)) == (0,) * 8 + (None, None, 1)


def test_registers_that_are_no_longer_read_have_no_data(db):
    genset = Unit(db)
    genset.hold(at(0), at(1), **ON_LOAD)
    for minute in range(121):
        genset.partial(at(1, minute), engine_status=9)
    assert usage(db, "observed_hours, run_hours, starts, energy_kwh, failed_starts, fuel_litres,"
                     " peak_load_kw", at(2), at(3)) == (1,) + (None,) * 6


def test_a_period_in_the_wrong_order_is_refused(db):
    Unit(db)
    with pytest.raises(psycopg2.errors.InvalidParameterValue):
        usage(db, "*", at(1), at(0))


@pytest.mark.parametrize("zone, day, begins, hours", [
    ("Europe/Berlin", "2024-03-31", "2024-03-30 23:00", 23),
    ("Europe/Berlin", "2024-10-27", "2024-10-26 22:00", 25),
    ("America/Havana", "2024-03-10", "2024-03-10 05:00", 23),
    ("America/Havana", "2024-11-03", "2024-11-03 04:00", 25),
    ("Australia/Lord_Howe", "2024-04-07", "2024-04-06 13:00", 24.5),
    ("Asia/Kolkata", "2024-03-05", "2024-03-04 18:30", 24),
    ("Asia/Kathmandu", "2024-03-05", "2024-03-04 18:15", 24),
])
def test_days_are_the_sites_own(db, zone, day, begins, hours):
    day, begins = date.fromisoformat(day), datetime.fromisoformat(begins + "+00:00")
    genset = Unit(db).set(interval="15min")
    db.run("UPDATE fleetlog.site SET time_zone = %s", zone)
    genset.hold(begins - minutes(90), begins + timedelta(hours=hours + 2, minutes=1), minutes(30),
                **ON_LOAD)
    assert settled(db, "SELECT day, run_hours, observed_hours, energy_kwh"
                       " FROM fleetlog.genset_daily ORDER BY day") == [
        (day + timedelta(days=n), h, h, 60 * h) for n, h in [(-1, 1.5), (0, hours), (1, 2)]]
    assert db.rows("SELECT day, coverage FROM fleetlog.genset_days(%s, %s)", day, day) == [(day, 1)]


def test_the_first_day_is_that_of_the_first_poll(db):
    genset = Unit(db)
    db.run("UPDATE fleetlog.site SET time_zone = 'Asia/Kolkata'")
    genset.poll(datetime(2024, 3, 4, 18, 40, tzinfo=timezone.utc))
    genset.poll(datetime(2024, 3, 6, 18, 40, tzinfo=timezone.utc))
    assert settled(db, "SELECT day, run_hours FROM fleetlog.genset_daily ORDER BY day") == [
        (date(2024, 3, 5), 0), (date(2024, 3, 6), None), (date(2024, 3, 7), 0)]


def own_genset(db, rows, **values):
    db.run("SELECT fleetlog.load_profile('own', %s)",
           "name,table,address,type,scale,unit,role,value,states\n" + "\n".join(rows))
    return Unit(db, profile="own", **values)


def test_a_profile_with_nothing_but_hours(db):
    genset = own_genset(db, ["run_hours,holding,0,u32,0.1,h,,,"])
    for hour in range(4):
        genset.poll(at(hour), run_hours=50 + hour / 2)
    assert usage(db, SUMS) == (1.5,) + (None,) * 7
    assert db.row("SELECT run_hours, lifetime_hours, start_count, status, running"
                  " FROM fleetlog.genset_hours") == (51.5, 51.5, None, None, None)


def test_a_profile_by_role_in_other_units(db):
    genset = own_genset(db, ["t,input,0,u32,,s,run_hours,,", "e,input,2,u32,,Wh,energy_kwh,,",
                             "p,input,4,f32,,W,active_power,,",
                             "s,input,6,u16,,,engine_status,,1=stopped;2=cranking;3=running"],
                        t=360000, e=5000, p=0)
    for minute, state in enumerate([1, 2, 1, 2] + [3] * 30 + [1]):
        ran = min(max(minute - 4, 0), 30)
        genset.poll(at(0, minute), s=state, t=360000 + 60 * ran, e=5000 + 500 * ran,
                    p=30000 if state == 3 else 0)
    assert usage(db, "run_hours, starts, failed_starts, energy_kwh, observed_hours, outage_hours,"
                     " peak_load_kw") == (0.5, 1, 1, 15, 0.5, None, 30)
    assert db.row("SELECT run_hours, energy_kwh FROM fleetlog.genset_hours") == (100.5, 20)
    assert episodes(db, "genset_run", "duration, energy_kwh, started_by") == [
        (minutes(30), 15, "unknown")]


def test_energy_comes_from_power_where_there_is_no_counter(db):
    genset = own_genset(db, ["kind,option,,,,,,genset,", "engine_speed,holding,0,u16,,rpm,,,",
                             "active_power,holding,1,u16,,kW,,,"])
    genset.hold(at(0), at(0, 6), engine_speed=0, active_power=0)
    genset.hold(at(0, 6), at(0, 36), engine_speed=1500, active_power=40)
    genset.poll(at(0, 36), engine_speed=0, active_power=0)
    assert usage(db, "run_hours, observed_hours, energy_kwh, starts") == (None, 0.5, 20, 1)
    assert episodes(db, "genset_run", "energy_kwh") == [(20,)]


def test_what_a_profile_cannot_show_is_not_claimed(db):
    genset = own_genset(db, ["run_hours,holding,0,u16,,h,,,", "fuel_level,holding,1,u16,,%,,,",
                             "mains_fault,holding,2,bool,,,,,"]).set(tank_litres=100)
    for minute in range(61):
        genset.poll(at(0, minute), run_hours=7 + minute // 60, fuel_level=90 - minute // 5,
                    mains_fault=1)
    assert episodes(db, "fuel_loss", "litres") == []
    assert usage(db, "fuel_litres") == 12
    assert episodes(db, "outage", "took_load, run_hours") == [(None, None)]


def test_a_level_in_litres_is_not_taken_for_per_cent(db):
    genset = own_genset(db, ["run_hours,holding,0,u16,,h,,,", "fuel_level,holding,1,u16,,L,,,"])
    genset.set(tank_litres=400)
    for hour in range(4):
        genset.poll(at(hour), run_hours=7 + hour, fuel_level=300 - 4 * hour)
    assert usage(db, "run_hours, fuel_litres") == (3, None)
    assert db.value("SELECT fuel_level FROM fleetlog.genset_readiness") is None
