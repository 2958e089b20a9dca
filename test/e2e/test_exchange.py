"""The exchange format: import, export, and the round trip."""
import csv
import gzip
import io
import json
import os
import pty
import random
import subprocess
import time

import pytest

from support.frames import exchange, rtu, tcp
from support.program import FLEETLOG, wait_for

HEADER = "time,device,request,response\n"
ALL_FRAMES = "SELECT * FROM fleetlog.frame f ORDER BY f"


def row(time, pair, device="d"):
    return f"{time},{device},{pair[0].hex()},{pair[1].hex()}\n"


def take(program, content, *options, expect=0):
    content = content if isinstance(content, bytes) else content.encode()
    result = program("import", "-", "--format", "json", *options, input=content, expect=expect)
    return json.loads(result.stdout)[0]


@pytest.fixture
def device(db):
    db.add_device("d", "hgm6100n")


def zstd(data):
    return subprocess.run(["zstd"], input=data, capture_output=True, check=True).stdout


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstd])
def test_standard_input_packed_or_not_and_joined(db, fleetlog, device, pack):
    parts = [pack((HEADER + row(f"2026-03-01T00:0{n}:00Z", exchange(24, [n]))).encode())
             for n in (1, 2)]
    take(fleetlog, b"".join(parts))
    assert db.column("SELECT battery_voltage FROM fleetlog.hgm6100n ORDER BY time") == [0.1, 0.2]
    if pack is not bytes:
        assert b"cut short" in fleetlog("import", "-", input=parts[0][:-5], expect=2).stderr


def test_rows_of_one_device_and_time_are_one_poll_in_any_order(db, fleetlog, device):
    db.add_device("e", "hgm6100n")
    request, reply = exchange(34, [9])
    take(fleetlog, HEADER + "".join(
        row(f"2026-03-01 00:0{minute}:00+00", pair, name)
        for pair in [exchange(24, [274]), (tcp(request[:-2]), tcp(reply[:-2]))]
        for minute in (1, 2) for name in "de"))
    assert db.rows("SELECT battery_voltage, engine_status_code FROM fleetlog.hgm6100n") == [
        (27.4, 9)] * 4
    assert db.column("SELECT DISTINCT framing FROM fleetlog.frame ORDER BY 1") == ["rtu", "tcp"]


def test_twice_adds_nothing_and_another_frame_at_the_same_time_is_kept(db, fleetlog, device):
    first, other = (row("2026-03-01T00:00:00Z", exchange(24, [raw])) for raw in (274, 275))
    assert take(fleetlog, HEADER + first + first)["already_present"] == 1
    summary = take(fleetlog, HEADER + other + first)
    assert (summary["stored"], summary["already_present"]) == (1, 1)
    assert db.value("SELECT count(*) FROM fleetlog.frame") == 2


def test_an_interrupted_import_is_finished_by_the_next(db, fleetlog):
    fleet = fleetlog.fleet_file(*[{"device": f"g{n}", "profile": "hgm6100n", "interval": "2s"}
                                  for n in range(3)])
    fleetlog("load", fleet)
    fleetlog.write("days.csv", fleetlog("simulate", fleet, "--history", "20h").stdout)
    interrupted = fleetlog.start("import", "days.csv")
    wait_for(lambda: db.value("SELECT count(*) FROM fleetlog.poll"))
    interrupted.kill()
    wait_for(lambda: not db.value("SELECT count(*) FROM pg_stat_activity WHERE datname = %s"
                                  " AND application_name = 'fleetlog'", db.name))
    [summary] = json.loads(fleetlog("import", "days.csv", "--format", "json").stdout)
    assert summary["already_present"] > 0 and summary["frames"] == 3 * 108000
    assert db.row("SELECT count(*), count(DISTINCT (device, time)), count(run_hours + engine_speed)"
                  " FROM fleetlog.hgm6100n") == (108000,) * 3


def test_bad_rows_are_named_and_counted_and_the_rest_is_stored(db, fleetlog, device):
    good = row("2026-03-01T00:00:00Z", exchange(24, [274]))
    name = fleetlog.write("x.csv", HEADER + "2026-03-01T00:00:01Z,d,1.03E+14,\nsoon,d,0103,\n"
                          + good.strip() + ",extra\n" + good + row("2026-03-01T00:00:02Z",
                                                                   exchange(24, [1]), "nobody"))
    result = fleetlog("import", name, expect=2)
    assert 'x.csv:2: column "request"' in result.stderr
    assert 'x.csv:3: column "time"' in result.stderr
    assert "x.csv:4" in result.stderr and 'device "nobody"' in result.stderr
    assert "1 stored" in result.stdout and "3 lines not understood" in result.stdout
    assert "1 not stored" in result.stdout


@pytest.mark.parametrize("time, words", [
    ("03/04/2026 10:00Z", "day or month"), ("2026-10-25 02:30", "comes twice"),
    ("2026-03-29 02:30", "does not exist"), ("3/4/26 10:00", "four digits")])
def test_an_ambiguous_time_names_its_cause(db, fleetlog, device, time, words):
    db.run("UPDATE fleetlog.site SET time_zone = 'Europe/Berlin'")
    name = fleetlog.write("x.csv", HEADER + row(time, exchange(24, [274])))
    assert words in fleetlog("import", name, expect=2).stderr
    assert db.value("SELECT count(*) FROM fleetlog.poll") == 0


