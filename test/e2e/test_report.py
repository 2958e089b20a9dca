"""fleetlog report, against the simulator's own record."""
import csv
import io
import json
import re
import xml.etree.ElementTree as tree
from datetime import datetime, timedelta, timezone
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import pytest

from support.history import History, charger, genset
from support.program import Program

ZONES = {"gen-1": "Europe/Berlin", "gen-2": "Asia/Kathmandu"}
START = datetime(2026, 3, 20, tzinfo=timezone.utc)
END = START + timedelta(days=14)
GAP = (datetime(2026, 3, 24, 12, tzinfo=timezone.utc),
       datetime(2026, 3, 26, 12, tzinfo=timezone.utc))
# Berlin's clocks go forward on the 29th.
WEEK = ["--from", "2026-03-27", "--to", "2026-04-02"]
ALL = ["--from", "2026-03-18", "--to", "2026-04-05"]


class Page(HTMLParser):
    """As an element tree. Every tag must be closed in its turn."""

    def __init__(self, text):
        super().__init__()
        self.builder = tree.TreeBuilder()
        self.open = []
        self.feed(text)
        assert self.open == []
        self.root = self.builder.close()

    def handle_starttag(self, tag, attributes):
        if tag != "meta":
            self.open.append(tag)
            self.builder.start(tag, dict(attributes))

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        if self.open:
            self.builder.data(data)

    def table(self, name):
        return [["".join(cell.itertext()).replace("\u202f", "") for cell in row]
                for row in self.root.findall(f".//table[@id='{name}']/tbody/tr")]

    def tiles(self):
        return {tile.find("dt").text: tile.find("dd").text or tile.find("dd/span").text
                for tile in self.root.findall(".//dl/div")}

    def chart(self, name):
        """The lines of each day's tooltip."""
        titles = self.root.findall(f".//figure[@id='{name}']//title")
        tips = [title.text.split("\n") for title in titles]
        return {tip[0]: tip[1:] for tip in tips}


def total(lines):
    return sum(float(line.split(": ")[1]) for line in lines if ": " in line)


def midnight(day, zone):
    return datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).astimezone(timezone.utc)


def rows(program, *options):
    return {row["device"]: row
            for row in json.loads(program("report", "--format", "json", *options).stdout)}


def page(program, *options):
    return Page(program("report", "--format", "html", *options).stdout)


@pytest.fixture(scope="module")
def fleet(cluster, tmp_path_factory):
    """Quarry is off the air for two days, and gen-3 was never heard from."""
    with cluster.create_database(tmp_path_factory.mktemp("report").name, "prepared") as db:
        program = Program(tmp_path_factory.mktemp("report"), db)
        program.history = History(
            program, [genset("gen-1", "Harbour", ZONES["gen-1"]), charger("charger-2", "Quarry"),
                      genset("gen-2", "Quarry", ZONES["gen-2"])], START, END,
            keep=lambda time, device: device == "gen-1" or not GAP[0] <= time < GAP[1])
        program.load(genset("gen-3", "Ridge"))
        db.run("CALL fleetlog.maintain()")
        db.run(f"CREATE ROLE {db.name}_all LOGIN IN ROLE fleetlog_reader;"
               f"CREATE ROLE {db.name}_quarry LOGIN IN ROLE fleetlog_site_reader;"
               f"INSERT INTO fleetlog.site_reader VALUES ('{db.name}_quarry', 'Quarry')")
        program.env["PGUSER"] = f"{db.name}_all"
        yield program


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_a_date_is_midnight_at_each_site_or_in_the_given_zone(fleet, zone):
    report = rows(fleet, *WEEK, *(["--time-zone", zone] if zone else []))
    for device, own_zone in ZONES.items():
        since, until = (midnight(day, zone or own_zone) for day in WEEK[1::2])
        row = report[device]
        assert (row["from"], row["to"]) == (since.isoformat(), until.isoformat())
        hours = fleet.history.hours(device, since, until)
        starts = fleet.history.events(device, "started", since=since, until=until)
        assert (row["run_hours"], row["starts"]) == (pytest.approx(hours, abs=0.02), len(starts))
        assert row["run_hours"] > 0 and row["coverage"] == 1


def test_times_with_and_without_an_offset(fleet):
    report = rows(fleet, "--from", "2026-03-27 06:00", "--to", "2026-03-28T06:00+01:00")
    assert [(report[name]["from"], report[name]["to"]) for name in ZONES] == [
        ("2026-03-27T05:00:00+00:00", "2026-03-28T05:00:00+00:00"),
        ("2026-03-27T00:15:00+00:00", "2026-03-28T05:00:00+00:00")]


