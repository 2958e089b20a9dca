"""Every query as a reader: on simulated history, and on polls with known values."""
import re
from datetime import datetime, timedelta, timezone

import pytest

from grafana_queries import (Query, Result, dashboards, evaluate_alerts, open_dashboard,
                             run_everything)
from support.history import History, charger, genset
from support.polls import MAINS, NO_MAINS, ON_LOAD, STOPPED, Unit, at, minutes
from support.postgres import Database
from support.program import Program

TIME, TEXT, NUMBERS = 1184, 25, {20, 23, 701, 1700}
QUOTED = "O'Hare \"$site\""
HOUR = timedelta(hours=1)


def login(db, role):
    """A read-only session, as on a standby."""
    name = f"{db.name}_{role}"
    db.run(f"CREATE ROLE {name} LOGIN IN ROLE fleetlog_{role}")
    db.run(f"ALTER ROLE {name} SET default_transaction_read_only = on")
    return db.session(name)


def shown(db, name, start, end, **chosen):
    results = open_dashboard(db, dashboards()[name], start, end, **chosen)
    return {title: result for (kind, title), result in results.items() if kind == "panel"}


def trouble(db, now):
    """What a simulated fortnight may lack, at a site of its own."""
    unit = Unit(db, "troubled", site="Depot").set(link="tcp://127.0.0.1:5502", tank_litres=400)
    unit.hold(now - minutes(58), now - minutes(48))
    unit.hold(now - minutes(48), now - minutes(30), fuel_level=10)
    unit.hold(now - minutes(20), now - minutes(15), crank_failure=1)
    unit.hold(now - minutes(15), now, **ON_LOAD)
    unit.fail(now - minutes(0.5))
    adjusted = Unit(db, "adjusted", "bacm2420a", "Depot")
    for ago, volts in (3, 27), (2, 27.5), (1, 27.5):
        adjusted.partial(now - minutes(ago), float_voltage=volts, charge_failure=1)


@pytest.fixture(scope="module")
def fleet(cluster, tmp_path_factory):
    end = datetime.now(timezone.utc).replace(second=0, microsecond=0)
    directory = tmp_path_factory.mktemp("grafana")
    with cluster.create_database(directory.name, "prepared") as db:
        history = History(Program(directory, db), [
            {**genset("gen-1"), "latitude": 38.7, "longitude": -9.17}, charger("charger-1"),
            {**genset("gen'2", QUOTED, "Asia/Kolkata"), "latitude": 26.2, "longitude": 73},
            *({"site": QUOTED, "device": profile, "profile": profile, "interval": "1min"}
              for profile in ("bms_rtu", "inverter_rtu", "charger_bms"))],
            end - timedelta(days=14), end)
        trouble(db, end)
        history.db, history.end = db, end
        history.ids = dict(db.rows("SELECT name, id::text FROM fleetlog.device"))
        with login(db, "reader") as history.reader:
            yield history
    with Database(cluster, "postgres") as admin:
        admin.run(f"DROP DATABASE {db.name} (FORCE)")


def shape_problems(result):
    """What Grafana needs of a result in order to draw it."""
    query, types = result.query, result.types
    numbers = {name for name, oid in types.items() if oid in NUMBERS}
    kind = query.owner["type"] if query.kind == "panel" else query.kind
    if not set(types.values()) <= {TIME, TEXT, *NUMBERS}:
        yield "a type that Grafana shows raw"
    if kind in ("timeseries", "state-timeline", "annotation"):
        if types.get("time") != TIME:
            yield "no time"
        elif kind != "annotation" and result.column("time") != sorted(result.column("time")):
            yield "not in order"
    if kind == "timeseries" and (query.format != "time_series" or not numbers
                                 or set(types) - numbers - {"time", "metric"}):
        yield "not a series"
    if kind in ("stat", "alert") and len(numbers) != 1 or kind == "stat" and len(result.rows) != 1:
        yield "not one number"
    if kind == "variable" and types != {"__text": TEXT, "__value": TEXT}:
        yield "not options"
    if kind == "annotation" and types.get("text") != TEXT:
        yield "no text"
    overrides = query.owner.get("fieldConfig", {}).get("overrides", [])
    if kind == "table" and numbers - {
            override["matcher"]["options"] for override in overrides
            if "unit" in [item["id"] for item in override["properties"]]}:
        yield "a number without a unit"
    named = [override["matcher"]["options"] for override in overrides] + re.findall(
        r"(?:\.Labels\.|__data\.fields\.|'(?:field|latitude|longitude)': ')(\w[\w ]*\w)",
        str(query.owner))
    if set(named) - set(types):
        yield "a missing column"


def badly_shaped(results):
    return [(key, problem) for key, result in results.items() for problem in shape_problems(result)]


