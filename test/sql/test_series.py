"""series() says the same from raw rows and from summaries."""
import random
from statistics import fmean

import psycopg2
import pytest

from support.polls import Unit, at, minutes
from support.summaries import settled

SERIES = "SELECT * FROM fleetlog.series('gen-1', %s, %s, %s, %s)"


@pytest.mark.parametrize("profile, choices", [
    ("hgm6100n", {"battery_voltage": [24.1, 27.4, 12.3], "active_power": [-5, 0, 70],
                  "emergency_stop": [0, 1], "run_hours": [1000.25, 1000.5]}),
    ("charger_bms", {"battery_current": [-12.5, 0.1, 30], "charge_failure": [0, 1]})])
def test_any_step_matches_the_values_stored(db, profile, choices):
    rng, unit, polls = random.Random(1), Unit(db, profile=profile), {}
    for minute in rng.sample([*range(600), *range(1300, 1700)], 150):
        some = rng.sample(sorted(choices), rng.randint(1, len(choices)))
        polls[at(0, minute)] = {point: rng.choice(choices[point]) for point in some}
        unit.partial(at(0, minute), **polls[at(0, minute)])
    for first, last, step in [(0, 1800, 60), (0, 2880, 1440), (17, 1650, 200), (30, 200, 7)]:
        expected = []
        for start in range(first, last, step):
            for point in choices:
                values = [poll[point] for time, poll in polls.items() if point in poll
                          and at(0, start) <= time < at(0, min(start + step, last))]
                expected += [(at(0, start), point, min(values), pytest.approx(fmean(values)),
                              max(values), len(values))] if values else []
        assert settled(db, SERIES, list(choices), at(0, first), at(0, last),
                       minutes(step)) == expected


def test_failed_polls_and_no_data_markers_are_left_out(db):
    genset = Unit(db)
    genset.poll(at(0), oil_pressure=300)
    genset.poll(at(0, 1), oil_pressure=32766)
    genset.fail(at(0, 2))
    genset.fail(at(1))
    assert settled(db, SERIES, ["oil_pressure"], at(0), at(2), minutes(60)) == [
        (at(0), "oil_pressure", 300, 300, 300, 1)]


@pytest.mark.parametrize("point, step, message", [
    ("oil", "1h", "no numeric point"), ("release_date", "1h", "no numeric point"),
    ("oil_pressure", "0", "steps"), ("oil_pressure", "1ms", "steps")])
def test_bad_arguments(db, point, step, message):
    Unit(db)
    with pytest.raises(psycopg2.Error, match=message):
        db.run(SERIES, [point], at(0), at(24), step)