def test_a_day_may_begin_at_one_in_the_morning(fleet):
    report = rows(fleet, "--from", "2026-03-08", "--to", "2026-03-09",
                  "--time-zone", "America/Havana")
    assert report["gen-1"]["from"] == "2026-03-08T05:00:00+00:00"


def test_the_default_period_is_thirty_days_and_today(fleet):
    before = datetime.now(timezone.utc).replace(microsecond=0)
    row = rows(fleet)["gen-3"]
    until = datetime.fromisoformat(row["to"])
    assert before <= until <= datetime.now(timezone.utc)
    assert row["from"] == f"{until.date() - timedelta(days=30)}T00:00:00+00:00"
    assert rows(fleet, "--to", "2026-03-31")["gen-3"]["from"] == "2026-03-01T00:00:00+00:00"


def test_every_format_tells_no_data_from_zero(fleet):
    hours = fleet.history.hours("gen-1", START, END)
    assert rows(fleet, *ALL)["gen-3"]["run_hours"] is None
    first, _, last = csv.DictReader(io.StringIO(fleet("report", *ALL, "--format", "csv").stdout))
    assert float(first["run_hours"]) == pytest.approx(hours, abs=0.02)
    assert (last["run_hours"], last["starts"], last["coverage"]) == ("", "", "0")

    result = fleet("report", *ALL)
    head, first, _, last = (line.split() for line in result.stdout.splitlines())
    assert float(first[head.index("run_hours")]) == pytest.approx(hours, abs=0.02)
    assert last == ["Ridge", "gen-3", *"-" * 8, "0.000"]
    assert result.stderr == "18 March 2026 through 4 April 2026, site time\n"

    first, second, last, sums = page(fleet, *ALL).table("usage")
    assert float(first[2]) == pytest.approx(hours, abs=0.02)
    assert last == ["Ridge", "gen-3", *["no data"] * 9, "0.0"]
    assert float(sums[2]) == pytest.approx(float(first[2]) + float(second[2]), abs=0.011)
    assert set(page(fleet, *ALL, "--site", "Ridge").tiles().values()) == {"no data"}


def test_the_chart_has_the_hours_of_each_local_day(fleet):
    days = page(fleet, *WEEK).chart("hours")
    assert list(days) == [f"2026-03-{day}" for day in range(27, 32)] + ["2026-04-01"]
    for day, next_day in zip(days, [*days, WEEK[3]][1:]):
        assert total(days[day]) == pytest.approx(sum(
            fleet.history.hours(device, midnight(day, zone), midnight(next_day, zone))
            for device, zone in ZONES.items()), abs=0.05)


def test_the_bars_are_as_high_as_their_hours(fleet):
    report = page(fleet, *WEEK)
    chart = report.root.find(".//figure[@id='hours']/svg")
    labels = [(float(text.text), float(text.get("y")))
              for text in chart.findall("text[@text-anchor='end']")]
    per_hour = (labels[0][1] - labels[-1][1]) / labels[-1][0]
    bars = "".join(chart.find(f"path[@class='{colour}']").get("d") for colour in ["blue", "sky"])
    assert sum(map(float, re.findall(r"v-([\d.]+)", bars))) / per_hour == pytest.approx(
        float(report.table("usage")[-1][2]), rel=0.02)


@pytest.mark.parametrize("device, chart", [
    ("gen-2", "hours"), ("gen-2", "outages"), ("gen-2", "alarms"), ("charger-2", "alarms")])
def test_charts_mark_the_days_without_data(fleet, device, chart):
    report = page(fleet, *ALL, "--device", device)
    days = report.chart(chart)
    assert [day[5:] for day in days if "No data" in days[day]] == [
        "03-18", "03-19", "03-25", "04-04"]
    assert [day[5:] for day in days if "under 90%" in days[day][-1]] == [
        "03-20", "03-24", "03-26", "04-03"]
    assert days["2026-03-18"] == ["No data"]
    assert len(report.root.findall(f".//figure[@id='{chart}']/svg/rect[@class='missing']")) == 3


