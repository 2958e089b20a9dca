"""No glitch, step back, wrap or swap invents or loses anything."""
import pytest

from support.polls import BOOTING, RUNNING, Unit, at, minutes
from support.summaries import episodes, maintain, settled, usage

HOUR, DAY = 60, 1440
SMALL = ("name,table,address,type,unit\nrun_hours,holding,0,u16,h\n"
         "start_count,holding,1,u16,\nenergy_kwh,holding,2,u16,kWh\n")


def read_every(unit, gap, point, readings):
    for i, value in enumerate(readings):
        unit.poll(at(minutes=i * gap), **{point: value})


def small_genset(db):
    db.run("SELECT fleetlog.load_profile('small', %s)", SMALL)
    return Unit(db, profile="small", run_hours=1000, start_count=300, energy_kwh=20000)


def resets(db):
    return episodes(db, "counter_reset", "counter, kind, value_before, value_after")


def lifetime(db):
    return settled(db, "SELECT lifetime_hours FROM fleetlog.genset_hours")[0][0]


@pytest.mark.parametrize("gap, readings, expected", [
    (1, [1000, 0, 0, 1001], 1),
    (HOUR, [1000, 0, 0, 1001], 1),
    (1, [1000, 6000, 1000], 0),
    (1, [1000, 6000, 6000, 6000, 1000], 0),
    (1, [1000, 1000, 6000], 0),
    (6 * HOUR, [1000, 6000, 1002], 2),
    (6 * HOUR, [1000, 1003, 1001, 1002], 2),
    (6 * HOUR, [1000, 1003, 1003, 1000, 1001], 1),
    (6 * HOUR, [1000, 17, 1004], 4),
    (1, [1000, 1000.9, 1000.025, 1000.025], 0.025),
    (HOUR, [1000, 1001, 1000.9, 1001, 1002], 2),
    (HOUR, [1000, 1001, 1000.9], 1),
    (HOUR, [1000, 999.9, 1000, 999.9, 1000], 0),
    (1, [0, 0, 1000, 1000, 1001], 1),
    (1, [9999.5] + [0] * 20 + [9999.5], 0),
    (3 * DAY, [9950, 0, 9960], 10),
    (HOUR, [9998, 9999, 10000, 10001], 3),
])
def test_glitches_and_steps_back(db, gap, readings, expected):
    read_every(Unit(db), gap, "run_hours", readings)
    assert usage(db, "run_hours") == expected
    assert lifetime(db) == next(filter(None, readings)) + expected
    assert resets(db) == []


@pytest.mark.parametrize("gap, readings, expected, swaps", [
    (HOUR, [1500, 0, 1, 2], 2, [(1500, 0)]),
    (DAY, [1500, 1506, 3, 9], 12, [(1506, 3)]),
    (HOUR, [1500, 1501, 7000, 7001, 7002], 3, [(1501, 7000)]),
    (HOUR, [0.75, 0, 0.25, 1], 1, [(0.75, 0)]),
    (3 * DAY, [9950, 2, 5], 3, [(9950, 2)]),
    (HOUR, [1500, 0, 1, 0, 0, 2, 3], 3, [(1500, 0)]),
    # A used controller, which shows what the first one could have reached by now.
    (20 * DAY, [1500, 0, 10, 20, 30, 2600, 2610], 40, [(1500, 0), (30, 2600)]),
    # A wrong line that lasts is taken for a swap, and its end for another.
    (DAY, [1000, 0, 0, 0, 1006], 6, [(1000, 0), (0, 1006)]),
    (HOUR, [1000, 6001, 6002, 1003], 3, [(1000, 6001), (6002, 1003)]),
])
def test_swaps_are_listed_and_lifetime_hours_carry_over(db, gap, readings, expected, swaps):
    read_every(Unit(db), gap, "run_hours", readings)
    assert usage(db, "run_hours") == expected
    assert lifetime(db) == readings[0] + expected
    assert resets(db) == [("run_hours", "reset", *swap) for swap in swaps]


