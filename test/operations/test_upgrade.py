"""Every released version upgrades to what a fresh one is, and versions that misfit are refused."""
import hashlib
import shutil
import subprocess

import pytest

from estate import METER, add_meter, answers, definitions
from support.postgres import ROOT, Cluster
from support.program import wait_for

VERSION = (ROOT / "VERSION").read_text().strip()
FROZEN = {path.stem.split("--")[1]: path for path in ROOT.glob("sql/released/fleetlog--*.sql")}
SOURCE = "".join((ROOT / "sql" / name).read_text()
                 for name in (ROOT / "sql/order").read_text().split())

# Made-up releases. The earlier one lacks a column, an index and a function, and makes other views.
EARLIER, LATER = "0.0.1", "999.0.0"
SCRIPTS = {
    EARLIER: SOURCE + """
        DROP INDEX fleetlog.device_site_idx;
        DROP FUNCTION fleetlog.crc16;
        ALTER TABLE fleetlog._setting RENAME value TO old_value;
        ALTER FUNCTION fleetlog._make_profile_view RENAME TO _make_later_view;
        CREATE FUNCTION fleetlog._make_profile_view(profile text) RETURNS void LANGUAGE plpgsql
            AS 'BEGIN PERFORM fleetlog._create_profile_view(profile); END';""",
    f"{EARLIER}--{VERSION}": """
        CREATE INDEX ON fleetlog.device (site);
        CREATE FUNCTION fleetlog.crc16(data bytea) RETURNS integer
            LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'fleetlog_crc16';
        COMMENT ON FUNCTION fleetlog.crc16 IS 'CRC-16/MODBUS of the bytes';
        ALTER TABLE fleetlog._setting RENAME old_value TO value;
        DROP FUNCTION fleetlog._make_profile_view;
        ALTER FUNCTION fleetlog._make_later_view RENAME TO _make_profile_view;
        DO $$ BEGIN EXECUTE pg_get_functiondef('fleetlog._make_profile_view'::regproc); END $$;""",
    f"{VERSION}--{LATER}": "",
}


@pytest.fixture(scope="module")
def own_cluster():
    cluster = Cluster()
    try:
        yield cluster.start()
    finally:
        cluster.remove()


@pytest.fixture
def files(own_cluster):
    """The server's extension folder, with the made-up releases."""
    [control] = own_cluster.dir.glob("extension/**/fleetlog.control")
    original = control.read_text()
    for name, script in SCRIPTS.items():
        (control.parent / f"fleetlog--{name}.sql").write_text(script)
    yield control.parent
    control.write_text(original)


@pytest.fixture
def install(own_cluster, files, request):
    """Makes a database of some version, with a little history, by that version's own SQL."""
    made = []

    def make(version, filled=True):
        db = own_cluster.create_database(f"version_{len(made)}")
        made.append(db)
        db.run("CREATE EXTENSION fleetlog VERSION %s", version)
        if filled:
            db.run("SELECT fleetlog._set_up(), fleetlog.load_profile('meter', %s)", METER)
            db.add_device("gen-1", "meter")
            for day in [1, 2]:
                db.store("gen-1", f"2026-03-0{day}Z", (bytes.fromhex("010300000001840A"),
                                                       bytes.fromhex("0103020007F986")))
            db.run("CALL fleetlog.seal('2026-03-02Z')")
        return db

    yield make
    for db in made:
        db.close()
        db.tool("dropdb", "--force", db.name)


def version_of(db):
    return db.value("SELECT extversion FROM pg_extension WHERE extname = 'fleetlog'")


def readings(db):
    found = answers(db, points="'{a}'")
    del found["fleetlog.profile"], found["fleetlog.device"]  # a time of loading, a random uid
    return found


@pytest.mark.parametrize("old", [EARLIER, *sorted(set(FROZEN) - {VERSION})])
def test_upgraded_equals_fresh(install, new_program, old):
    fresh, upgraded = install(VERSION), install(old)
    new_program(fresh)("init")
    assert f"from {old} to {VERSION}" in new_program(upgraded)("init").stdout
    assert definitions(upgraded) == definitions(fresh)
    assert upgraded.column("SELECT a FROM fleetlog.meter") == [7, 7]
    assert readings(upgraded) == readings(fresh)
    assert "upgrading" not in new_program(upgraded)("init").stdout


@pytest.mark.parametrize("old", [EARLIER, *sorted(FROZEN)])
def test_an_old_dump_restores_into_its_own_version_and_upgrades(install, new_program, old):
    dump = install(old).tool("pg_dump", "-Fc", capture_output=True).stdout
    copy = install(old, filled=False)
    listing = copy.tool("pg_restore", "-f", "-", input=dump, capture_output=True).stdout
    copy.run("DROP EXTENSION fleetlog; DROP SCHEMA fleetlog")
    script = subprocess.check_output(
        ["sed", f"/^CREATE EXTENSION/s/fleetlog WITH SCHEMA fleetlog;/fleetlog VERSION '{old}';/"],
        input=listing)
    copy.tool("psql", "-Xq1", "-v", "ON_ERROR_STOP=1", capture_output=True, input=script)
    assert version_of(copy) == old
    new_program(copy)("init")
    assert version_of(copy) == VERSION and copy.column("SELECT a FROM fleetlog.meter") == [7, 7]


@pytest.mark.parametrize("slip", [
    "DROP INDEX fleetlog.device_site_idx", "ALTER FUNCTION fleetlog.crc16 STABLE",
    "GRANT SELECT ON fleetlog._chunk TO PUBLIC",
    "ALTER VIEW fleetlog.fleet RESET (security_barrier)",
    "REVOKE ALL ON FUNCTION fleetlog.record_service FROM PUBLIC"])
