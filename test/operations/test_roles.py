"""Each role does its jobs and nothing more. What exists is read from the catalog."""
import re
from pathlib import Path

import psycopg2
import pytest

from estate import (END, METER, PASSWORD, START, add_meter, answers, calls, conninfo, listen, login,
                    relations)
from support.program import wait_for

ROLES = ["site_reader", "reader", "operator", "poller", "admin"]
HIDDEN = re.compile("Quarry|gen-2|battery-2")


@pytest.fixture
def session(db):
    return lambda role: login(db, role, f"fleetlog_{role}")


def writable(db, role):
    return set(db.column("""
        SELECT relname || ' ' || p FROM pg_class c, unnest(
            '{INSERT,UPDATE,DELETE,TRUNCATE,TRIGGER,REFERENCES}'::text[]) p
        WHERE relnamespace::regnamespace::text ~ '^fleetlog' AND relkind IN ('r', 'p', 'v', 'f')
          AND CASE WHEN p IN ('INSERT', 'UPDATE') THEN has_any_column_privilege(%s, c.oid, p)
                   ELSE has_table_privilege(%s, c.oid, p) END""", role, role))


def writers(db, role):
    """PostgreSQL lets no other routine write than a volatile one."""
    return set(db.column("""
        SELECT proname FROM pg_proc WHERE pronamespace = 'fleetlog'::regnamespace
        AND provolatile = 'v' AND has_function_privilege(%s, oid, 'EXECUTE')""", role))


def test_who_may_change_which_table(db):
    for role in ["public", "fleetlog_site_reader", "fleetlog_reader"]:
        assert writable(db, role) == set()
    assert writable(db, "fleetlog_operator") == {"service DELETE"}
    assert writable(db, "fleetlog_poller") == {"poll INSERT"}
    assert writable(db, "fleetlog_admin") == {
        "service DELETE", "poll INSERT", "setting UPDATE",
        *(f"{table} {privilege}" for privilege in ["INSERT", "UPDATE", "DELETE"]
          for table in ["site", "device", "profile", "status_label", "site_reader"])}


def test_who_may_call_what_writes(db):
    for role in ["public", "fleetlog_site_reader", "fleetlog_reader"]:
        assert writers(db, role) == set()
    assert writers(db, "fleetlog_operator") == {"record_service", "send_command", "write_setting"}
    assert {name for name in writers(db, "fleetlog_poller") if name[0] != "_"} == {"maintain"}
    assert {name for name in writers(db, "postgres") if name[0] != "_"} <= writers(
        db, "fleetlog_admin")


def test_no_role_has_powers_or_can_create(db):
    assert db.rows("""
        SELECT rolsuper OR rolcreaterole OR rolcreatedb OR rolcanlogin OR rolreplication OR EXISTS (
            SELECT FROM pg_namespace n
            WHERE nspname ~ '^fleetlog' AND has_schema_privilege(r.oid, n.oid, 'CREATE'))
        FROM pg_roles r WHERE rolname ~ '^fleetlog_'""") == [(False,)] * len(ROLES)


def test_definer_functions_pin_the_search_path_and_are_not_public(db):
    definers = db.rows("""
        SELECT proname, proconfig, has_function_privilege('public', oid, 'EXECUTE') FROM pg_proc
        WHERE pronamespace = 'fleetlog'::regnamespace AND prosecdef""")
    assert len(definers) > 10
    assert [name for name, settings, public in definers
            if public or "search_path=pg_catalog, pg_temp" not in (settings or [])] == []


def test_a_reader_reads_everything_and_writes_nothing(db, session):
    reader = session("reader")
    assert set(relations(db)) - set(relations(reader)) == {"fleetlog.poll", "fleetlog.site_reader"}
    assert calls(reader) == calls(db)
    reader.run("BEGIN")
    seen = answers(reader)
    assert reader.value("SELECT pg_current_xact_id_if_assigned()") is None
    assert seen.items() <= answers(db).items()


