"""Help, exit codes, messages, and fleet files."""
import csv
import io
import json
import re

import pytest

from support.wire import free_port

HEADER = "site,device,profile,link,unit,interval\n"
GOOD = "Harbour,gen-1,hgm6100n,tcp://127.0.0.1:5502,1,10s\n"


def test_every_command_has_help(offline):
    commands = re.findall(r"^  (\w+) ", offline("--help").stdout, re.MULTILINE)
    assert {"init", "load", "run", "probe", "status", "simulate"} <= set(commands)
    for command in commands:
        assert offline(command, "--help").stdout.startswith(f"Usage: fleetlog {command}")


@pytest.mark.parametrize("arguments, words", [
    ([], "Usage"), (["lod"], 'did you mean "load"'), (["load"], "needs FLEET.csv"),
    (["run", "--onec"], "did you mean --once"), (["run", "--poller"], "needs a value"),
    (["run", "--spool-limit", "lots"], "--spool-limit"), (["status", "--format", "xml"], "json"),
    (["probe", "tcp://127.0.0.1"], "needs --profile"), (["status", "extra"], '"extra"'),
    (["probe", "127.0.0.1", "--profile", "hgm6100n"], "is not a link"),
    (["probe", "tcp://127.0.0.1", "--profile", "hgm610n"], 'did you mean "hgm6100n"')])
def test_bad_usage_exits_with_2(offline, arguments, words):
    result = offline(*arguments, expect=2)
    assert words in result.stderr and result.stdout == ""


@pytest.mark.parametrize("command", [["status"], ["run"], ["load", "fleet.csv"]])
def test_a_missing_server_database_or_extension_says_what_to_run(new_database, new_program,
                                                                 command):
    program = new_program(new_database(initialised=False))
    program.write("fleet.csv", HEADER + GOOD)
    assert "fleetlog init" in program(*command, expect=1).stderr
    assert "createdb" in program(*command, "-d", "absent", expect=1).stderr
    assert "start PostgreSQL" in program(*command, "-d", "host=/nowhere", expect=1).stderr


def test_init_is_safe_to_repeat(db, fleetlog):
    fleetlog("load", fleetlog.write("fleet.csv", HEADER + GOOD))
    assert fleetlog("init").stdout == f'the database "{db.name}" is ready\n'
    assert db.value("SELECT count(*) FROM fleetlog.fleet") == 1


@pytest.mark.parametrize("row, column, words", [
    ("Quarry,gen-2,hgm610n,tcp://h,1,10s", "profile", 'did you mean "hgm6100n"'),
    ("Quarry,gen-2,hgm6100n,tpc://h,1,10s", "link", 'did you mean "tcp"'),
    ("Quarry,gen-2,hgm6100n,rtu://ttyUSB0,1,10s", "link", "three slashes"),
    ("Quarry,gen-2,hgm6100n,rtu:///dev/x?buad=9600,1,10s", "link", 'did you mean "baud"'),
    ("Quarry,gen-2,hgm6100n,tcp://h:99999,1,10s", "link", "65535"),
    ("Quarry,gen-2,hgm6100n,dial-in://127.0.0.1:5020,1,10s", "link", "?id="),
    ("Quarry,gen-2,hgm6100n,tcp://h,256,10s", "unit", "0 to 255"),
    ("Quarry,gen-2,hgm6100n,tcp://h,1,10", "interval", "500ms"),
    ("Quarry,gen-1,hgm6100n,tcp://h,1,10s", "device", "line 2"),
    (",gen-2,hgm6100n,tcp://h,1,10s", "site", "empty")])
def test_a_bad_fleet_file_gets_its_place_and_changes_nothing(db, fleetlog, row, column, words):
    error = fleetlog("load", fleetlog.write("fleet.csv", HEADER + GOOD + row), expect=2).stderr
    assert error.startswith(f'fleet.csv:3: column "{column}": ') and words in error
    assert "\nHINT: " in error
    assert db.value("SELECT count(*) FROM fleetlog.site") == 0


@pytest.mark.parametrize("second, column, words", [
    ({"unit": 1}, "unit", "both unit 1"),
    ({"unit": 2, "link": "rtu+tcp://127.0.0.1:5502"}, "link", "the same one as"),
    ({"unit": 2, "time_zone": "+05:30"}, "time_zone", "Asia/Kolkata")])
def test_what_the_database_refuses_gets_its_place_too(db, fleetlog, second, column, words):
    first = {"device": "a", "profile": "hgm6100n", "link": "tcp://127.0.0.1:5502", "unit": 1}
    fleetlog.load(first)
    error = fleetlog.load({**first, "device": "c", "link": "", "site": "New"},
                          {**first, "device": "b", **second}, expect=2).stderr
    assert error.startswith(f'fleet.csv:3: column "{column}": ') and words in error
    assert db.rows("SELECT site, device FROM fleetlog.fleet") == [("Harbour", "a")]


def test_load_adds_updates_and_leaves_the_rest(db, fleetlog):
    a = {"device": "a", "profile": "hgm6100n", "link": "tcp://127.0.0.1", "unit": 1}
    b = {**a, "device": "b", "unit": 2}
    assert fleetlog.load({**a, "tank_litres": 400, "time_zone": "Asia/Kathmandu"},
                         b).stdout == "2 added, 0 changed, 0 unchanged\n"
    assert fleetlog.load(a, b).stdout == "0 added, 0 changed, 2 unchanged\n"
    swapped = fleetlog.fleet_file({**a, "unit": 2}, {**b, "unit": 1})
    query = "SELECT unit, tank_litres, time_zone FROM fleetlog.fleet WHERE device = 'a'"
    assert "would change a" in fleetlog("load", swapped, "--dry-run").stdout
    assert db.row(query) == (1, 400, "Asia/Kathmandu")
    fleetlog("load", swapped)
    assert db.row(query) == (2, 400, "Asia/Kathmandu")


def test_load_warns_of_a_second_master(fleetlog):
    assert "mode=listen" in fleetlog.load(
        {"device": "b", "profile": "bms_rtu", "link": "rtu:///dev/ttyUSB0"}).stderr


def test_names_stay_text_in_every_format(db, fleetlog, new_device):
    name = "=1+1\"'); DROP TABLE x; -- %s 发电机"
    file = io.StringIO()
    csv.writer(file).writerows([HEADER.strip().split(","),
                                ["@site", name, "hgm6100n", new_device().listen().link, 1, "1s"]])
    fleetlog("load", fleetlog.write("fleet.csv", file.getvalue()))
    fleetlog("run", "--once")
    assert db.row("SELECT site, device FROM fleetlog.hgm6100n") == ("@site", name)
    assert json.loads(fleetlog("status", "--format", "json").stdout)[0]["device"] == name
    [row] = csv.DictReader(io.StringIO(fleetlog("status", "--format", "csv").stdout))
    assert (row["site"], row["device"]) == ("'@site", "'" + name)
    assert name in fleetlog("status").stdout


def test_probe_explains_a_failure(offline, new_device):
    def probe(link):
        return offline("probe", link, "--profile", "hgm6100n", expect=1).stderr

    assert "Connection refused" in probe(f"tcp://127.0.0.1:{free_port()}")
    assert "unit id" in probe(new_device(lambda request: None).listen().link + "?timeout=50ms")
    assert "not a serial port" in probe("rtu:///dev/null")
    assert "profile may be wrong" in probe(
        new_device(lambda request: request.exception(1)).listen().link)
