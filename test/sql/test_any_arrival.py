"""Simulated history, in any order and batching, against a rebuild and the simulator's record."""
import csv
import random
from datetime import datetime, timedelta

import pytest

from support.polls import Unit, at
from support.summaries import answers, maintain, rebuild, reprocess

INTERVAL = timedelta(minutes=2)


def arrive_again(db, rng):
    """Empties the database of polls, and brings them back in shuffled and interleaved batches."""
    db.run("CREATE TEMP TABLE held AS SELECT row_number() OVER (ORDER BY time, device_id) AS n, *"
           " FROM fleetlog._stored_poll; CREATE INDEX ON held (n);"
           "TRUNCATE fleetlog.poll, fleetlog._hour, fleetlog._day, fleetlog._episode,"
           " fleetlog._last_known, fleetlog._arrival, fleetlog._redo, fleetlog._chunk,"
           " fleetlog._sealed_day")
    count = db.value("SELECT count(*) FROM held")
    cuts = sorted({1, count + 1, *(rng.randint(1, count) for _ in range(12))})
    cuts = sorted({*cuts, *(min(cut + rng.randint(1, 40), count) for cut in cuts)})
    batches = [(first, last - 1, parts, part) for first, last in zip(cuts, cuts[1:])
               for parts in [rng.choice([1, 1, 2, 3])] for part in range(parts)]
    # Some come far out of turn, and the rest in order as a poller sends them.
    batches.sort(key=lambda batch: rng.uniform(0, count * 1.3) if rng.random() < 0.4 else batch[0])
    for batch in batches + rng.sample(batches, 2):
        db.run("SELECT fleetlog._ensure_partition(day) FROM (SELECT DISTINCT"
               " date_trunc('day', time) AS day FROM held WHERE n BETWEEN %s AND %s) d", *batch[:2])
        db.run("INSERT INTO fleetlog.poll SELECT time, device_id, digest, frames FROM held"
               " WHERE n BETWEEN %s AND %s AND n %% %s = %s ON CONFLICT DO NOTHING", *batch)
        action = rng.random()
        if action < 0.1:
            before = answers(db)
            maintain(db)
            assert answers(db) == before
        elif action < 0.2:
            db.run("SELECT fleetlog._take_arrivals()")
        elif action < 0.7:
            maintain(db)


def everything(db):
    return dict(answers(db), series=db.rows(
        "SELECT name, s.* FROM fleetlog.device, fleetlog.series(name, '{battery_voltage}',"
        " '2024-01-01', '2024-04-01', '6h') s ORDER BY 1, 2"))


def check_arrivals(db, rng):
    rebuild(db)
    rebuilt = everything(db)
    arrive_again(db, rng)
    for step in lambda db: None, maintain, reprocess:
        step(db)
        for view, rows in everything(db).items():
            assert rows == rebuilt[view], view


def periods(record, begins, ends):
    """From each such event to the next that ends it, where a poll must have fallen within."""
    starts = [row["time"] for row in record if row["event"] == begins]
    stops = [row["time"] for row in record if row["event"] == ends] + [record[-1]["time"]]
    return [(start, stop) for start, stop in zip(starts, stops) if stop - start > INTERVAL]


def check_record(db, device, record):
    def rise(column):
        return float(record[-1][column]) - float(record[0][column])

    def times(event):
        return [row["time"] for row in record if row["event"] == event]

    [used] = db.dicts("SELECT * FROM fleetlog.genset_usage('-infinity', 'infinity')"
                      " WHERE device = %s", device)
    assert float(used["run_hours"]) == pytest.approx(rise("run_hours"), abs=2e-6)
    assert used["starts"] == rise("start_count") > 0
    assert float(used["energy_kwh"]) == pytest.approx(rise("energy_kwh"), abs=1)
    assert float(used["fuel_litres"]) == pytest.approx(rise("fuel_used"), abs=1)
    assert used["failed_starts"] == len(times("failed_start"))
    assert float(used["observed_hours"]) == pytest.approx(
        rise("run_hours"), abs=used["starts"] * INTERVAL / timedelta(hours=1))
    for view, begins, ends in [("genset_run", "started", "stopped"),
                               ("outage", "mains_failed", "mains_returned")]:
        seen = db.rows(f"SELECT started_at, coalesce(ended_at, %s) FROM fleetlog.{view}"
                       " WHERE device = %s", record[-1]["time"], device)
        assert len(seen) <= len(times(begins))
        for start, stop in periods(record, begins, ends):
            assert any(abs(first - start) <= INTERVAL and abs(last - stop) <= INTERVAL
                       for first, last in seen), (view, start, stop)
    for view, events in [("refuelling", times("refuelled")), ("fuel_loss", times("fuel_stolen")),
                         ("counter_reset", []), ("contact_loss", [])]:
        seen = db.column(f"SELECT ended_at FROM fleetlog.{view} WHERE device = %s"
                         " AND ended_at IS NOT NULL ORDER BY 1", device)
        assert len(seen) == len(events), view
        assert all(abs(time - event) <= INTERVAL for time, event in zip(seen, events))


@pytest.mark.parametrize("seed", [1, 2])
def test_simulated_history(db, fleetlog, seed):
    common = {"link": "tcp://127.0.0.1:5502", "interval": "2min"}
    fleetlog.load({"device": "gen-1", "profile": "hgm6100n", "unit": 1, **common},
                  {"device": "charger", "profile": "bacm2420a", "unit": 10, **common},
                  {"device": "gen-2", "profile": "hgm6100n", "unit": 2, "site": "Ridge",
                   "time_zone": "Asia/Kathmandu", **common})
    history = fleetlog("simulate", "fleet.csv", "--history", "10d", "--to", "2024-03-14T07:00Z",
                       "--seed", seed, "--record", "record.csv").stdout
    fleetlog("import", fleetlog.write("history.csv", history))
    with open(fleetlog.directory / "record.csv") as file:
        record = [{**row, "time": datetime.fromisoformat(row["time"])}
                  for row in csv.DictReader(file)]
    check_arrivals(db, random.Random(seed))
    for device in "gen-1", "gen-2":
        check_record(db, device, [row for row in record if row["device"] == device])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_history_full_of_faults(db, seed):
    rng, genset, minute = random.Random(seed), Unit(db).set(tank_litres=300), 0
    for _ in range(400):
        pause = rng.choice([0, 1, 1, 1, 1, 2, 4, 7, 200])
        minute += pause
        values = genset.values
        values["run_hours"] += pause / 60 * (values["engine_status"] == 9)
        values["energy_kwh"] += pause * (values["engine_status"] == 9)
        point, choices = rng.choice([
            ("engine_status", [0, 3, 9]), ("mains_fault", [0, 1]), ("crank_failure", [0, 1]),
            ("fuel_level", [20, 22, 60, 90]), ("active_power", [0, 50]),
            ("run_hours", [values["run_hours"]] * 20 + [0, 4000])])
        values[point] = rng.choice(choices)
        rng.choice([genset.poll] * 7 + [
            genset.fail, lambda time: genset.once(time, run_hours=rng.choice([0, 6000])),
            lambda time: genset.partial(time, **{point: values[point]})])(at(0, minute))
    check_arrivals(db, rng)
    assert db.value("SELECT count(*) FROM fleetlog.genset_run") > 5
