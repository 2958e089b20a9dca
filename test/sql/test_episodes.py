"""Runs, outages, alarms, fuel, settings and loss of contact."""
from datetime import timedelta

import pytest

from support.polls import (BOOTING, MAINS, NO_MAINS, ON_LOAD, RUNNING, STOPPED, Unit, at, builtin,
                           minutes, points_of)
from support.summaries import change_setting, episodes, usage


def test_an_outage_that_the_genset_carries_past_midnight(db):
    genset = Unit(db, fuel_used=7000)
    genset.hold(at(23), at(23, 28))
    genset.hold(at(23, 28), at(23, 30), **NO_MAINS)
    genset.hold(at(23, 30), at(24), **ON_LOAD)
    assert episodes(db, "genset_run", "started_at, ended_at, ended_by") == [
        (at(23, 30), None, None)]
    assert episodes(db, "outage", "ended_at, took_load") == [(None, True)]
    genset.hold(at(24), at(25), fuel_used=7025)
    genset.hold(at(25), at(25, 3), **MAINS, gen_on_load=0, active_power=0)
    genset.hold(at(25, 3), at(26, 5), **STOPPED)
    assert episodes(db, "genset_run", "*") == [(
        "Harbour", "gen-1", at(23, 30), at(25, 3), minutes(93), 90, 25, 60, "outage",
        "mains returned", None)]
    assert episodes(db, "outage", "*") == [(
        "Harbour", "gen-1", at(23, 28), at(25), minutes(92), True, minutes(2), 1.5, 25)]
    assert usage(db, "outage_hours, exercise_hours") == (1.55, 0)


def test_a_mains_blip_with_the_engine_off(db):
    genset = Unit(db)
    for second in range(0, 50, 10):
        genset.once(at(seconds=second), **NO_MAINS if second == 20 else {})
    assert episodes(db, "outage", "duration, took_load, took_load_after, run_hours, fuel_litres"
                    ) == [(timedelta(seconds=10), False, None, 0, 0)]
    assert episodes(db, "genset_run", "*") == []


def test_why_runs_start_and_how_they_end(db):
    genset = Unit(db)
    genset.hold(at(0), at(0, 5), **RUNNING)
    for hour, mode, alarm in [(1, "in_auto_mode", 0), (2, "in_test_mode", 0),
                              (3, "in_manual_mode", 1)]:
        genset.hold(at(hour), at(hour, 2), **STOPPED)
        genset.hold(at(hour, 2), at(hour, 8), **RUNNING, **{mode: 1})
        genset.poll(at(hour, 8), **STOPPED, overspeed_shutdown=alarm, **{mode: 0})
    assert episodes(db, "genset_run", "duration, started_by, ended_by, shutdown_alarm") == [
        (minutes(4), "unknown", "lost contact", None), (minutes(6), "exercise", "stopped", None),
        (minutes(6), "test", "stopped", None),
        (minutes(6), "manual", "shutdown", "overspeed_shutdown")]


@pytest.mark.parametrize("counted, durations", [(3, [181]), (1, [0, 1])])
def test_a_run_spans_a_gap_only_if_the_counter_does(db, counted, durations):
    genset = Unit(db)
    genset.poll(at(0), **RUNNING)
    genset.poll(at(3), run_hours=1000 + counted)
    genset.poll(at(3, 1), **STOPPED)
    assert episodes(db, "genset_run", "duration") == [(minutes(n),) for n in durations]


def test_a_boot_is_no_outage_and_no_fuel_event(db):
    genset = Unit(db)
    for minute in range(9):
        genset.once(at(0, minute), **BOOTING if 3 <= minute < 6 else {})
    for view in "outage", "fuel_loss", "refuelling", "counter_reset", "alarm":
        assert episodes(db, view, "*") == []


@pytest.mark.parametrize("profile", ["hgm6100n", "bacm2420a", "bms_rtu", "inverter_rtu",
                                     "charger_bms"])
