"""A database with some of everything, and all that can be asked of it, found from the catalog."""
import functools
import subprocess

from support.program import FLEETLOG
from support.wire import free_port

START, END = "2026-03-01 00:00Z", "2026-03-04 00:00Z"
PASSWORD = "s3cret 'pass\\word\""
METER = "name,table,address,type\na,holding,0,u16\n"
FLEET = """site,device,profile,link,unit,interval,time_zone,tank_litres,allow_commands
Harbour,gen-1,hgm6100n,tcp://127.0.0.1:1,1,10min,Europe/Lisbon,400,yes
Harbour,charger-1,bacm2420a,tcp://127.0.0.1:1,10,30min,,,no
Quarry,gen-2,hgm6100n,tcp://127.0.0.1:2,1,10min,Asia/Kolkata,300,yes
Quarry,battery-2,bms_rtu,rtu+tcp://127.0.0.1:3,1,1h,,,no
"""

# By parameter name, and else by type. A new function with other parameters needs an entry.
ARGUMENTS = {
    "from": f"'{START}'", "to": f"'{END}'", "device": "'gen-1'", "profile": "'hgm6100n'",
    "name": "'hgm6100n'", "points": "'{battery_voltage,active_power}'", "step": "'6 hours'",
    "first_day": "'2026-03-01'", "last_day": "'2026-03-03'", "code": "9", "raw": "274",
    "status_table": "'hgm6100n.engine_status'", "request": r"'\x010300180002440C'",
    "response": r"'\x010304011200005BCA'", "bytea": r"'\x010300180002440C'",
    "double precision": "0.1", "timestamp with time zone": f"'{END}'", "interval": "'6 hours'",
}


@functools.cache
def history(fleet):
    return subprocess.run(
        [FLEETLOG, "simulate", "-", "--history", "3d", "--to", END], input=fleet, text=True,
        capture_output=True, check=True).stdout


def furnish(db, program, fleet=FLEET):
    """Leaves a sealed, a reopened and an open day, and a poll that is not summarised yet."""
    program("init")
    program("load", program.write("estate.csv", fleet))
    program("import", "-", input=history(fleet))
    program.load_profile("meter", METER)
    db.run("""
        UPDATE fleetlog.setting SET value = 'off' WHERE name = 'seal_after';
        UPDATE fleetlog.status_label SET label = 'At rest'
        WHERE status_table = 'hgm6100n.engine_status' AND code = 0;
        SELECT fleetlog.record_service(device, '2026-03-02Z', 'oil'),
               fleetlog.send_command(device, 'auto_mode')
        FROM fleetlog.fleet WHERE kind = 'genset';
        UPDATE fleetlog._command SET outcome = 'expired';
        UPDATE fleetlog.device SET poller = 'far ' || site;
        CREATE VIEW public.volts AS SELECT time, device, battery_voltage FROM fleetlog.hgm6100n""")
    db.run("CALL fleetlog.seal('2026-03-03Z')")
    db.run(r"""SELECT fleetlog.store_poll(device, '2026-03-02 12:00:01Z',
                   ARRAY['\x010300180002440C'::bytea], ARRAY['\x010304011200005BCA'::bytea])
               FROM fleetlog.fleet WHERE kind = 'genset'""")
    db.run("ANALYZE")
    assert db.column("SELECT state FROM fleetlog.storage WHERE day < '2026-03-04'") == [
        "sealed", "reopened", "open"]


def login(db, name, role=None, password=None):
    if db.value("SELECT to_regrole(%s) IS NULL", name):
        db.run(f"CREATE ROLE {name} LOGIN PASSWORD %s {f'IN ROLE {role}' if role else ''}",
               password)
    return db.session(name)


def confine(db, site="Harbour"):
    session = login(db, "customer", "fleetlog_site_reader")
    db.run("INSERT INTO fleetlog.site_reader VALUES ('customer', %s)", site)
    return session


def relations(db, internal=False):
    """Those that the session may read."""
    return db.column("""
        SELECT oid::regclass::text FROM pg_class
        WHERE relnamespace = 'fleetlog'::regnamespace AND relkind IN ('v', 'r', 'p', 'f', 'm')
          AND (%s OR relname !~ '^_') AND has_any_column_privilege(oid, 'SELECT')
        ORDER BY 1""", internal)


def calls(db, **changed):
    """A call of each public function that the session may use and that does not write."""
    arguments = {**ARGUMENTS, **changed}
    functions = db.rows("""
        SELECT proname, proargnames[:pronargs - pronargdefaults], proargtypes::regtype[]::text[]
        FROM pg_proc WHERE pronamespace = 'fleetlog'::regnamespace AND proname !~ '^_'
          AND provolatile <> 'v' AND has_function_privilege(oid, 'EXECUTE') ORDER BY 1""")
    return [f"fleetlog.{function}("
            + ", ".join(f"{arguments.get(name) or arguments[kind]}::{kind}"
                        for name, kind in zip(names or [], kinds)) + ")"
            for function, names, kinds in functions]


