"""Dumps, restored in every way, give the same answers and take new polls."""
import subprocess

import psycopg2
import pytest

from estate import add_meter, answers, definitions, login
from support.postgres import Database

PSQL = ["psql", "-Xq", "-v", "ON_ERROR_STOP=1", "-f"]
WAYS = {
    "plain": (["-Fp"], PSQL),
    "custom": (["-Fc"], ["pg_restore"]),
    "one transaction": (["-Fc"], ["pg_restore", "-1", "--exit-on-error"]),
    "parallel": (["-Fd", "-j3"], ["pg_restore", "-j4", "--exit-on-error"]),
}


def restore(source, target, path, way, *more):
    dump, load = WAYS[way]
    source.tool("pg_dump", *dump, "-f", path)
    assert target.tool(*load, path, *more, "-d", target.name, capture_output=True).stderr == b""
    target.run("ANALYZE")


def check_same(source, target):
    expected = answers(source)
    assert expected["fleetlog.frame"][0] > 1000 and expected["fleetlog.genset_run"][0] > 0
    assert answers(target) == expected
    assert definitions(target) == definitions(source)
    assert target.value("SELECT count(*) FROM public.volts") == expected["fleetlog.hgm6100n"][0]
    with source.session("customer") as before, target.session("customer") as after:
        assert answers(after) == answers(before)


def check_alive(db, program, device):
    """Sequences, partitions, sealed days and grants all have to be right for this."""
    frames = db.value("SELECT count(*) FROM fleetlog.frame")
    program("import", "-", input=program("export").stdout)
    assert db.value("SELECT count(*) FROM fleetlog.frame") == frames
    add_meter(program, device, site="New")
    program("run", "--once", env=login(db, "poller", "fleetlog_poller").env)
    db.run("SELECT fleetlog.record_service('gen-1'), fleetlog.send_command('gen-1', 'auto_mode')")
    db.run("CALL fleetlog.seal('2026-03-04Z')")
    assert db.column("SELECT a FROM fleetlog.meter") == [0x1111]
    assert db.value("SELECT count(*) FROM fleetlog.frame") == frames + 1


@pytest.mark.parametrize("way", WAYS)
def test_into_a_second_database(db, new_database, new_program, new_device, tmp_path, way):
    copy = new_database(initialised=False)
    restore(db, copy, tmp_path / "dump", way)
    check_same(db, copy)
    check_alive(copy, new_program(copy), new_device().listen())


def test_into_a_new_cluster_with_its_roles(db, new_cluster, new_program, new_device, tmp_path):
    copy = new_cluster().start().create_database("fleetlog")
    roles = db.tool("pg_dumpall", "--roles-only", capture_output=True).stdout
    errors = copy.tool("psql", "-Xq", input=roles, capture_output=True).stderr.decode()
    assert errors.count("ERROR") == 1 and 'role "postgres" already exists' in errors
    restore(db, copy, tmp_path / "dump", "one transaction")
    check_same(db, copy)
    check_alive(copy, new_program(copy), new_device().listen())


def test_into_a_new_cluster_without_its_roles(db, new_cluster, new_program, new_device, tmp_path):
    copy = new_cluster().start().create_database("fleetlog")
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        restore(db, copy, tmp_path / "dump", "one transaction")
    assert b"does not exist" in refusal.value.stderr
    restore(db, copy, tmp_path / "dump", "one transaction", "--no-owner", "--no-privileges")
    program = new_program(copy)
    program("init")
    login(copy, "customer", "fleetlog_site_reader")
    check_same(db, copy)
    check_alive(copy, program, new_device().listen())


def test_every_table_is_dumped_or_known_to_be_passing(db):
    assert set(db.column("""
        SELECT relname FROM pg_class c, pg_extension e
        WHERE relnamespace = 'fleetlog'::regnamespace AND relkind IN ('r', 'S')
          AND extname = 'fleetlog' AND c.oid <> ALL(extconfig)""")) == {
        "_fleet_version", "_poller", "_notice"}


def test_drop_extension_cannot_take_the_history(db):
    before = answers(db)
    db.run("DROP VIEW public.volts")
    with pytest.raises(psycopg2.errors.DependentObjectsStillExist):
        db.run("DROP EXTENSION fleetlog")
    with Database(db.cluster, db.name) as later:
        assert answers(later) == before