def test_every_alarm_of_every_profile(db, profile):
    alarms = [point for point in points_of(builtin(profile)).values() if point["severity"]]
    unit = Unit(db, profile=profile, battery_voltage=27, **{point["name"]: 0 for point in alarms})
    for i, point in enumerate(alarms):
        unit.once(at(0, 2 * i), **{point["name"]: 1})
        unit.once(at(0, 2 * i + 1))
    assert alarms
    assert episodes(db, "alarm", "started_at, duration, point, severity, description, active") == [
        (at(0, 2 * i), minutes(1), point["name"], point["severity"], point["description"], False)
        for i, point in enumerate(alarms)]


def test_only_a_reading_raises_or_clears_an_alarm(db):
    genset = Unit(db)
    genset.poll(at(0))
    genset.fail(at(0, 1))
    genset.poll(at(0, 2), emergency_stop=1)
    genset.fail(at(1))
    genset.partial(at(2), battery_voltage=27)
    genset.fail(at(30))
    assert episodes(db, "active_alarm", "started_at, point, severity") == [
        (at(0, 2), "emergency_stop", "shutdown")]
    genset.poll(at(31))
    genset.poll(at(32), emergency_stop=0)
    assert episodes(db, "alarm", "started_at, ended_at") == [(at(0, 2), at(32))]
    assert episodes(db, "active_alarm", "*") == []


def test_refuelling_loss_and_noise(db):
    genset = Unit(db).set(tank_litres=200)
    levels = ([40, 41, 39, 40, 0, 40, 100, 40, 40] + [55, 70, 90] + [90] * 30
              + [88, 84, 80, 78] + [78] * 20)
    for minute, level in enumerate(levels):
        genset.poll(at(0, minute), fuel_level=level)
    columns = "started_at, ended_at, level_before, level_after, litres"
    assert episodes(db, "refuelling", columns) == [(at(0, 8), at(0, 11), 40, 90, 100)]
    assert episodes(db, "fuel_loss", columns) == [(at(0, 42), at(0, 45), 90, 78, 24)]
    assert usage(db, "fuel_litres") == 0
    change_setting(db, "fuel_step_percent", "15")
    assert episodes(db, "fuel_loss", columns) == []


def test_fuel_burnt_between_sparse_readings_is_no_loss(db):
    genset = Unit(db).set(tank_litres=200)
    for day, (hours, level) in enumerate([(1000, 80), (1005, 60), (1005, 95), (1005, 95)]):
        genset.poll(at(days=day), run_hours=hours, fuel_level=level)
    assert usage(db, "fuel_litres") == 40
    assert episodes(db, "refuelling", "level_before, level_after") == [(60, 95)]
    assert episodes(db, "fuel_loss", "*") == []


def test_changed_charger_settings(db):
    charger = Unit(db, profile="bacm2420a")
    charger.partial(at(0), float_voltage=27, baud_rate=0, description="old")
    charger.partial(at(1), battery_voltage=26)
    charger.partial(at(2), float_voltage=27, baud_rate=0, description="old")
    charger.partial(at(26), float_voltage=27.4, baud_rate=1, description="new")
    charger.partial(at(27), float_voltage=27.4)
    assert episodes(db, "setting_change",
                    "started_at, point, old_value, new_value, old_label, new_label") == [
        (at(26), "baud_rate", 0, 1, "9600bps", "19200bps"),
        (at(26), "description", None, None, "old", "new"),
        (at(26), "float_voltage", 27, 27.4, "27", "27.4")]


def test_loss_of_contact(db):
    genset = Unit(db)
    for minute in range(31):
        (genset.fail if minute == 3 or 10 < minute < 20 else genset.poll)(at(0, minute))
    lost = (at(0, 10), at(0, 20))
    assert episodes(db, "contact_loss", "started_at, ended_at") == [lost]
    genset.set(link="tcp://127.0.0.1:5502")
    assert episodes(db, "contact_loss", "started_at, ended_at") == [lost, (at(0, 30), None)]
    genset.set(interval="4min", enabled=False)
    assert episodes(db, "contact_loss", "*") == []