def test_outages_and_shutdowns_are_those_that_happened(fleet):
    report = page(fleet, *ALL, "--site", "Harbour")
    zone = ZoneInfo(ZONES["gen-1"])
    outages = fleet.history.outages("gen-1", END)
    counted = {day: total(lines) for day, lines in report.chart("outages").items()}
    assert counted == {day: sum(str(start.astimezone(zone).date()) == day for start, _ in outages)
                       for day in counted}
    assert int(report.tiles()["Outages"]) == len(outages) > 3
    start, stop = max(outages, key=lambda outage: outage[1] - outage[0])
    began, duration = next(row[2:4] for row in report.table("outage-list") if row[4] != "not taken")
    late = datetime.fromisoformat(began).replace(tzinfo=zone) - start
    assert timedelta(0) <= late <= timedelta(minutes=1)
    hours, minutes = map(int, re.findall(r"\d+", duration))
    assert abs(timedelta(hours=hours, minutes=minutes) - (stop - start)) <= timedelta(minutes=1)

    shutdowns = len(fleet.history.events("gen-1", "shutdown", "failed_start"))
    times = [int(row[4]) for row in report.table("alarm-list") if row[3] == "shutdown"]
    assert sum(times) == shutdowns > 0
    assert sum(total(lines[1:]) for lines in report.chart("alarms").values()) == shutdowns


def test_an_outage_from_before_the_period_counts_with_its_part_in_it(fleet):
    start, stop = max(fleet.history.outages("gen-1", END), key=lambda outage: outage[1] - outage[0])
    report = page(fleet, "--device", "gen-1", "--from", (start + timedelta(minutes=5)).isoformat(),
                  "--to", (start + timedelta(minutes=35)).isoformat())
    assert [row[3] for row in report.table("outage-list")] == ["30 min"]


@pytest.mark.parametrize("first, last, bars", [
    ("2026-01-01", "2027-01-01", 365), ("2025-01-01", "2027-01-01", 105),
    ("1990-01-01", "2090-01-01", 373)])
def test_long_periods_keep_their_bars_few_and_their_sum(fleet, first, last, bars):
    days = page(fleet, "--from", first, "--to", last, "--device", "gen-1").chart("hours")
    assert len(days) == bars
    hours = fleet.history.hours("gen-1", START, END)
    assert sum(map(total, days.values())) == pytest.approx(hours, abs=0.1)


def test_a_confined_reader_gets_only_its_sites(fleet):
    confined = {"PGUSER": fleet.env["PGUSER"].replace("_all", "_quarry")}
    for form in ["table", "csv", "json", "html"]:
        text = fleet("report", *ALL, "--format", form, env=confined).stdout
        assert "gen-2" in text and not re.search("gen-1|gen-3|Harbour|Ridge", text)
    assert Page(text).chart("alarms") == page(fleet, *ALL, "--site", "Quarry").chart("alarms")
    result = fleet("report", "--site", "Harbour", env=confined, expect=2)
    assert 'no site "Harbour"' in result.stderr


def test_names_stay_text_and_the_page_needs_nothing_else(fleetlog):
    site, device = '=<img src="x">&amp;\'', "</td><script>a</script> 发电机 %s\\"
    profile = fleetlog("profile", "export", "hgm6100n").stdout
    fleetlog.load_profile("hgm6100n", profile.replace("Failed to start", "<b>Failed</b>"))
    History(fleetlog, [genset(device, site), genset("gen-1")], START, END)
    text = fleetlog("report", *ALL, "--format", "html").stdout
    report = Page(text)
    assert [site, device] in [row[:2] for row in report.table("usage")]
    assert [site, device] in [row[:2] for row in report.table("outage-list")]
    assert "<b>Failed</b>" in [row[2] for row in report.table("alarm-list")]
    for element in report.root.iter():
        assert element.tag not in ["script", "img", "b", "link", "a", "iframe"]
        assert not [name for name in element.attrib if re.match("on|src|href", name)]
    assert re.findall(r"url\((.*?)\)|@import", text) == ["#hatch"]
    assert rows(fleetlog, *ALL, "--device", device)[device]["site"] == site
    assert "'=<img" in fleetlog("report", *ALL, "--format", "csv").stdout


def test_an_empty_fleet_is_no_failure(fleetlog):
    result = fleetlog("report", "--format", "json")
    assert result.stdout == "[]\n" and "no genset" in result.stderr
    assert set(page(fleetlog).tiles().values()) == {"no data"}


@pytest.mark.parametrize("arguments, words", [
    (["--format", "pdf"], "html"), (["--from", "2026-02-30"], "--from"),
    (["--from", "2026-03-02", "--to", "2026-03-02"], "later than"),
    (["--from", "2099-01-01"], "future"), (["--time-zone", "Mars/Olympus"], "Mars/Olympus"),
    (["--device", "gen-9"], 'no device "gen-9"')])
def test_bad_input_is_refused(fleet, arguments, words):
    result = fleet("report", *arguments, expect=2)
    assert words in result.stderr and result.stdout == ""