@pytest.mark.parametrize("point, column, gap, readings, expected", [
    ("run_hours", "run_hours", HOUR, [65534, 65535, 0, 1], 3),
    ("run_hours", "run_hours", 12 * HOUR, [65530, 4, 10], 16),
    ("run_hours", "run_hours", HOUR, [9998, 9999, 0, 1], 3),
    ("start_count", "starts", HOUR, [65534, 65535, 1, 2], 4),
    ("energy_kwh", "energy_kwh", DAY, [63000, 64500, 464, 1964], 4500),
])
def test_wraps(db, point, column, gap, readings, expected):
    read_every(small_genset(db), gap, point, readings)
    assert usage(db, column) == expected
    assert [reset[:2] for reset in resets(db)] == [(point, "wrap")]


@pytest.mark.parametrize("readings", [[100, 65535, 150], [65000, 5, 65050], [65000, 0, 65050]])
def test_a_glitch_is_no_wrap(db, readings):
    read_every(small_genset(db), DAY, "energy_kwh", readings)
    assert usage(db, "energy_kwh") == 50
    assert resets(db) == []


def counters(hours, starts, energy):
    return dict(run_hours=hours, start_count=starts, energy_kwh=energy)


@pytest.mark.parametrize("readings, expected", [
    ([(0, 0, 0), (1000, 300, 20000), (1005, 302, 20300)], (5, 2, 300)),
    ([(1000, 300, 20000), (0, 0, 0), (0, 0, 0), (1005, 302, 20300)], (5, 2, 300)),
    ([(1000, 300, 20000), (4000, 900, 90000), (4005, 902, 90300)], (5, 2, 300)),
    ([(1000, 300, 20000), (0, 0, 0), (200, 90, 9000), (205, 92, 9300)], (5, 2, 300)),
    ([(1000, 300, 20000), (6000, 320, 20200), (1005, 330, 20300)], (5, 30, 300)),
    ([(40, 12, 900), (0, 0, 0), (5, 2, 300), (25, 22, 1500)], (25, 22, 1500)),
    ([(1000, 300, 99500), (0, 0, 0), (5, 2, 300)], (5, 2, 300)),
])
def test_daily_readings_in_which_any_energy_would_be_possible(db, readings, expected):
    genset = Unit(db)
    for day, reading in enumerate(readings):
        genset.poll(at(days=day), **counters(*reading))
    assert usage(db, "run_hours, starts, energy_kwh") == expected


def test_a_day_without_polls_shows_as_a_gap(db):
    genset = Unit(db)
    genset.hold(at(-1), at(0, 1))
    genset.hold(at(24), at(25, 1), run_hours=1006)
    assert usage(db, "run_hours, observed_hours", at(-1), at(25)) == (6, 0)
    assert usage(db, "coverage", at(-1), at(25)) == pytest.approx(2 / 26)
    assert usage(db, "run_hours, observed_hours, coverage", at(4), at(12)) == (2, None, 0)
    assert episodes(db, "contact_loss", "started_at, ended_at") == [(at(0), at(24))]


def test_a_short_run_on_a_counter_of_whole_hours_is_observed(db):
    genset = Unit(db)
    for minute in range(60):
        genset.once(at(0, minute), **RUNNING if 10 <= minute < 30 else {})
    assert usage(db, "run_hours, observed_hours") == (0, pytest.approx(1 / 3, abs=2e-6))
    assert episodes(db, "genset_run", "duration") == [(minutes(20),)]


def test_polls_that_hold_only_some_registers(db):
    genset = Unit(db)
    for hour, value in enumerate([1000, 0, 1001, 6000, 1003, 1004]):
        genset.partial(at(hour), run_hours=value)
        genset.partial(at(hour, 1), energy_kwh=20000 + 50 * hour)
        genset.partial(at(hour, 2), battery_voltage=27)
        genset.fail(at(hour, 3))
        maintain(db)
    assert usage(db, "run_hours, starts, energy_kwh") == (4, None, 250)


def test_the_hours_shown_pass_over_a_boot(db):
    genset = Unit(db)
    genset.poll(at(0))
    genset.poll(at(0, 1), **BOOTING)
    assert settled(db, "SELECT run_hours, start_count, energy_kwh, lifetime_hours, counter_doubted"
                       " FROM fleetlog.genset_hours") == [(1000, 300, 20000, 1000, True)]