def test_a_time_without_a_zone_is_in_the_sites(db, fleetlog, device):
    name = fleetlog.write("x.csv", HEADER + row("01.07.2026 12:00", exchange(24, [274])))
    assert "has none" in fleetlog("import", name, expect=2).stderr
    db.run("UPDATE fleetlog.site SET time_zone = 'Europe/Berlin'")
    fleetlog("import", name)
    assert db.value("SELECT time::text FROM fleetlog.frame") == "2026-07-01 10:00:00+00"


@pytest.mark.parametrize("content, options, words", [
    ("", [], "empty"), ("Dear colleague,\n", [], "no Modbus frame"), ("a" * 70000, [], "65536"),
    (HEADER + row("2026-03-01T00:00Z", exchange(0, [1])), ["--device", "new"], "--profile"),
    (HEADER + row("2026-03-01T00:00Z", exchange(0, [1])), ["--device", "d", "--profile", "bms_rtu"],
     "has the profile hgm6100n")], ids=range(5))
def test_what_cannot_be_imported_says_why(fleetlog, device, content, options, words):
    assert words in fleetlog("import", fleetlog.write("x", content), *options, expect=2).stderr


def test_progress_shows_on_a_terminal_only(fleetlog, device):
    name = fleetlog.write("x.csv", HEADER + "".join(
        row(1772323200 + n, exchange(24, [n])) for n in range(3000)))
    master, slave = pty.openpty()
    subprocess.run([FLEETLOG, "import", name], env=fleetlog.env, cwd=fleetlog.directory,
                   stderr=slave, stdout=subprocess.DEVNULL, check=True)
    assert b"frames, " in os.read(master, 999)
    os.close(master)
    os.close(slave)
    assert fleetlog("import", name).stderr == ""


def test_all_that_a_poller_stores_survives_the_round_trip(rig, new_device, new_database,
                                                          new_program):
    rng = random.Random(6)

    def handler(request):
        reply = request.reply([rng.choice([0, 0, 512])] * request.count)
        return rng.choice([reply, reply, b"\0=noise" + reply, request.raw + reply, reply[:-1], None,
                           request.exception(6), b"#" * 300 + reply, reply[:-1] + b"?"])

    poller = rig.start("", {"device": "=d;\"", "link": new_device(handler).listen().link},
                       {"device": "电", "link": new_device(handler, "tcp").listen().link},
                       {"device": "down", "link": "rtu:///nowhere"},
                       profile="bms_rtu", interval="20ms", timeout="20ms", retries=3)
    wait_for(lambda: rig.db.value("SELECT count(DISTINCT outcome) FROM fleetlog.frame") >= 7)
    time.sleep(1)
    poller.stop()
    rig.db.run("INSERT INTO fleetlog.poll SELECT time, device_id, digest + 1, frames || '\\xff'"
               " FROM fleetlog.poll LIMIT 1")
    exported = rig.fleetlog("export").stdout
    empty = new_database()
    take(new_program(empty), exported)
    assert empty.rows(ALL_FRAMES) == rig.db.rows(ALL_FRAMES)
    assert take(rig.fleetlog, exported)["stored"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_any_frames_survive_the_round_trip(db, fleetlog, new_database, new_program, seed):
    rng = random.Random(seed)

    def any_frame():
        request, reply = exchange(rng.randrange(99), [rng.randrange(3)] * rng.randrange(1, 4))
        return rng.choice([(request, reply), (tcp(request[:-2]), tcp(reply[:-2])), (request, None),
                           (None, reply), (rng.randbytes(8), rng.randbytes(rng.randrange(1, 400))),
                           (rtu(b"\x01\x2b\x0e"), rtu(b"\x01\xab\x01")), exchange(1, [1])])

    names = ["a", "'=b", "-1"]
    for name in names:
        db.add_device(name, rng.choice(["hgm6100n", "bms_rtu"]), site=f"+{name}, \"x\"")
    for _ in range(150):
        db.store(rng.choice(names), f"2026-03-0{rng.randrange(1, 4)} 23:59:59.{rng.randrange(9)}Z",
                 *[any_frame() for _ in range(rng.randrange(1, 5))])
    empty = new_database()
    take(new_program(empty), fleetlog("export").stdout)
    assert empty.rows(ALL_FRAMES) == db.rows(ALL_FRAMES)


def test_values_as_csv_and_json(db, fleetlog):
    db.add_device("=charger", "bacm2420a")
    db.add_device("other", "bacm2420a", site="Quarry")
    text = exchange(2034, [0x3D31, 0x2B31] + [0] * 18)
    for name, day in ("=charger", 1), ("=charger", 2), ("other", 1):
        db.store(name, f"2026-03-0{day}Z", exchange(1001, [-150]), text)
    choice = ["--values", "--device", "=charger", "--to", "2026-03-02"]
    assert list(csv.reader(io.StringIO(fleetlog("export", *choice).stdout))) == [
        ["time", "site", "device", "point", "value", "label", "unit"],
        ["2026-03-01T00:00:00+00:00", "Harbour", "'=charger", "charge_current", "-1.5", "", "A"],
        ["2026-03-01T00:00:00+00:00", "Harbour", "'=charger", "description", "", "'=1+1", ""]]
    assert json.loads(fleetlog("export", "--site", "Quarry", "--profile", "bacm2420a", "--point",
                               "charge_current", "--point", "description", "--format",
                               "json").stdout) == [
        {"time": "2026-03-01T00:00:00+00:00", "site": "Quarry", "device": "other",
         "charge_current": -1.5, "description": "=1+1"}]
    assert fleetlog("export", "--from", "2027-01-01", "--format", "json").stdout == "[]\n"
    for option in "--device", "--site", "--point", "--profile":
        assert '"typo"' in fleetlog("export", option, "typo", expect=2).stderr
