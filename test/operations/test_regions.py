"""Regional databases on loopback, joined into one hub."""
import json
import re
import shutil
import urllib.parse
from pathlib import Path

import psycopg2
import pytest

from estate import END, FLEET, PASSWORD, START, answers, conninfo, furnish, listen, login
from support.postgres import Cluster, Database
from support.program import Program, wait_for

VIEWS = {"fleet_hours": "genset_hours", "fleet_alarm": "alarm",
         "fleet_active_alarm": "active_alarm"}
USAGE = f"fleetlog.fleet_usage('{START}', '{END}')"


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    """Two databases of one server, which logs what it is asked."""
    cluster = listen(Cluster())
    try:
        cluster.start()
        made = {}
        for name, fleet in [("north", FLEET.replace("gen-", "n-")),
                            ("south", FLEET.replace("gen-", "o'süd-"))]:
            db = made[name] = cluster.create_database(name)
            furnish(db, Program(tmp_path_factory.mktemp(name), db), fleet)
            db.run(f"ALTER DATABASE {name} SET log_statement = 'all'")
        login(db, "hub", "fleetlog_reader", PASSWORD)
        login(db, "stranger", None, PASSWORD)
        yield made
    finally:
        cluster.remove()


def address(region, user="hub", **options):
    return conninfo(region.cluster, user, region.name, **options)


@pytest.fixture
def hub(db, fleetlog, regions):
    """A reader's session."""
    for name, region in regions.items():
        fleetlog("region", "add", name, address(region))
    with login(db, "reader", "fleetlog_reader") as reader:
        yield reader


def listed(fleetlog, **options):
    rows = json.loads(fleetlog("region", "list", "--format", "json", **options).stdout)
    return {row["region"]: row for row in rows}


def gathered(databases, source):
    return sorted(((name, *row) for name, db in databases.items()
                   for row in db.rows(f"SELECT * FROM fleetlog.{source}")), key=repr)


def test_the_fleet_views_are_the_regions_own_rows(db, hub, regions):
    for view, source in VIEWS.items():
        assert sorted(hub.rows(f"SELECT * FROM fleetlog.{view}"), key=repr) == gathered(
            {"local": db, **regions}, source)
    assert hub.value("SELECT count(DISTINCT region) FROM fleetlog.fleet_hours") == 3
    assert hub.value("SELECT count(*) FROM fleetlog.fleet_alarm WHERE region <> 'local'") > 0


@pytest.mark.parametrize("period", [f"'{START}', '{END}'", "'-infinity', 'infinity'",
                                    "'2026-03-01 07:13:05.25+05:30', '2026-03-03 11:47Z'"])
def test_usage_for_any_period(db, hub, regions, period):
    hub.run("SET timezone = 'Asia/Kathmandu'; SET datestyle = 'SQL, DMY'")
    hub.run("SET default_transaction_read_only = on")
    assert sorted(hub.rows(f"SELECT * FROM fleetlog.fleet_usage({period})"), key=repr) == gathered(
        {"local": db, **regions}, f"genset_usage({period})")


def test_the_regions_decode_and_filter(hub, regions):
    server = regions["north"].cluster
    before = len(server.log())
    assert hub.value(f"SELECT sum(run_hours) FROM {USAGE} WHERE region <> 'local'") > 0
    asked = re.findall(r"DECLARE c\d+ CURSOR FOR\s+(.*)", server.log()[before:])
    assert len(asked) == 2
    assert all(query.startswith("SELECT fleetlog._usage_there(origin, '2026") for query in asked)

    for view, condition, sent in [("fleet_hours", "run_hours > 1", "run_hours > 1"),
                                  ("fleet_alarm", f"started_at < '{END}'", "started_at < '2026")]:
        plan = "\n".join(hub.column(f"EXPLAIN (VERBOSE) SELECT device FROM fleetlog.{view} WHERE"
                                    f" region = 'north' AND site = 'Quarry' AND {condition}"))
        [remote] = re.findall("Remote SQL: (.*)", plan)
        assert "site = 'Quarry'" in remote and sent in remote and "Filter" not in plan


