"""The text logs of Modbus tools."""
import json
import subprocess
from datetime import datetime

import pytest

from support.frames import exchange, read_body, rtu, tcp, values_body
from support.wire import free_port

DEVICE = ["--device", "d", "--profile", "hgm6100n"]
START = ["--start", "2026-03-01T12:00:00+01:00"]
FIRST, SECOND = exchange(24, [274, 0]), exchange(24, [275, 1])


def take(fleetlog, text, *options):
    return json.loads(fleetlog("import", fleetlog.write("log.txt", text), "--format", "json",
                               *DEVICE, *options).stdout)[0]


def frames(db):
    return db.rows("SELECT request, response, outcome FROM fleetlog.frame"
                   " ORDER BY time, frame_number")


def times(db):
    return [str(time)[:23] for time in db.column(
        "SELECT time AT TIME ZONE 'UTC' FROM fleetlog.hgm6100n ORDER BY time")]


def each(form, joint=""):
    return lambda data: joint.join(form.format(byte) for byte in data)


spaced, unpadded = each("{:02X}", " "), each("{:#x}", " ")
LOGS = {
    "plain": lambda q, r: f"{spaced(q)}\n{spaced(r)}\n",
    "packed": lambda q, r: f"{q.hex()}\n{r.hex()}\n",
    "one line": lambda q, r: f"{q.hex()} {r.hex()}\n",
    "C array": lambda q, r: f"{each('0x{:02X}', ', ')(q)},\n{each('0x{:02X}', ',')(r)}\n",
    "colons": lambda q, r: f"{q.hex(':')}\n{r.hex(':')}\n",
    "TX and RX": lambda q, r: f"TX: {spaced(q)}\nRX: {spaced(r)}\n",
    "a unit's own log": lambda q, r: f"RX: {spaced(q)}\nTX: {spaced(r)}\n",
    "an echo": lambda q, r: f"TX: {spaced(q)}\nRX: {spaced(q)}\nRX: {spaced(r)}\n",
    "Modbus Poll": lambda q, r: f"000004-Tx:{spaced(q)}\r\n000005-Rx:{spaced(r)}\r\n",
    "newer Modbus Poll": lambda q, r: f"Tx:000104-{spaced(q)}\nRx:000105-{spaced(r)}\n",
    "mbpoll": lambda q, r: (f"-- Polling slave 1...\n{each('[{:02X}]')(q)}\n"
                            f"Waiting for a confirmation...\n{each('<{:02X}>')(r)}\n[24]: \t274\n"),
    "pymodbus": lambda q, r: (f"DEBUG:pymodbus.transaction:SEND: {unpadded(q)}\n"
                              f"DEBUG:pymodbus.transaction:RECV: {unpadded(r)}\n"
                              f"DEBUG:pymodbus.framer:Processing: {unpadded(r)}\n"),
    "pymodbus in chunks": lambda q, r: (f"DEBUG base:91 send: {unpadded(q)}\n"
                                        f"DEBUG base:72 recv: {unpadded(r[:1])} old_data: "
                                        f" addr=None\n"
                                        f"DEBUG base:72 recv: {unpadded(r[1:])} old_data: 0x1\n"
                                        f"DEBUG base:9 RECV: {unpadded(r)}\n"),
    "ESPHome": lambda q, r: (f"[16:54:22][V][modbus:199]: Modbus write: {q.hex('.')} (8)\n"
                             f"\x1b[0;36m[16:54:22][D][uart_debug:114]: >>> {q.hex(':')}\x1b[0m\n"
                             f"[16:54:22][D][uart_debug:114]: <<< {r[:5].hex('.')}\n"
                             f"[16:54:22][D][uart_debug:114]: <<< {r[5:].hex('.')}\n"),
    "QModMaster": lambda q, r: ("Sys > 14:32:05:001 - Connecting to IP : 10.0.0.5:502 OK\n"
                                f"[RTU]>Tx > 14:32:05:052 - {q.hex(' ').replace(' ', '  ')}  \n"
                                f"[RTU]>Rx > 14:32:05:081 - {r.hex(' ').replace(' ', '  ')}  \n"),
    "dated": lambda q,
    r: f"2026-03-01 10:00:00,120 {spaced(q)}\n[2026-03-01T10:00:01] {spaced(r)}\n",
}


@pytest.mark.parametrize("form", LOGS)
@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_every_form_of_log(db, fleetlog, form, framing):
    sent = [FIRST, SECOND, SECOND]
    if framing == "tcp":
        sent = [(tcp(q[:-2], n), tcp(r[:-2], n)) for n, (q, r) in enumerate(sent, 1)]
    text = "".join(LOGS[form](*pair) for pair in sent)
    assert take(fleetlog, text, *START, "--time-zone", "UTC")["stored"] >= 3
    assert [frame for frame in frames(db) if frame[2] == "ok"] == [(*pair, "ok") for pair in sent]
    assert len(frames(db)) == 3 or (form, framing) == ("an echo", "tcp")
    assert db.column("SELECT battery_voltage FROM fleetlog.hgm6100n WHERE battery_voltage > 0"
                     " ORDER BY time") == [27.4, 27.5, 27.5]
    assert take(fleetlog, text, *START, "--time-zone", "UTC")["stored"] == 0


@pytest.mark.parametrize("form", ["Modbus Poll", "ESPHome"])
def test_a_log_without_dates_asks_for_start(db, fleetlog, form):
    error = fleetlog("import", fleetlog.write("log.txt", LOGS[form](*FIRST)), *DEVICE,
                     expect=2).stderr
    assert "--start" in error and frames(db) == []