def test_each_command_is_for_its_roles_only(db, session, fleetlog, new_device):
    add_meter(fleetlog, new_device().listen())
    archive = "time,device,request,response\n2026-04-01 00:00Z,gen-1,010300180002440C,\n"
    readers = {"site_reader", "reader", "operator", "admin"}
    jobs = [
        (["status"], readers), (["profile", "list"], readers),
        (["profile", "export", "meter"], readers | {"poller"}),
        (["report", "--from", START, "--to", END], readers),
        (["export", "--from", "2026-03-03 23:00"], readers - {"site_reader"}),
        (["run", "--once"], {"poller", "admin"}),
        (["load", fleetlog.write("more.csv", "site,device,profile\nNew,new,meter\n")], {"admin"}),
        (["profile", "load", fleetlog.write("own.csv", METER)], {"admin"}),
        (["profile", "load", fleetlog.write("meter.csv", METER.replace("u16", "f32"))], {"admin"}),
        (["import", fleetlog.write("archive.csv", archive)], {"admin"}),
        (["reprocess"], {"admin"}),
        (["init"], set()),
    ]
    login(db, "nobody")
    for command, allowed in jobs:
        for role in [*ROLES, "nobody"]:
            user = role if role == "nobody" else session(role).user
            result = fleetlog(*command, expect=0 if role in allowed else 1, env={
                "PGUSER": user, "XDG_STATE_HOME": str(fleetlog.directory / role)})
            assert role in allowed or re.search("permission denied|superuser", result.stderr)
    assert db.value("SELECT count(*) FROM fleetlog.frame WHERE device = 'meter-1'") == 2
    assert session("reader").rows("TABLE fleetlog.own") == []


@pytest.mark.parametrize("statement, allowed", [
    ("SELECT fleetlog.record_service('gen-1')", {"operator", "admin"}),
    ("DELETE FROM fleetlog.service WHERE device = 'gen-1'", {"operator", "admin"}),
    ("SELECT fleetlog.send_command('gen-1', 'auto_mode')", {"operator", "admin"}),
    ("UPDATE fleetlog.setting SET value = '1 hour' WHERE name = 'contact_gap'", {"admin"}),
    ("UPDATE fleetlog.site SET name = 'Port' WHERE name = 'Harbour'", {"admin"}),
    ("INSERT INTO fleetlog.site_reader VALUES ('customer', 'Quarry')", {"admin"}),
    ("CALL fleetlog.seal('2026-03-04Z')", {"admin"}),
    ("CALL fleetlog.maintain()", {"poller", "admin"}),
    ("DELETE FROM fleetlog.poll", set()),
    ("UPDATE fleetlog_raw.poll_20260303 SET frames = ''", set()),
    ("TRUNCATE fleetlog._chunk", set()),
])
def test_each_statement_is_for_its_roles_only(session, statement, allowed):
    succeeded = set()
    for role in ROLES:
        try:
            with session(role) as user:
                user.run(statement)
            succeeded.add(role)
        except psycopg2.errors.InsufficientPrivilege:
            pass
    assert succeeded == allowed


def test_a_confined_reader_sees_exactly_its_sites(db):
    customer = db.session("customer")
    with_rows = 0
    for source in relations(customer, internal=True) + calls(customer):
        columns = [c.name for c in db.cursor(f"SELECT * FROM {source} LIMIT 0", None).description]
        digest = f"SELECT count(*), sum(hashtextextended(r::text, 0)) FROM {source} r"
        if "site" in columns:
            expected = db.row(digest + " WHERE site = 'Harbour'")
            assert customer.row(digest) == expected, source
            with_rows += expected[0] > 0
        else:
            assert not HIDDEN.search(str(customer.rows(f"SELECT * FROM {source}"))), source
    assert with_rows > 15


def test_a_confined_reader_cannot_name_another_device(db):
    customer = db.session("customer")
    named = set(calls(customer, device="'gen-2'")) - set(calls(customer))
    assert named
    for call in named:
        with pytest.raises(psycopg2.Error, match='there is no device "gen-2"'):
            customer.rows(f"SELECT * FROM {call}")


def test_a_confined_reader_gets_nothing_by_another_devices_id(db):
    customer = db.session("customer")
    functions = customer.rows("""
        SELECT proname, proargnames[:pronargs], proargtypes::regtype[]::text[] FROM pg_proc
        WHERE pronamespace = 'fleetlog'::regnamespace AND has_function_privilege(oid, 'EXECUTE')
          AND proargnames[:pronargs] && '{subject,device_id,genset}'""")
    assert len(functions) > 5

    def ask(session, device, function, names, kinds):
        number, subject, genset, newest = db.row(
            "SELECT id, subject::text, s::text, frames FROM fleetlog._summarised s"
            " JOIN fleetlog._last_known ON device_id = id WHERE name = %s", device)
        values = {"device_id": number, "subject": subject, "genset": genset, "frames": newest,
                  "profile": "hgm6100n", "boundaries": [START, END], "basis": "current",
                  "time": END, "points": ["battery_voltage"], "known": None, "since": START,
                  "newest": None}
        return session.rows(
            f"SELECT * FROM fleetlog.{function}({', '.join(f'%s::{kind}' for kind in kinds)})",
            *(values[name] for name in names))

    for function in functions:
        assert ask(customer, "gen-1", *function) == ask(db, "gen-1", *function), function
        try:
            hidden = ask(customer, "gen-2", *function)
        except psycopg2.errors.InsufficientPrivilege:
            continue
        # Whatever it says must not depend on what the device has stored.
        db.run("BEGIN; DELETE FROM fleetlog.poll; DELETE FROM fleetlog._chunk;"
               " DELETE FROM fleetlog._hour; DELETE FROM fleetlog._day")
        blank = ask(db, "gen-2", *function)
        db.run("ROLLBACK")
        assert hidden in ([], [(None,)], blank), function