@pytest.mark.parametrize("owner, types, times, problem", [
    ({"type": "table"}, {"took": 1186}, [], "a type that Grafana shows raw"),
    ({"type": "table"}, {"volts": 701}, [], "a number without a unit"),
    ({"type": "timeseries"}, {"time": TIME, "v": 701}, [at(1), at(0)], "not in order"),
    ({"type": "timeseries"}, {"v": 701}, [], "no time"),
    ({"type": "timeseries"}, {"time": TIME, "v": TEXT}, [], "not a series"),
    ({"type": "stat"}, {"v": 701}, [], "not one number"),
    ({"type": "geomap", "latitude": "lat"}, {"v": 701}, [], "a missing column")])
def test_the_check_of_shapes_refuses_mistakes(owner, types, times, problem):
    query = Query("panel", "", "", owner, "time_series")
    assert list(shape_problems(Result(query, types, [{"time": t} for t in times]))) == [problem]


@pytest.mark.parametrize("span", [HOUR, 24 * HOUR, 365 * 24 * HOUR], ids=["hour", "day", "year"])
def test_every_result_has_the_right_shape(fleet, span):
    assert badly_shaped(run_everything(fleet.reader, fleet.end - span, fleet.end)) == []


def test_every_query_has_something_to_show(fleet):
    results = run_everything(fleet.reader, fleet.start, fleet.end)
    for name, chosen in ("links", "device"), ("genset", "genset"):
        for device in "gen-1", "troubled":
            for key, result in open_dashboard(fleet.reader, dashboards()[name], fleet.start,
                                              fleet.end, **{chosen: [fleet.ids[device]]}).items():
                results[(name, *key)].rows += result.rows
    assert [key for key, result in results.items() if not any(
        row.get("value", 0) is not None for row in result.rows)] == []


def test_hours_and_outages_agree_with_the_simulator(fleet):
    start = fleet.start + 24 * HOUR
    usage = shown(fleet.reader, "usage", start, fleet.end,
                  genset=[fleet.ids["gen-1"], fleet.ids["gen'2"]])
    expected = {name: fleet.hours(name, start, fleet.end) for name in ("gen-1", "gen'2")}
    assert min(expected.values()) > 1
    assert {row["Genset"]: float(row["Run hours"])
            for row in usage["By genset"].rows} == pytest.approx(expected, abs=0.05)
    assert float(*usage["Run hours"].column("Run hours")) == pytest.approx(
        sum(expected.values()), abs=0.1)
    outages = shown(fleet.reader, "fleet", fleet.start, fleet.end)["Mains outages"]
    assert outages.column("Genset").count("gen'2") == len(fleet.outages("gen'2", fleet.end))


def test_every_offered_point_can_be_drawn(fleet):
    options = open_dashboard(fleet.reader, dashboards()["genset"], fleet.end - HOUR,
                             fleet.end)["variable", "point"]
    drawn = shown(fleet.reader, "genset", fleet.end - HOUR, fleet.end,
                  point=options.column("__value"))["Other points"]
    assert "oil_pressure (kPa)" in options.column("__text")
    assert set(drawn.column("metric")) == {text.split()[0] for text in options.column("__text")}


@pytest.mark.parametrize("nothing", [[], [""], ["999"], ["1'); SELECT 1/0; --"]])
def test_a_selection_of_nothing_shows_nothing(fleet, nothing):
    for name in dashboards():
        panels = shown(fleet.reader, name, fleet.start, fleet.end,
                       **dict.fromkeys(["site", "genset", "device", "point"], nothing))
        assert [title for title, result in panels.items() if title != "Pollers"
                and any(any(row.values()) for row in result.rows)] == []


def test_a_confined_reader_sees_only_its_site(fleet):
    with login(fleet.db, "site_reader") as customer:
        fleet.db.run("INSERT INTO fleetlog.site_reader VALUES (%s, %s)", customer.user, QUOTED)
        results = run_everything(customer, fleet.start, fleet.end)
        asked = shown(customer, "genset", fleet.start, fleet.end, genset=[fleet.ids["gen-1"]])
    assert badly_shaped(results) == []
    assert results["fleet", "variable", "site"].column("__text") == [QUOTED]
    assert results["usage", "panel", "By genset"].column("Genset") == ["gen'2"]
    assert not re.search("Harbour|Depot|gen-1|troubled",
                         str([result.rows for result in results.values()]))
    assert [title for title, result in asked.items() if result.rows] == []


def test_an_empty_database(db):
    with login(db, "reader") as reader:
        results = run_everything(reader, at(0), at(24))
    assert badly_shaped(results) == []
    assert results["fleet", "panel", "Ready"].rows == [{"Ready": 0}]


