"""The files in deploy/grafana, without a database. Each check is also given a broken file."""
import fcntl
import hashlib
import itertools
import json
import re
import shutil
import subprocess
from datetime import datetime, timedelta, timezone

import pytest

from grafana_queries import (FOLDER, alert_queries, dashboards, expand, provisioning, queries_of,
                             rules)
from support.postgres import ROOT

END = datetime(2026, 3, 2, tzinfo=timezone.utc)
START = END - timedelta(days=1)
DATA_SOURCE = {"type": "grafana-postgresql-datasource", "uid": "fleetlog"}
PANEL_TYPES = {"geomap", "row", "stat", "state-timeline", "table", "timeseries"}
UNITS = {"amp", "celsius", "dateTimeFromNow", "hertz", "kwatt", "kwatth", "litre", "ms", "none",
         "percent", "percentunit", "pressurekpa", "rotrpm", "s", "volt"}


@pytest.fixture(scope="module")
def schema_errors():
    sources = [ROOT / "test/grafana" / name
               for name in ("package.json", "package-lock.json", "validate.js")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    folder = ROOT / "build/grafana" / digest[:12]
    folder.mkdir(parents=True, exist_ok=True)

    def validate(*documents):
        return json.loads(subprocess.check_output(["node", "validate.js"], cwd=folder, text=True,
                                                  input=json.dumps(documents)))

    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "schemas.json").exists():
            for path in sources:
                shutil.copy(path, folder)
            subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"],
                           cwd=folder, check=True)
            validate()
    return validate


def changed(path, value):
    """The fleet dashboard, with one value replaced."""
    dashboard = node = dashboards()["fleet"]
    *parents, last = [int(key) if key.isdigit() else key for key in path.split("/")]
    for key in parents:
        node = node[key]
    node[last] = value
    return dashboard


def test_dashboards_have_grafanas_types(schema_errors):
    assert list(dashboards()) == ["batteries", "fleet", "genset", "links", "usage"]
    assert schema_errors(*dashboards().values()) == [[]] * 5


def test_the_schema_refuses_mistakes(schema_errors):
    mistakes = [("schemaVersion", "41", "schemaVersion"), ("refesh", "1m", "refesh"),
                ("templating/list/0/type", "sql", "/type"),
                ("panels/0/gridPos/w", "wide", "gridPos/w"),
                ("panels/0/fieldConfig/defaults/thresholds/mode", "relative", "thresholds/mode"),
                ("panels/0/options/graphMode", "pie", "graphMode"),
                ("panels/6/options/layers/0/location/mode", "gps", "location/mode"),
                ("panels/7/fieldConfig/overrides/1/properties/0/id", "custom.hiden", "hiden")]
    found = schema_errors(*(changed(path, value) for path, value, _ in mistakes))
    for (_, _, word), errors in zip(mistakes, found, strict=True):
        assert word in " ".join(errors)


def values_of(node, key):
    """At any depth, with those that an override sets."""
    if isinstance(node, dict):
        if key in node:
            yield node[key]
        if node.get("id") == key:
            yield node["value"]
    if isinstance(node, (dict, list)):
        for child in node.values() if isinstance(node, dict) else node:
            yield from values_of(child, key)