def answers(db, **arguments):
    """A count and a digest of the rows of every public table, view and function."""
    result = {}
    for source in relations(db) + calls(db, **arguments):
        # A restore packs the pages anew.
        row = "(r.day, r.state, r.polls)" if source == "fleetlog.storage" else "r"
        result[source] = db.row(f"SELECT count(*), sum(hashtextextended({row}::text, 0))"
                                f" FROM {source} r")
    return result


def definitions(db):
    """All that was defined and granted, in the extension or at run time, without any oid."""
    return set(db.rows("""
        WITH object AS (
            SELECT classid, objid, true AS member FROM pg_depend
            WHERE deptype = 'e'
              AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'fleetlog')
            UNION ALL
            SELECT classid, objid, false FROM pg_depend d
            WHERE refobjid = 'fleetlog'::regnamespace AND refclassid = 'pg_namespace'::regclass
              AND NOT EXISTS (SELECT FROM pg_depend WHERE deptype = 'e' AND objid = d.objid)
            UNION ALL SELECT 'pg_namespace'::regclass, 'fleetlog'::regnamespace, false)
        SELECT pg_describe_object(classid, objid, 0), fact, detail
        FROM object
        LEFT JOIN pg_class c ON classid = 'pg_class'::regclass AND c.oid = objid
        LEFT JOIN pg_proc p ON classid = 'pg_proc'::regclass AND p.oid = objid
        LEFT JOIN pg_type t ON classid = 'pg_type'::regclass AND t.oid = objid
        LEFT JOIN pg_namespace n ON classid = 'pg_namespace'::regclass AND n.oid = objid,
        LATERAL (
            VALUES ('member', member::text), ('options', c.reloptions::text),
                   ('view', pg_get_viewdef(c.oid)), ('partitioning', pg_get_partkeydef(c.oid)),
                   ('routine', CASE WHEN p.prokind <> 'a' THEN pg_get_functiondef(p.oid) END)
            UNION ALL SELECT 'privilege', unnest(coalesce(
                c.relacl, p.proacl, n.nspacl, acldefault('f', p.proowner),
                acldefault(CASE c.relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", c.relowner)
                ))::text
            -- A dump leaves out what counts as granted by the extension's own script.
            UNION ALL SELECT 'initial privilege', item::text
                FROM pg_init_privs, unnest(initprivs) item
                WHERE (classoid, objoid) = (classid, objid) AND item::text ~ '^fleetlog_'
            UNION ALL SELECT 'dumped', condition
                FROM pg_extension, unnest(extconfig, extcondition) e (dumped, condition)
                WHERE dumped = c.oid
            UNION ALL SELECT 'aggregate', concat_ws(' ', aggtransfn, aggfinalfn, agginitval)
                FROM pg_aggregate WHERE aggfnoid = p.oid
            UNION ALL SELECT 'comment', concat_ws(' ', attname, description) FROM pg_description
                LEFT JOIN pg_attribute ON (attrelid, attnum) = (objoid, objsubid)
                WHERE (classoid, objoid) = (classid, objid)
            UNION ALL SELECT 'column', concat_ws(
                    ' ', rank() OVER (ORDER BY attnum), attname, format_type(atttypid, atttypmod),
                    attnotnull, attstorage, attstattarget, attgenerated,
                    pg_get_expr(adbin, adrelid), array(SELECT unnest(attacl)::text ORDER BY 1))
                FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
                WHERE attrelid = coalesce(c.oid, t.typrelid) AND attnum > 0 AND NOT attisdropped
            UNION ALL SELECT 'index', pg_get_indexdef(indexrelid) FROM pg_index
                WHERE indrelid = c.oid
            UNION ALL SELECT 'constraint', conname || pg_get_constraintdef(oid) FROM pg_constraint
                WHERE conrelid = c.oid
            UNION ALL SELECT 'trigger', tgenabled::text || pg_get_triggerdef(oid) FROM pg_trigger
                WHERE tgrelid = c.oid
        ) f (fact, detail) WHERE detail IS NOT NULL"""))


def listen(cluster):
    """Before its start, gives a cluster a port on loopback that asks for a password."""
    cluster.port = free_port()
    cluster.configure("listen_addresses = '127.0.0.1'", f"port = {cluster.port}")
    (cluster.dir / ".s.PGSQL.5432").symlink_to(f".s.PGSQL.{cluster.port}")
    (cluster.dir / "data/pg_hba.conf").write_text(
        "local all all trust\nlocal replication all trust\n"
        "host all all 127.0.0.1/32 scram-sha-256\n")
    return cluster


def conninfo(cluster, user, database="fleetlog", password=PASSWORD):
    quoted = password.replace("\\", "\\\\").replace("'", "\\'")
    return f"host=127.0.0.1 port={cluster.port} dbname={database} user={user} password='{quoted}'"


def add_meter(program, device, **columns):
    program.load({"device": "meter-1", "profile": "meter", "link": device.link, "unit": 1,
                  "interval": "100ms", **columns})
