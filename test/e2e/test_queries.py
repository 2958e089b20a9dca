"""Runs every query in docs/queries.md as a reader, against the simulator's own record."""
import re
from datetime import datetime, timedelta, timezone

import pytest

from support.frames import crc
from support.history import History, charger, genset
from support.postgres import ROOT
from support.program import Program

PAGE = (ROOT / "docs/queries.md").read_text()
QUERIES = dict(re.findall(r"^### ([^\n]*)\n.*?^```sql\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))
CHECKS = {}
MINUTE = timedelta(minutes=1)
SEED = 52  # fuel is stolen, both gensets fail to start, and gen-1 ends low on fuel
GENSETS = ["gen-1", "gen-2"]
REQUEST = bytes.fromhex("010300180002440C")


class Fleet(History):
    """Nine weeks up to now, which hold the whole of last month. gen-3 has only bad replies."""

    def __init__(self, db, program):
        self.db, self.now = db, datetime.now(timezone.utc).replace(microsecond=0)
        devices = [genset("gen-1"), charger("charger-1"), genset("gen-2", "Quarry")]
        super().__init__(program, devices, self.ago(63), self.now, seed=SEED)
        program.load(genset("gen-3", "Ridge"))
        db.store("gen-3", self.now, (REQUEST, bytes.fromhex("010304011200005B00")))
        db.run("SELECT fleetlog.record_service('gen-1', %s)", self.ago(10))
        db.run("CALL fleetlog.maintain()")
        db.run("SET ROLE fleetlog_reader")

    def ago(self, days):
        return self.now - timedelta(days=days)

    def last_month(self):
        until = datetime.now(timezone.utc).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        return (until - timedelta(days=1)).replace(day=1), until


@pytest.fixture(scope="module")
def fleet(cluster, tmp_path_factory):
    with cluster.create_database(tmp_path_factory.mktemp("queries").name, "prepared") as db:
        yield Fleet(db, Program(tmp_path_factory.mktemp("queries"), db))


def checks(heading):
    return lambda check: CHECKS.setdefault(heading, check)


def by_device(rows):
    return {row["device"]: row for row in rows}


def assert_seen(times, events):
    """Each event was seen by the next poll."""
    assert len(times) == len(events) > 0
    assert all(abs(time - event["time"]) <= MINUTE for time, event in zip(times, events))


@checks("Last month's hours and energy")
def check_last_month(rows, fleet):
    rows = by_device(rows)
    for device in GENSETS:
        hours = fleet.hours(device, *fleet.last_month())
        assert float(rows[device]["run_hours"]) == pytest.approx(hours, abs=0.03)
        assert rows[device]["coverage"] == 1
        assert 10 * hours < rows[device]["energy_kwh"] < 85 * hours
    assert rows["gen-3"]["run_hours"] is None


@checks("Hours by site and month")
def check_months(rows, fleet):
    since, until = fleet.last_month()
    [row] = [row for row in rows if (row["site"], row["month"]) == ("Quarry", f"{since:%Y-%m}")]
    assert float(row["run_hours"]) == pytest.approx(fleet.hours("gen-2", since, until), abs=0.03)
    assert row["in_outages"] > row["exercise"] > 0


@checks("A logbook of runs")
def check_logbook(rows, fleet):
    assert_seen([row["started_at"] for row in rows],
                fleet.events("gen-1", "started", since=fleet.ago(30)))
    assert {row["started_by"] for row in rows} >= {"outage", "exercise"}


@checks("What is due next")
def check_service(rows, fleet):
    row = by_device(rows)["gen-1"]
    since_service = fleet.hours("gen-1", fleet.ago(10), fleet.now)
    assert row["hours_left"] == pytest.approx(250 - since_service, abs=0.6)
    assert row["last_service_at"] == fleet.ago(10) and row["days_to_service"] > 0
    assert rows[-1]["device"] == "gen-3"


@checks("Gensets that would not start")
def check_readiness(rows, fleet):
    assert "out of contact" in by_device(rows)["gen-3"]["why_not"]
    assert "low fuel" in by_device(rows)["gen-1"]["why_not"]


@checks("A starter battery, day by day")
def check_battery(rows, fleet):
    assert len(rows) == 14
    assert all(15 < row["min"] <= row["avg"] <= row["max"] < 30 for row in rows)


@checks("Hours without mains")
def check_outages(rows, fleet):
    for device in GENSETS:
        spans = [stop - start for start, stop in fleet.outages(device, fleet.now)
                 if start > fleet.ago(30)]
        row = by_device(rows)[device]
        assert row["outages"] == len(spans)
        assert float(row["hours"]) == pytest.approx(sum(spans, timedelta()) / MINUTE / 60, abs=0.5)


@checks("Outages that a genset carried late or not at all")
def check_late(rows, fleet):
    for device in GENSETS:
        late = [{"time": start} for start, stop in fleet.outages(device, fleet.now)
                if stop - start > 5 * MINUTE
                and not fleet.events(device, "took_load", since=start, until=start + 5 * MINUTE)]
        assert_seen([row["started_at"] for row in rows if row["device"] == device], late)


@checks("Litres per hour and per kWh")
def check_fuel(rows, fleet):
    for device in GENSETS:
        first, *_, last = fleet.events(device, since=fleet.ago(30))
        row = by_device(rows)[device]
        used = float(last["fuel_used"]) - float(first["fuel_used"])
        assert float(row["litres"]) == pytest.approx(used, abs=2)
        assert 3 < row["per_hour"] < 25 and 0.25 < row["per_kwh"] < 0.5


@checks("Deliveries and losses")
def check_deliveries(rows, fleet):
    for event, recorded in [("delivery", "refuelled"), ("loss", "fuel_stolen")]:
        assert_seen([row["ended_at"] for row in rows if row["event"] == event],
                    sorted((row for row in fleet.record if row["event"] == recorded),
                           key=lambda row: row["time"]))
    assert all(35 < row["litres"] < 80 for row in rows if row["event"] == "loss")


@checks("Active now")
def check_active(rows, fleet):
    low = [name for name in GENSETS if float(fleet.events(name)[-1]["fuel_level"]) < 20]
    assert [row["device"] for row in rows if "Low fuel" in row["description"]] == low != []


@checks("The most frequent")
def check_frequent(rows, fleet):
    times = [row["times"] for row in rows
             if (row["device"], row["severity"]) == ("gen-1", "shutdown")]
    assert sum(times) == len(fleet.events("gen-1", "shutdown", "failed_start")) > 0


@checks("The polls before the last shutdown")
def check_shutdown(rows, fleet):
    assert_seen([rows[0]["time"]], fleet.events("gen-1", "shutdown", "failed_start")[-1:])
    assert rows[0]["time"] - rows[-1]["time"] == 9 * MINUTE and rows[-1]["engine_status"]


@checks("Requests that failed")
def check_failed(rows, fleet):
    assert rows == [{"device": "gen-3", "outcome": "bad_crc", "frames": 1, "last": fleet.now}]


@checks("The newest bytes from a device")
def check_bytes(rows, fleet):
    assert len(rows) == 10 and rows[0]["time"] == fleet.now - MINUTE
    assert all(crc(bytes.fromhex(row[side])) == 0
               for row in rows for side in ["request", "response"])


@checks("A frame decoded by hand")
def check_decoded(rows, fleet):
    assert rows == [{"point": "battery_voltage", "value": 27.4, "unit": "V"},
                    {"point": "d_plus_voltage", "value": 0, "unit": "V"}]


def test_every_query_has_a_check():
    assert list(QUERIES) == list(CHECKS) and len(QUERIES) == PAGE.count("```sql")


@pytest.mark.parametrize("heading", QUERIES)
def test_query(fleet, heading):
    CHECKS[heading](fleet.db.dicts(QUERIES[heading]), fleet)