def layout_problems(panels):
    boxes = [panel["gridPos"] for panel in panels]
    cells = [cell for box in boxes for cell in itertools.product(
        range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"]))]
    if len(set(cells)) != len(cells):
        yield "overlap"
    if any(x not in range(24) for x, _ in cells):
        yield "off the grid"
    if len({panel["id"] for panel in panels}) != len(panels):
        yield "repeated id"


def panel_problems(panel):
    if panel["type"] not in PANEL_TYPES:
        yield "unknown panel type"
    if panel["type"] == "row":
        return
    defaults = panel["fieldConfig"]["defaults"]
    if not panel.get("description"):
        yield "no description"
    if panel["type"] in ("stat", "timeseries") and "unit" not in defaults:
        yield "no unit"
    if panel["type"] in ("stat", "geomap") and "thresholds" not in defaults:
        yield "no thresholds"
    if any(unit not in UNITS and not unit.startswith(("suffix:", "time:"))
           for unit in values_of(panel, "unit")):
        yield "unknown unit"
    for steps in values_of(panel, "steps"):
        base, *limits = [step["value"] for step in steps]
        if base is not None or limits != sorted(set(limits)):
            yield "thresholds out of order"


def sql_problems(sql, variables):
    try:
        expand(sql, START, END, variables)
    except ValueError as error:
        yield str(error)
    if re.search(r"fleetlog\.(_|(site|device|poll)\b)|fleetlog_raw", sql):
        yield "not public"


def link_problems(dashboard):
    variables = {other["uid"]: [variable["name"] for variable in other["templating"]["list"]]
                 for other in dashboards().values()}
    for url in values_of(dashboard, "url"):
        uid, name = re.match(r"/d/([\w-]+)\?var-(\w+)=", url).groups()
        if name not in variables.get(uid, []):
            yield "dead link"
    if dashboard["tags"] != ["fleetlog"] or dashboard["links"][0]["tags"] != ["fleetlog"]:
        yield "not linked"


def problems(dashboard):
    yield from layout_problems(dashboard["panels"])
    yield from link_problems(dashboard)
    for panel in dashboard["panels"]:
        yield from panel_problems(panel)
    variables = {}
    for query in queries_of(dashboard):
        yield from sql_problems(query.sql, variables)
        if query.owner.get("datasource") != DATA_SOURCE:
            yield "wrong data source"
        if query.kind == "variable":
            variables[query.name] = []


@pytest.mark.parametrize("name", dashboards())
def test_layout_units_links_and_variables(name):
    assert list(problems(dashboards()[name])) == []


SQL = "panels/0/targets/0/rawSql"


@pytest.mark.parametrize("path, value, problem", [
    ("panels/1/gridPos/x", 3, "overlap"),
    ("panels/5/gridPos/w", 5, "off the grid"),
    ("panels/1/id", 1, "repeated id"),
    ("panels/0/type", "singlestat", "unknown panel type"),
    ("panels/0/description", "", "no description"),
    ("panels/0/fieldConfig/defaults", {"thresholds": {}}, "no unit"),
    ("panels/0/fieldConfig/defaults", {"unit": "none"}, "no thresholds"),
    ("panels/0/fieldConfig/defaults/unit", "kWh", "unknown unit"),
    ("panels/7/fieldConfig/overrides/3/properties/0/value", "per cent", "unknown unit"),
    ("panels/1/fieldConfig/defaults/thresholds/steps/0/value", 2, "thresholds out of order"),
    ("panels/0/datasource/type", "postgres", "wrong data source"),
    ("panels/7/fieldConfig/overrides/0/properties/0/value/0/url", "/d/x?var-site=1", "dead link"),
    ("tags", [], "not linked"),
    (SQL, "SELECT ${plant:sqlstring}", "unknown variable plant"),
    (SQL, "SELECT '$site'", "a variable lacks the format sqlstring"),
    (SQL, "SELECT $__timeFilter(max(time))", "bad macro $__timeFilter(max(time)"),
    (SQL, "TABLE fleetlog.device", "not public"),
    (SQL, "TABLE fleetlog._summarised", "not public")])
def test_the_checks_refuse_mistakes(path, value, problem):
    assert list(problems(changed(path, value))) == [problem]


def test_expansion():
    assert expand("$__timeFilter(t), $__timeTo(), $__interval_ms, [${a:sqlstring}], "
                  "[${b:sqlstring}]", START, END, {"a": ["1", "O'Hare"], "b": []}) == (
        "t BETWEEN '2026-03-01T00:00:00Z' AND '2026-03-02T00:00:00Z', '2026-03-02T00:00:00Z', "
        "120000, ['1','O''Hare'], []")


def test_the_data_source_comes_from_the_environment():
    [source] = provisioning("datasources")["datasources"]
    assert {key: source[key] for key in DATA_SOURCE} == DATA_SOURCE
    assert not {"database", "password"} & set(source)
    assert [source["url"], source["jsonData"]["database"], source["user"],
            source["secureJsonData"]["password"], source["jsonData"]["sslmode"]] == [
        f"$FLEETLOG_DB_{name}" for name in ("HOST", "NAME", "USER", "PASSWORD", "SSLMODE")]
    [provider] = provisioning("dashboards")["providers"]
    assert provider["options"]["path"] == "/var/lib/grafana/dashboards/fleetlog"


def test_alert_rules_are_wired_up():
    panels = {(dashboard["uid"], panel["id"])
              for dashboard in dashboards().values() for panel in dashboard["panels"]}
    assert len({rule["uid"] for rule in rules()}) == len(rules()) == 6
    for rule in rules():
        query, threshold = rule["data"]
        assert (query["datasourceUid"], threshold["datasourceUid"]) == ("fleetlog", "__expr__")
        assert query["model"]["format"] == "table"
        assert threshold["model"]["expression"] == query["refId"]
        assert rule["condition"] == threshold["refId"]
        assert (rule["noDataState"], rule["execErrState"]) == ("OK", "Error")
        assert (rule["dashboardUid"], rule["panelId"]) in panels
        assert re.fullmatch(r"\d+[sm]", rule["for"])
        assert "$" not in rule["annotations"]["summary"]
    assert [problem for query in alert_queries() for problem in sql_problems(query.sql, {})] == []


def test_the_manual_names_every_dashboard_rule_and_variable():
    manual = (ROOT / "docs/grafana.md").read_text()
    source = (FOLDER / "provisioning/datasources/fleetlog.yaml").read_text()
    names = [item["title"] for item in [*dashboards().values(), *rules()]]
    assert [name for name in names + re.findall(r"FLEETLOG_\w+", source)
            if name not in manual] == []