def test_a_filter_reaches_the_hubs_own_rows(hub):
    plan = hub.column("EXPLAIN SELECT * FROM fleetlog.fleet_alarm WHERE site = 'Quarry'")
    assert "_episode" in str(plan) and "local.alarm" not in str(plan)


def test_usage_is_never_silently_the_hubs_own(db, hub):
    db.run("ALTER SERVER fleetlog_region_north OPTIONS (DROP extensions)")
    with pytest.raises(psycopg2.Error, match="not computed on the region"):
        hub.rows(f"SELECT * FROM {USAGE}")


def test_an_unreachable_region_is_named_and_the_others_can_be_asked(hub, fleetlog, regions):
    with Database(regions["north"].cluster, "postgres") as admin:
        admin.run("ALTER DATABASE south ALLOW_CONNECTIONS false")
        try:
            for source in ["fleetlog.fleet_hours", "fleetlog.fleet_alarm", USAGE]:
                with pytest.raises(psycopg2.Error, match='connect to server "fleetlog_region_sou'):
                    hub.rows(f"SELECT * FROM {source}")
            assert hub.value("SELECT count(*) FROM fleetlog.fleet_hours"
                             " WHERE region <> 'south'") == 4
            assert hub.value("SELECT count(*) FROM fleetlog.fleet_usage(%s, %s, '{north}')",
                             START, END) == 2
            rows = listed(fleetlog, env=hub.env)
            assert rows["north"]["reachable"] and not rows["south"]["reachable"]
            assert "not currently accepting connections" in rows["south"]["problem"]
        finally:
            admin.run("ALTER DATABASE south ALLOW_CONNECTIONS true")
    assert hub.value("SELECT count(*) FROM fleetlog.fleet_hours") == 6


def test_removing_keeps_the_users_views(db, hub, fleetlog):
    db.run("CREATE VIEW public.mine AS SELECT DISTINCT region FROM fleetlog.fleet_hours")
    fleetlog("region", "remove", "north")
    assert sorted(db.column("TABLE public.mine")) == ["local", "south"]
    assert 'no region "north"' in fleetlog("region", "remove", "north", expect=2).stderr
    with pytest.raises(psycopg2.Error, match='no region "north"'):
        hub.rows("SELECT * FROM fleetlog.fleet_usage(now(), now(), '{north}')")
    fleetlog("region", "remove", "south")
    assert db.column("TABLE public.mine") == ["local"] and listed(fleetlog) == {}
    assert db.value("SELECT count(*) FROM pg_user_mapping") == 0


def test_a_name_stays_text_and_a_url_will_do(db, fleetlog, regions):
    name, north = "Süd'; \"x\".%s", regions["north"]
    secret = urllib.parse.quote(PASSWORD, safe="")
    fleetlog("region", "add", name, "-",
             input=f"postgresql://hub:{secret}@127.0.0.1:{north.cluster.port}/north\n")
    for source in ["fleetlog.fleet_hours", USAGE]:
        assert set(db.column(f"SELECT region FROM {source}")) == {"local", name}
    fleetlog("region", "remove", name)


def test_a_passfile_keeps_the_password_out_of_dumps(db, fleetlog, regions):
    path = db.cluster.dir / "passfile"
    path.write_text("*:*:*:hub:" + PASSWORD.replace("\\", "\\\\") + "\n")
    path.chmod(0o600)
    shutil.chown(path, db.cluster.dir.owner())
    fleetlog("region", "add", "north", f"host=127.0.0.1 port={regions['north'].cluster.port}"
                                       f" dbname=north user=hub passfile={path}")
    assert login(db, "reader", "fleetlog_reader").value(f"SELECT count(*) FROM {USAGE}") == 4
    assert b"s3cret" not in db.tool("pg_dump", "--schema-only", capture_output=True).stdout