def test_the_comparison_sees_a_slip_in_an_upgrade_script(install, files, slip):
    db = install(VERSION)
    before = definitions(db)
    (files / f"fleetlog--{VERSION}--{LATER}.sql").write_text(slip)
    db.run("ALTER EXTENSION fleetlog UPDATE TO %s", LATER)
    assert definitions(db) != before


def test_a_failed_upgrade_changes_nothing(install, files, new_program):
    db = install(EARLIER)
    before = definitions(db)
    step = f"{EARLIER}--{VERSION}"
    (files / f"fleetlog--{step}.sql").write_text(SCRIPTS[step] + "SELECT 1 / 0;")
    assert "division by zero" in new_program(db)("init", expect=1).stderr
    assert version_of(db) == EARLIER and definitions(db) == before


def test_init_needs_the_files_of_its_own_version(install, files, new_program):
    db, old = install(VERSION), install(EARLIER)
    program, control = new_program(db), files / "fleetlog.control"
    original = control.read_text()
    for version, reason in [(EARLIER, f"files of version {VERSION}"),
                            (LATER, f"extension is already {LATER}")]:
        control.write_text(original.replace(VERSION, version))
        assert reason in program("init", expect=1).stderr
        assert reason in new_program(old)("init", expect=1).stderr
    control.unlink()
    assert "make install" in program("init", expect=1).stderr
    assert (version_of(db), version_of(old)) == (VERSION, EARLIER)


def test_an_older_program_polls_but_does_not_init(install, new_program, new_device):
    db = install(VERSION)
    db.run("ALTER EXTENSION fleetlog UPDATE TO %s", LATER)
    program = new_program(db)
    assert f"database is already {LATER}" in program("init", expect=1).stderr
    add_meter(program, new_device().listen())
    program("run", "--once")
    assert db.column("SELECT a FROM fleetlog.meter WHERE device = 'meter-1'") == [0x1111]


@pytest.mark.parametrize("misfit", ["extension too old", "program too old"])
def test_a_misfit_is_refused_and_the_spool_kept(install, new_program, new_device, misfit):
    db = install(VERSION)
    program, device = new_program(db), new_device().listen()
    add_meter(program, device, timeout="30s")
    poller = program.start("run", "--state-dir", "state")
    wait_for(lambda: db.rows("SELECT FROM fleetlog.meter WHERE device = 'meter-1'"), 60)

    if misfit == "extension too old":
        change = "UPDATE pg_extension SET extversion = '{}' WHERE extname = 'fleetlog'"
        spoil, mend, reason = change.format(EARLIER), change.format(VERSION), f"only {EARLIER}"
    else:
        mend = db.value("SELECT pg_get_functiondef('fleetlog._check_program'::regproc)")
        spoil, reason = mend.replace("text := '", "text := '999."), "needs at least 999."
    db.run(spoil)
    db.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
           " WHERE datname = current_database() AND application_name = 'fleetlog'")
    poller.wait_for_log(reason, 60)
    polls = len(device.requests)
    wait_for(lambda: len(device.requests) > polls + 5, 60)
    poller.process.terminate()
    poller.process.wait(60)

    refusal = program("run", "--state-dir", "state", expect=1).stderr
    assert reason in refusal and "is kept" in refusal
    assert reason in program("status", expect=1).stderr
    stored = "SELECT count(*) FROM fleetlog.meter WHERE device = 'meter-1'"
    assert db.value(stored) < len(device.requests)
    db.run(mend)
    program("run", "--once", "--state-dir", "state")
    assert db.value(stored) == len(device.requests)


def test_released_scripts_never_change():
    sums = ROOT / "sql/released/SHA256SUMS"
    assert set(sums.read_text().splitlines() if sums.exists() else []) == {
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}" for path in FROZEN.values()}
    assert VERSION not in FROZEN or FROZEN[VERSION].read_text() == SOURCE, (
        f'{VERSION} is released: run "deploy/release.sh begin VERSION" before changing sql/')


def test_the_release_script(tmp_path):
    shutil.copytree(ROOT / "sql", tmp_path / "sql",
                    ignore=shutil.ignore_patterns("released", "upgrade"))
    for name in ["deploy/release.sh", "extension/Makefile", "extension/fleetlog.control.in"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "VERSION").write_text("0.9.0\n")

    def release(*arguments):
        return subprocess.run([tmp_path / "deploy/release.sh", *arguments], text=True,
                              capture_output=True).stderr

    assert "not released" in release("begin", "0.10.0")
    assert release("freeze") == release("freeze") == ""
    (tmp_path / "sql/regions.sql").write_text("-- changed\n")
    assert "has changed" in release("freeze")
    assert "does not come after" in release("begin", "0.8.0")
    assert "like 1.2.0" in release("begin", "next")
    assert release("begin", "0.10.0") == release("freeze") == ""
    assert (tmp_path / "sql/released/fleetlog--0.9.0.sql").read_text() == SOURCE
    subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"],
                   cwd=tmp_path / "sql/released", check=True)

    build = tmp_path / "build/extension"
    build.mkdir(parents=True)
    subprocess.run(["make", "-s", "-f", "../../extension/Makefile", "install", "MODULE_big=",
                    f"DESTDIR={tmp_path}/staged"], cwd=build, check=True, capture_output=True)
    assert sorted(path.name for path in tmp_path.glob("staged/**/*.sql")) == [
        "fleetlog--0.10.0.sql", "fleetlog--0.9.0--0.10.0.sql", "fleetlog--0.9.0.sql"]
