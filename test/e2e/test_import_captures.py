"""pcap and pcapng."""
import json
import random
import subprocess

import pytest

from support import pcap
from support.frames import exchange, read_body, rtu, tcp, values_body
from support.pcap import Capture, Connection

DEVICE = ["--device", "d", "--profile", "hgm6100n"]


def voltage(raw, transaction=None, unit=1):
    if transaction is None:
        return exchange(24, [raw], unit=unit)
    return (tcp(read_body(unit, 3, 24, 1), transaction),
            tcp(values_body(unit, 3, [raw]), transaction))


def take(fleetlog, content, *options, expect=0):
    result = fleetlog("import", fleetlog.write("capture", content), "--format", "json", *options,
                      expect=expect)
    return json.loads(result.stdout)[0]


def voltages(db, device="d"):
    return db.column("SELECT round(value * 10)::int FROM fleetlog.reading WHERE device = %s"
                     " AND point = 'battery_voltage' ORDER BY time", device)


def pairs(db):
    return db.rows("SELECT request, response FROM fleetlog.frame ORDER BY sent_at, frame_number")


def tshark_count(path, display_filter):
    output = subprocess.run(["tshark", "-n", "-r", path, "-Y", display_filter, "-T", "fields", "-e",
                             "mbtcp.trans_id"], capture_output=True, text=True, check=True).stdout
    return len(output.replace(",", " ").split())


@pytest.mark.parametrize("link, vlans, hosts, form", [
    (pcap.ETHERNET, 0, "192.0.2.", "pcap"), (pcap.ETHERNET, 2, "192.0.2.", "pcapng"),
    (pcap.ETHERNET, 1, "2001:db8::", "pcap"), (pcap.COOKED, 0, "192.0.2.", "pcap"),
    (pcap.COOKED2, 0, "2001:db8::", "pcapng"), (pcap.RAW, 0, "192.0.2.", "pcap")])
@pytest.mark.parametrize("framing", ["tcp", "rtu+tcp"])
def test_every_link_layer_reaches_the_fleets_device(db, fleetlog, link, vlans, hosts, form,
                                                    framing):
    host = f"[{hosts}5]" if ":" in hosts else f"{hosts}5"
    fleetlog.load(*[{"device": name, "profile": "hgm6100n", "link": f"{framing}://{host}:4001",
                     "unit": unit} for name, unit in [("d", 1), ("e", 2)]])
    capture = Capture(link, vlans)
    connection = Connection(capture, (f"{hosts}5", 4001), (f"{hosts}1", 1025))
    for n, unit in enumerate([1, 2, 1]):
        connection.exchange(*voltage(270 + n, n if framing == "tcp" else None, unit))
    take(fleetlog, getattr(capture, form)())
    assert (voltages(db), voltages(db, "e")) == ([270, 272], [271])
    assert db.row("SELECT sent_at::text, latency_ms FROM fleetlog.frame ORDER BY 1 LIMIT 1") == (
        "2026-03-01 00:00:00.0045+00", 1.5)


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("seed", range(4))
def test_cut_repeated_and_reordered_segments(db, fleetlog, framing, seed):
    rng, capture = random.Random(seed), Capture()
    connection = Connection(capture)
    sent = [voltage(n, n if framing == "tcp" else None) for n in range(1, 80)]
    for pair in sent:
        for side, data in enumerate(pair):
            first, cut = len(capture.packets), rng.randrange(1, len(data))
            for part in [data[:cut], data[cut:]] if rng.random() < 0.5 else [data]:
                connection.send(side, part)
            times, packets = map(list, zip(*capture.packets[first:]))
            rng.shuffle(packets)
            capture.packets[first:] = zip(times, packets)
            if rng.random() < 0.3:
                capture.packets.append((capture.time, rng.choice(capture.packets[-6:])[1]))
    summary = take(fleetlog, capture.pcap(), *DEVICE)
    assert pairs(db) == sent and (summary["damaged"], summary["unpaired"]) == (0, 0)


def test_pipelined_requests_agree_with_tshark(db, fleetlog):
    capture = Capture()
    connection = Connection(capture)
    for n in range(0, 60, 3):
        batch = [voltage(n + i, n + i) for i in range(3)]
        connection.send(0, b"".join(request for request, _ in batch))
        connection.send(1, b"".join(reply for _, reply in reversed(batch[:2 + n % 2])))
    summary = take(fleetlog, capture.pcap(), *DEVICE)
    path = fleetlog.directory / "capture"
    assert summary["stored"] == tshark_count(path, "mbtcp && tcp.dstport == 502") == 60
    assert len(voltages(db)) == tshark_count(path, "mbtcp && tcp.srcport == 502") == 50
    assert db.value("SELECT bool_and(substr(request, 1, 2) = substr(response, 10, 2))"
                    " FROM fleetlog.frame")


@pytest.mark.parametrize("transaction", [None, 5])
def test_a_capture_that_starts_in_the_middle_of_a_reply(db, fleetlog, transaction):
    capture = Capture()
    connection = Connection(capture, ("192.0.2.5", 50000), ("192.0.2.1", 502), opener=None)
    connection.send(1, voltage(1, transaction)[1][4:])
    connection.send(1, voltage(2, transaction)[1])
    connection.exchange(*voltage(3, transaction))
    summary = take(fleetlog, capture.pcap(), *DEVICE)
    assert voltages(db) == [3] and summary["unpaired"] == 1


def test_a_modem_is_the_tcp_client_of_its_master(db, fleetlog):
    capture = Capture()
    connection = Connection(capture, opener=1)
    connection.send(1, b"LOGIN:1001")
    for n in 1, 2:
        request, reply = voltage(n)
        connection.exchange(request, b"www.usr.cn" + reply)
    take(fleetlog, capture.pcap(), *DEVICE)
    assert voltages(db) == [1, 2]