def test_a_known_day(db):
    unit = Unit(db).set(interval="1min")
    unit.hold(at(0), at(1))
    unit.hold(at(1), at(3), **NO_MAINS, **ON_LOAD)
    unit.hold(at(3), at(4), **MAINS, **STOPPED, emergency_stop=1)
    unit.hold(at(4), at(5), emergency_stop=0)
    unit.hold(at(7), at(8))
    results = open_dashboard(db, dashboards()["genset"], at(2), at(8))
    assert [tuple(row.values()) for row in results["panel", "Status"].rows] == [
        (at(2), "Running", "Failed", None, None), (at(3), None, None, "Active", None),
        (at(4), None, None, None, None), (at(4, 59), None, None, None, "Lost"),
        (at(7), None, None, None, None)]
    assert results["annotation", "Alarms"].rows == [
        {"time": at(3), "timeend": at(4), "text": "gen-1: Emergency stop", "tags": "shutdown"}]
    power = {row["time"]: row["value"] for row in results["panel", "Power"].rows}
    assert [power[at(hour)] for hour in (2, 3, 6, 7)] == [60, 0, None, 0]
    [day] = shown(db, "usage", at(0), at(8))["Energy a day"].rows
    assert day == {"time": at(0), "Energy": 120}


def test_an_own_profile_is_drawn_by_role_and_never_in_a_wrong_unit(db, fleetlog):
    fleetlog.load_profile("own", "name,table,address,type,unit,role\n"
                                 "run_hours,input,0,u16,h,\n"
                                 "tank,input,1,u16,%,fuel_level\n"
                                 "oil_pressure,input,2,u16,bar,\n")
    Unit(db, profile="own").poll(at(1), run_hours=5, tank=40, oil_pressure=3)
    panels = shown(db, "genset", at(0), at(2), point=db.column(
        "SELECT position::text FROM fleetlog.point WHERE profile = 'own' AND unit = 'bar'"))
    assert {title: [row["value"] for row in result.rows if row.get("value")]
            for title, result in panels.items() if "value" in result.types and result.rows} == {
        "Fuel level": [40], "Other points": [3]}


def test_each_alert_fires_for_its_own_fault(db):
    now = datetime.now(timezone.utc)
    faults = {"well": {}, "stopped": {"emergency_stop": 1}, "dry": {"fuel_level": 10},
              "manual": {"in_auto_mode": 0}, "reset": {"crank_failure": 1},
              "retired": {"emergency_stop": 1}, "silent": {}, "mute": {}}
    for port, (name, values) in enumerate(faults.items(), 5502):
        unit = Unit(db, name, site="Ridge" if name == "silent" else "Harbour")
        unit.set(link=f"tcp://127.0.0.1:{port}", enabled=name != "retired")
        unit.poll(now - minutes(20))
        if name not in ("silent", "mute"):
            unit.poll(now - minutes(3), **values)
            unit.poll(now, crank_failure=0)
    Unit(db, "archived", site="Quarry").poll(at(0), emergency_stop=1)

    with login(db, "reader") as reader:
        def firing(time):
            results = evaluate_alerts(reader, time)
            assert all(row["value"] > 0 for result in results.values() for row in result.rows)
            return {name: sorted(tuple(row.values())[:-1] for row in result.rows)
                    for name, result in results.items()}

        assert firing(now) == {
            "Shutdown": [("Harbour", "reset", "Failed to start"),
                         ("Harbour", "stopped", "Emergency stop")],
            "Failed start": [("Harbour", "reset")],
            "Not ready": [("Harbour", "dry", "low fuel"), ("Harbour", "manual", "not in auto"),
                          ("Harbour", "mute", "out of contact"),
                          ("Harbour", "stopped", "shutdown alarm"),
                          ("Ridge", "silent", "out of contact")],
            "Low fuel": [("Harbour", "dry")],
            "Site silent": [("Ridge",)],
            "Poller silent": [("default",)]}
        db.run("SELECT fleetlog._claim_poller('default', gen_random_uuid(), 'gate', 0, 0, 0, NULL)")
        later = firing(now + HOUR)
    assert later["Shutdown"] == [("Harbour", "stopped", "Emergency stop")]
    assert later["Failed start"] == later["Poller silent"] == []


def test_the_overview_counts_and_maps_a_known_fleet(db):
    now = datetime.now(timezone.utc)
    Unit(db, "idle").poll(now)
    Unit(db, "busy").poll(now, **ON_LOAD, maintenance_due_warning=1)
    Unit(db, "tripped", site="Quarry").poll(now, emergency_stop=1)
    Unit(db, "lost", site="Quarry").set(link="tcp://127.0.0.1:5502").poll(now - HOUR, **ON_LOAD)
    Unit(db, "unplaced", site="Ridge").poll(now)
    db.run("UPDATE fleetlog.site SET latitude = 10, longitude = 20 WHERE name <> 'Ridge'")
    panels = shown(db, "fleet", now - HOUR, now)
    assert {title: list(*map(dict.values, result.rows)) for title, result in panels.items()
            if result.query.owner["type"] == "stat"} == {
        "Ready": [3], "Not ready": [2], "Running now": [1], "Alarms": [2], "Service due": [1],
        "Devices down": [1]}
    assert [tuple(row.values()) for row in panels["Sites"].rows] == [
        ("Harbour", 10, 20, 2, 0, 1), ("Quarry", 10, 20, 2, 2, 0)]
    assert panels["Readiness"].column("Genset") == ["lost", "tripped", "busy", "idle", "unplaced"]