def test_polls_without_times_are_an_interval_apart(db, fleetlog):
    take(fleetlog, "".join(LOGS["plain"](*pair) for pair in [FIRST, exchange(34, [9]), SECOND]),
         *START, "--interval", "10s")
    assert db.rows("SELECT time::text, battery_voltage, engine_status_code FROM fleetlog.hgm6100n"
                   " ORDER BY time") == [("2026-03-01 11:00:00+00", 27.4, 9),
                                         ("2026-03-01 11:00:10+00", 27.5, None)]


def test_times_of_day_cross_midnight_in_the_sites_zone(db, fleetlog):
    fleetlog.load({"device": "d", "profile": "hgm6100n", "time_zone": "asia/kathmandu"})
    take(fleetlog, "".join(f"{time} TX: {spaced(FIRST[0])}\nRX: {spaced(FIRST[1])}\n"
                           for time in ["23:59:58.250", "00:00:03.500"]), "--start", "2026-03-01")
    assert times(db) == ["2026-03-01 18:14:58.250", "2026-03-01 18:15:03.500"]


@pytest.mark.parametrize("prefix, words", [("03/04/2026 10:00:00", "--date-order"),
                                           ("2026-03-04 10:00:00", "--time-zone")])
def test_an_ambiguous_time_is_refused_until_told(db, fleetlog, prefix, words):
    text = f"{prefix} TX: {spaced(FIRST[0])}\n{prefix} RX: {spaced(FIRST[1])}\n"
    error = fleetlog("import", fleetlog.write("log.txt", text), *DEVICE, expect=2).stderr
    assert "log.txt:1" in error and words in error
    take(fleetlog, text, "--date-order", "mdy", "--time-zone", "America/Chicago")
    assert times(db) == [str(datetime(2026, 3, 4, 16))]


@pytest.mark.parametrize("form", ["plain", "TX and RX"])
def test_faults_are_kept_and_counted(db, fleetlog, form):
    request, reply = FIRST
    damaged_request, damaged_reply = request[:-1] + b"\0", reply[:4] + b"\xee" + reply[5:]
    text = "".join(LOGS[form](*pair) for pair in [
        (request, damaged_reply), (request, reply[:5]), (request, b""),
        (request, rtu(b"\x01\x83\x02")), (damaged_request, reply), FIRST])
    summary = take(fleetlog, text.replace("RX: \n", "") + "the cable was loose\n", *START)
    assert frames(db) == [
        (request, damaged_reply, "bad_crc"), (request, reply[:5], "partial"),
        (request, None, "timeout"), (request, rtu(b"\x01\x83\x02"), "exception"),
        (damaged_request, None, "bad_request"), (None, reply, "unpaired"), (*FIRST, "ok")]
    assert [summary[key] for key in ("stored", "damaged", "unpaired", "not_understood")] == [
        7, 3, 2, 1]


def test_order_tells_a_bms_reply_from_a_request(db, fleetlog):
    text = "01 03 00 64 00 01 C5 D5\n01 03 00 02 00 78 E4 28\n" * 2
    fleetlog("import", fleetlog.write("log", text), *START, "--device", "b", "--profile", "bms_rtu")
    assert db.column("SELECT battery_voltage FROM fleetlog.bms_rtu") == [12, 12]


def test_a_logs_units_find_their_devices_on_a_link(db, fleetlog):
    fleetlog.load(*[{"device": f"u{unit}", "profile": "hgm6100n", "link": "rtu:///dev/ttyS0",
                     "unit": unit} for unit in (1, 2)])
    log = fleetlog.write("log", "".join(LOGS["plain"](rtu(read_body(unit, 3, 24, 1)),
                                                      rtu(values_body(unit, 3, [unit])))
                                        for unit in (1, 2)))
    error = fleetlog("import", log, *START, expect=2).stderr
    assert "unit 1" in error and "unit 2" in error and "--link" in error
    fleetlog("import", log, *START, "--link", "rtu:///dev/ttyS0")
    assert db.rows("SELECT device, battery_voltage FROM fleetlog.hgm6100n ORDER BY 1") == [
        ("u1", 0.1), ("u2", 0.2)]


def test_the_log_of_the_real_mbpoll(db, fleetlog):
    port = free_port()
    fleetlog.simulate(f"tcp://127.0.0.1:{port}", "--speed", 0)
    log = subprocess.run(["mbpoll", "-v", "-1", "-0", "-r", "24", "-p", str(port), "127.0.0.1"],
                         capture_output=True, text=True, check=True).stdout
    take(fleetlog, log, *START)
    assert db.value("SELECT round(battery_voltage * 10)::text FROM fleetlog.hgm6100n") == (
        log.split("[24]:")[1].split()[0])


def test_the_seplos_log(db, fleetlog, captures):
    summary = take(fleetlog, (captures / "seplos-v3-frames.txt").read_text(), *START)
    assert [summary[key] for key in ("stored", "damaged", "unpaired", "not_understood")] == [
        22, 0, 0, 0]
    assert db.rows("SELECT outcome, count(*), bool_and(fleetlog.crc_ok(response)), min(unit)"
                   " FROM fleetlog.frame GROUP BY 1 ORDER BY 1") == [
        ("exception", 6, True, 0), ("ok", 16, True, 0)]
