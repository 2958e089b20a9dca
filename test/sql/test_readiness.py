"""Readiness, service and the settings behind them."""
from datetime import datetime, timedelta, timezone

import psycopg2
import pytest

from support.polls import BOOTING, RUNNING, Unit, at, minutes
from support.summaries import change_setting, settled


def ago(**duration):
    return datetime.now(timezone.utc) - timedelta(**duration)


def reasons(db):
    rows = settled(db, "SELECT device, ready, reasons FROM fleetlog.genset_readiness")
    assert all(ready == (not why) for _, ready, why in rows)
    return {device: why for device, _, why in rows}


def test_each_reason(db):
    cases = [({}, []), ({"in_auto_mode": 0}, ["not in auto"]),
             ({"emergency_stop": 1}, ["shutdown alarm"]), ({"input_warning": 1}, []),
             ({"fuel_level": 25}, []), ({"fuel_level": 24}, ["low fuel"]),
             ({"low_fuel_warning": 1}, ["low fuel"]),
             ({"battery_voltage": 12.2}, []), ({"battery_voltage": 12.1}, ["weak battery"]),
             ({"battery_voltage": 24.4}, []), ({"battery_voltage": 24.3}, ["weak battery"]),
             ({"battery_voltage": 19, "engine_status": 3}, []),
             ({"charger_failure_warning": 1}, ["failing charger"]),
             ({"in_auto_mode": 0, "fuel_level": 3}, ["not in auto", "low fuel"])]
    for i, (values, _) in enumerate(cases):
        genset = Unit(db, str(i))
        genset.poll(ago(seconds=20), **values)
        genset.fail(ago(seconds=10))
    Unit(db, "never heard")
    Unit(db, "retired").set(enabled=False)
    assert reasons(db) == {"never heard": ["out of contact"],
                           **{str(i): why for i, (_, why) in enumerate(cases)}}


def test_a_failing_charger_counts_at_its_own_site(db):
    for site in "Harbour", "Quarry":
        Unit(db, site, site=site).poll(ago(seconds=20))
    charger = Unit(db, "charger", "bacm2420a", battery_voltage=27)
    charger.poll(ago(seconds=20), charge_failure=1)
    assert reasons(db) == {"Harbour": ["failing charger"], "Quarry": []}
    charger.poll(ago(seconds=10), charge_failure=0)
    assert reasons(db) == {"Harbour": [], "Quarry": []}


def test_thresholds_are_settings(db):
    genset = Unit(db)
    genset.once(ago(days=15), **RUNNING)
    genset.poll(ago(minutes=10))
    assert reasons(db) == {"gen-1": ["not run lately", "out of contact"]}
    for name, value in [("run_within", "16 days"), ("contact_gap", "1 hour"),
                        ("low_fuel_percent", "81"), ("weak_battery_volts", "13.6")]:
        change_setting(db, name, value)
    assert reasons(db) == {"gen-1": ["low fuel", "weak battery"]}
    change_setting(db, "low_fuel_percent", None)
    assert reasons(db) == {"gen-1": ["weak battery"]}


def test_a_run_that_only_the_counter_shows_is_a_run(db):
    genset = Unit(db)
    for days, hours in (30, 1000), (3, 1000), (2, 1001), (0, 1001):
        genset.poll(ago(days=days), run_hours=hours)
    assert reasons(db) == {"gen-1": []}


@pytest.mark.parametrize("name, value", [("keep_raw", "90"), ("contact_gap", "off"),
                                         ("low_fuel_percent", "NaN"), ("run_within", "soon")])
def test_a_bad_setting_is_refused(db, name, value):
    with pytest.raises(psycopg2.errors.InvalidParameterValue, match=name):
        change_setting(db, name, value)


def next_service(db):
    return settled(db, "SELECT last_service_at, hours_to_service, days_to_service, service_due"
                       " FROM fleetlog.genset_hours")[0]


def test_service_counts_lifetime_hours_across_a_swap(db):
    genset = Unit(db)
    for day in range(11):
        genset.poll(at(days=day), run_hours=1000 + 5 * day)
    assert next_service(db) == (None, None, None, None)
    db.run("SELECT fleetlog.record_service('gen-1', %s, 'oil')", at(days=4))
    assert next_service(db) == (at(days=4), 220, 44, False)
    genset.poll(at(days=10) + minutes(30), run_hours=0)
    genset.poll(at(days=12), run_hours=10)
    assert next_service(db) == (at(days=4), 210, 42, False)
    genset.set(service_hours=30)
    assert next_service(db) == (at(days=4), -10, 0, True)
    assert db.rows("SELECT device, lifetime_hours, note FROM fleetlog.service") == [
        ("gen-1", 1020, "oil")]
    db.run("DELETE FROM fleetlog.service")
    assert next_service(db) == (None, None, None, None)


def test_a_service_before_the_first_hours(db):
    genset = Unit(db)
    genset.once(at(0), **BOOTING)
    genset.poll(at(2))
    db.run("SELECT fleetlog.record_service('gen-1', %s, lifetime_hours => 900)", at(days=-50))
    assert next_service(db)[1:3] == (150, None)
    db.run("SELECT fleetlog.record_service('gen-1', %s)", at(1))
    assert next_service(db)[1] == 250


def test_without_a_record_the_controller_counts_down(db):
    Unit(db).poll(at(0), maintenance_countdown_hours=12, maintenance_countdown_minutes=30)
    assert next_service(db) == (None, 12.5, None, False)


@pytest.mark.parametrize("arguments", ["'charger'", "'gen-1', now() + '2 days'",
                                       "'gen-1', lifetime_hours => -1"])
def test_a_service_that_cannot_be_is_refused(db, arguments):
    Unit(db)
    Unit(db, "charger", "bacm2420a")
    with pytest.raises(psycopg2.errors.InvalidParameterValue):
        db.run(f"SELECT fleetlog.record_service({arguments})")