class Notices(set):
    append = set.add


def test_a_confined_readers_own_filter_sees_nothing_of_others_but_poll_times(db):
    customer = db.session("customer")
    customer.run("""CREATE FUNCTION pg_temp.note(text, text) RETURNS boolean LANGUAGE plpgsql
                    COST 1e-9 AS 'BEGIN RAISE NOTICE ''% %'', $1, $2; RETURN true; END'""")
    raw = {"fleetlog.frame", "fleetlog.reading",
           *db.column("SELECT 'fleetlog.' || name FROM fleetlog.profile")}

    def shown(view):
        columns = {c.name for c in customer.cursor(f"TABLE {view} LIMIT 0", None).description}
        if "site" not in columns:
            return set()
        notes = [f"""pg_temp.note('{column}', "{column}"::text)"""
                 for column in sorted(columns - ({"time"} if view in raw else set()))]
        if view in raw:
            notes.append("time BETWEEN '2026-03-02 23:30Z' AND '2026-03-03 00:30Z'")
        notices = customer.connection.notices = Notices()
        customer.rows(f"SELECT count(*) FROM {view} WHERE {' AND '.join(notes)}")
        return {notice for notice in notices if "<NULL>" not in notice}

    before = {view: shown(view) for view in relations(customer, internal=True)}
    assert not HIDDEN.search(str(before)) and sum(map(bool, before.values())) > 15
    for table in db.column("""
            SELECT oid::regclass::text FROM pg_class JOIN pg_attribute ON attrelid = oid
            WHERE relnamespace = 'fleetlog'::regnamespace AND relkind IN ('r', 'p')
              AND attname = 'device_id'"""):
        db.run(f"DELETE FROM {table} WHERE device_id IN"
               " (SELECT id FROM fleetlog.device WHERE site = 'Quarry')")
    assert [view for view in before if shown(view) != before[view]] == []


def test_confinement_follows_the_table_and_the_role_in_one_session(db):
    db.run("PREPARE sites AS SELECT DISTINCT site FROM fleetlog.hgm6100n"
           " WHERE run_hours IS NOT NULL ORDER BY 1")
    assert db.column("EXECUTE sites") == ["Harbour", "Quarry"]
    db.run("SET ROLE customer")
    assert db.column("EXECUTE sites") == ["Harbour"]
    with db.session() as admin:
        admin.run("UPDATE fleetlog.site SET name = 'Port' WHERE name = 'Harbour'")
        assert db.column("EXECUTE sites") == ["Port"]
        admin.run("DELETE FROM fleetlog.site_reader")
        assert db.column("EXECUTE sites") == []


def test_a_password_reaches_no_log_and_no_process_list(new_cluster, new_program, new_device):
    db = listen(new_cluster()).start().create_database("fleetlog")
    program = new_program(db)
    program("init")
    program.load_profile("meter", METER)
    add_meter(program, new_device().listen())
    login(db, "poller", "fleetlog_poller", PASSWORD)
    db.run("ALTER DATABASE fleetlog SET log_statement = 'all'")
    poller = program.start("run", "-d", conninfo(db.cluster, "poller"))
    wait_for(lambda: db.rows("TABLE fleetlog.meter"), 60)
    said = Path(f"/proc/{poller.pid}/cmdline").read_text()
    poller.stop()
    said += program("status", "-d", conninfo(db.cluster, "poller", password="s3cret?"),
                    expect=1).stderr
    said += program("status", "-d", "password='s3cret", expect=2).stderr
    assert "s3cret" not in said + poller.log() + db.cluster.log()
    assert [path for path in program.directory.rglob("*")
            if "s3cret" in path.name or path.is_file() and b"s3cret" in path.read_bytes()] == []