def test_refusals_change_nothing_and_show_no_password(db, fleetlog, regions):
    north, south = regions.values()
    good = address(south)
    login(db, "admin", "fleetlog_admin")
    db.run(f"ALTER DATABASE {db.name} SET log_statement = 'all';"
           f"ALTER DATABASE {db.name} SET log_parameter_max_length_on_error = -1")
    fleetlog("region", "add", "north", address(north))
    for arguments, code, reason in [
        (["add", "north", good], 2, "already a region"),
        (["add", "local", good], 2, "this database itself"),
        (["add", "twin", address(north)], 2, 'already the region "north"'),
        (["add", "x", address(south, password="s3cret?")], 1, "password authentication failed"),
        (["add", "x", address(south, "stranger")], 1, "no member of fleetlog_reader"),
        (["add", "x", good + " dbname=postgres"], 1, "no fleetlog extension"),
        (["add", "x", good + " replication=1"], 2, 'invalid option "replication"'),
        (["add", "x", good, "-d", "user=admin"], 1, "superuser"),
        (["add", "x", "password='s3cret"], 2, "malformed"),
        (["add", "x", "postgresql://127.0.0.1:s3cret/x@127.0.0.1/south"], 2, "malformed"),
        (["add", "x", ""], 2, "malformed"),
        (["add", "x", "host=127.0.0.1", "password=s3cret"], 2, "one quoted argument"),
        (["add", good, "x"], 2, "region's name"),
        (["add", "x" * 41, good], 2, "region's name"),
        ([good], 2, "takes add"),
    ]:
        result = fleetlog("region", *arguments, expect=code)
        assert reason in result.stderr and "s3cret" not in result.stderr + result.stdout
    assert list(listed(fleetlog)) == ["north"]
    assert "_add_region" in db.cluster.log()
    assert not re.search(r"(?m)^(?!.*CREATE ROLE).*s3cret", db.cluster.log())


def test_the_password_is_in_no_process_list(db, fleetlog, regions):
    db.run("SELECT pg_advisory_lock(hashtext('fleetlog init'))")
    adding = fleetlog.start("region", "add", "north", address(regions["north"]))
    [query] = wait_for(lambda: db.column("SELECT query FROM pg_stat_activity WHERE wait_event ="
                                         " 'advisory' AND datname = current_database()"))
    assert "s3cret" not in query + Path(f"/proc/{adding.pid}/cmdline").read_text()
    db.run("SELECT pg_advisory_unlock_all()")
    assert adding.process.wait(60) == 0


def test_readers_get_no_password_and_confined_readers_no_region(db, hub):
    assert hub.column("SELECT umoptions FROM pg_user_mappings") == [None, None]
    assert "s3cret" not in str(hub.rows("TABLE pg_foreign_server"))
    with pytest.raises(psycopg2.errors.InsufficientPrivilege):
        hub.rows('TABLE fleetlog_region."north.alarm"')
    with db.session("customer") as customer:
        for source in [*(f"fleetlog.{view}" for view in [*VIEWS, "region"]), USAGE,
                       "fleetlog._reach_region('north')", 'fleetlog_region."north.alarm"']:
            with pytest.raises(psycopg2.errors.InsufficientPrivilege):
                customer.rows(f"SELECT * FROM {source}")


@pytest.mark.parametrize("mode", ["--single-transaction", "--jobs=3"])
def test_regions_survive_a_restore(db, hub, new_database, new_program, tmp_path, mode):
    copy = new_database(initialised=False)
    db.tool("pg_dump", "-Fc", "-f", tmp_path / "dump")
    assert (tmp_path / "dump").stat().st_size < 10e6
    copy.tool("pg_restore", mode, "--exit-on-error", "-d", copy.name, tmp_path / "dump")
    copy.run("ANALYZE")
    with copy.session("reader") as reader:
        assert answers(reader) == answers(hub)
        new_program(copy)("region", "remove", "north")
        assert set(reader.column(f"SELECT region FROM {USAGE}")) == {"local", "south"}
