"""Every query in deploy/grafana, and the expansion that Grafana gives one before it is sent."""
import json
import re
from dataclasses import dataclass, field
from datetime import timedelta, timezone

import yaml

from support.postgres import ROOT

FOLDER = ROOT / "deploy/grafana"
VARIABLE = re.compile(r"\$\{(\w+):sqlstring\}")
# As in Grafana, the arguments end at the first closing parenthesis.
MACRO = re.compile(r"\$(\w+)\(([^)]*)\)")
INTERVALS = [1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 21600,
             43200, 86400]


@dataclass
class Query:
    kind: str  # variable, annotation, panel or alert
    name: str
    sql: str
    owner: dict = field(repr=False)
    format: str = "table"


def dashboards():
    return {path.stem: json.loads(path.read_text())
            for path in sorted(FOLDER.glob("dashboards/*.json"))}


def provisioning(kind):
    return yaml.safe_load((FOLDER / "provisioning" / kind / "fleetlog.yaml").read_text())


def rules():
    return [rule for group in provisioning("alerting")["groups"] for rule in group["rules"]]


def queries_of(dashboard):
    """The variables come first, each after those that it uses."""
    for variable in dashboard["templating"]["list"]:
        yield Query("variable", variable["name"], variable["query"], variable)
    for annotation in dashboard.get("annotations", {}).get("list", []):
        yield Query("annotation", annotation["name"], annotation["target"]["rawSql"], annotation)
    for panel in dashboard["panels"]:
        for target in panel.get("targets", []):
            yield Query("panel", panel["title"], target["rawSql"], panel, target["format"])


def alert_queries():
    return [Query("alert", rule["title"], rule["data"][0]["model"]["rawSql"], rule)
            for rule in rules()]


def literal(text):
    return "'" + text.replace("'", "''") + "'"


def expand(sql, start, end, variables=None, points=500):
    """Each variable is a list of texts. What Grafana would not expand is a ValueError."""
    first, last = (literal(time.astimezone(timezone.utc).isoformat().replace("+00:00", "Z"))
                   for time in (start, end))
    step = min(INTERVALS, key=lambda seconds: abs(seconds - (end - start).total_seconds() / points))

    def macro(match):
        name, argument = match.groups()
        if name == "__timeFilter" and argument and "(" not in argument:
            return f"{argument} BETWEEN {first} AND {last}"
        if name in ("__timeFrom", "__timeTo") and not argument:
            return first if name == "__timeFrom" else last
        raise ValueError(f"bad macro {match[0]}")

    def variable(match):
        if match[1] not in (variables or {}):
            raise ValueError(f"unknown variable {match[1]}")
        return ",".join(map(literal, variables[match[1]]))

    sql = MACRO.sub(macro, sql.replace("$__interval_ms", str(step * 1000)))
    if "$" in VARIABLE.sub("", sql):
        raise ValueError("a variable lacks the format sqlstring")
    return VARIABLE.sub(variable, sql)


@dataclass
class Result:
    query: Query
    types: dict  # of each column, as an OID
    rows: list

    def column(self, name):
        return [row[name] for row in self.rows]


def run(db, query, start, end, variables=None):
    cursor = db.cursor(expand(query.sql, start, end, variables), None)
    types = {column.name: column.type_code for column in cursor.description}
    assert len(types) == len(cursor.description), f"{query.name}: two columns have one name"
    return Result(query, types, [dict(zip(types, row)) for row in cursor])


def open_dashboard(db, dashboard, start, end, **chosen):
    """The results by kind and name. A variable that is not chosen is All, or its first option."""
    variables, results = dict(chosen), {}
    for query in queries_of(dashboard):
        result = results[query.kind, query.name] = run(db, query, start, end, variables)
        if query.kind == "variable":
            options = result.column("__value")
            variables.setdefault(query.name,
                                 options if query.owner["includeAll"] else options[:1] or [""])
    return results


def evaluate_alerts(db, now):
    return {query.name: run(db, query, now - timedelta(
        seconds=query.owner["data"][0]["relativeTimeRange"]["from"]), now)
        for query in alert_queries()}


def run_everything(db, start, end):
    """The result of every query, by dashboard (or "alerts"), kind and name."""
    results = {("alerts", "alert", name): result
               for name, result in evaluate_alerts(db, end).items()}
    for name, dashboard in dashboards().items():
        for key, result in open_dashboard(db, dashboard, start, end).items():
            results[(name, *key)] = result
    return results