def test_nothing_is_paired_across_packets_that_the_capture_missed(db, fleetlog):
    capture = Capture()
    connection = Connection(capture)
    for pair in voltage(1), voltage(2), exchange(25, [999]), voltage(4):
        connection.exchange(*pair)
    del capture.packets[5:7]
    take(fleetlog, capture.pcap(), *DEVICE)
    assert voltages(db) == [1, 4]
    assert db.column("SELECT outcome FROM fleetlog.frame ORDER BY sent_at") == [
        "ok", "timeout", "unpaired", "ok"]


@pytest.mark.parametrize("frame", [rtu, tcp])
def test_writes_exceptions_and_faults_are_kept(db, fleetlog, frame):
    capture = Capture()
    connection = Connection(capture)
    for request, reply in [("01050003FF00", "01050003FF00"), ("010600E30002", "010600E30002"),
                           ("010F000000030105", "010F00000003"),
                           ("0110000000020400010002", "011000000002"), ("010313880001", "018302"),
                           ("012B0E0100", "012B0E01010000"), ("010400000003", None),
                           ("010300180002", "0103020112")]:
        connection.exchange(frame(bytes.fromhex(request)), reply and frame(bytes.fromhex(reply)))
    connection.exchange(frame(read_body(1, 3, 0, 4)), frame(values_body(1, 3, [1, 2, 3, 4]))[:-3])
    summary = take(fleetlog, capture.pcap(), *DEVICE)
    assert db.rows("SELECT function_code, outcome FROM fleetlog.frame ORDER BY sent_at") == [
        (5, "ok"), (6, "ok"), (15, "ok"), (16, "ok"), (3, "exception"), (43, "ok"), (4, "timeout"),
        (3, "bad_length"), (3, "partial")]
    assert [summary[key] for key in ("stored", "damaged", "unpaired")] == [9, 2, 1]
    assert db.value("SELECT count(*) FROM fleetlog.reading") == 0


def test_unknown_addresses_are_listed_and_can_be_picked(db, fleetlog):
    capture = Capture()
    Connection(capture).exchange(*voltage(1, 1, unit=3))
    Connection(capture, ("192.0.2.6", 1502)).exchange(*voltage(2, 1, unit=4))
    Connection(capture, ("192.0.2.7", 443)).exchange(random.Random(1).randbytes(1400), b"TLS")
    error = fleetlog("import", fleetlog.write("capture", capture.pcap()), expect=2).stderr
    assert "tcp://192.0.2.5:502 unit 3" in error and "tcp://192.0.2.6:1502 unit 4" in error
    assert "--device" in error and "192.0.2.7" not in error
    assert take(fleetlog, capture.pcap(), *DEVICE, "--link",
                "tcp://192.0.2.6:1502")["left_out"] == 1
    assert voltages(db) == [2]


def test_overlapping_captures_add_no_duplicate(db, fleetlog):
    capture = Capture()
    connection = Connection(capture, opener=None)
    for n in range(30):
        connection.exchange(*exchange(20 + n % 3 * 4, [n] * (1 + n % 3)))
    whole = capture.packets
    capture.packets = whole[:28]
    take(fleetlog, capture.pcap(), *DEVICE)
    capture.packets = whole[8:]
    summary = take(fleetlog, capture.pcap(), *DEVICE)
    assert (summary["already_present"], summary["stored"], len(pairs(db))) == (10, 16, 30)


def test_a_cut_file_gives_what_it_has_and_says_so(db, fleetlog):
    capture = Capture()
    connection = Connection(capture)
    for n in range(5):
        connection.exchange(*voltage(n, n))
    error = fleetlog("import", fleetlog.write("cut", capture.pcap()[:-9]), *DEVICE, expect=2).stderr
    assert "cut short" in error and voltages(db) == [0, 1, 2, 3]
    take(fleetlog, capture.pcap(), *DEVICE)
    assert len(pairs(db)) == 5


def test_packets_cut_by_the_snap_length_give_no_value(db, fleetlog):
    capture = Capture()
    connection = Connection(capture)
    for n in range(3):
        connection.exchange(tcp(read_body(1, 3, 0, 40), n), tcp(values_body(1, 3, [n] * 40), n))
    assert take(fleetlog, capture.pcap(snap=96), *DEVICE)["damaged"] == 3 and voltages(db) == []


def test_too_many_open_connections_are_refused(fleetlog):
    capture = Capture()
    for port in range(20001):
        capture.add(("192.0.2.1", port), ("192.0.2.5", 502), 0, 0, pcap.SYN, b"")
    error = fleetlog("import", fleetlog.write("flood", capture.pcap()), expect=2).stderr
    assert "limit of 20000" in error


def test_the_plc4x_capture(db, fleetlog, captures):
    path = captures / "plc4x-manual-test-capture.pcapng"
    answers = {"3,u32": 4242442424, "9,i16": -42, "11,i16": -2424, "12,u16": 42424,
               "13,i32": -242442424, "17,i64": -4242442424242424242,
               "21,u64": 4242442424242424242, "25,f32": 3.141593, "27,f64": 2.71828182846}
    fleetlog.load_profile("plc", "name,table,address,type\n" + "".join(
        f"p{i},holding,{place}\n" for i, place in enumerate(answers)))
    summary = take(fleetlog, path.read_bytes(), "--device", "d", "--profile", "plc")
    assert summary["stored"] == 1515 == tshark_count(path, "modbus && tcp.dstport == 502")
    assert [db.value(f"SELECT DISTINCT p{i} FROM fleetlog.plc WHERE p{i} IS NOT NULL")
            for i in range(len(answers))] == list(answers.values())
