"""Replies that come late, in pieces, among noise, or not as asked."""
import threading
import time

import pytest

from support.frames import QA, RA, rtu, values_body
from support.program import wait_for

A, B = 0x1111, 0x1111 + 1000


def in_pieces(request, data, size=1, pause=0.003):
    for at in range(0, len(data), size):
        request.send(data[at:at + size])
        time.sleep(pause)


def test_tcp_late_reply_in_one_segment_with_the_next(rig, new_device):
    def handler(request):
        if request.number == 1:
            return device.requests[0].reply() + request.reply()

    device = new_device(handler, framing="tcp").listen()
    frames = rig.once(device.link, profile="two", timeout="300ms", retries=0)
    assert [(frame["outcome"], frame["address"]) for frame in frames] == [
        ("timeout", 0), ("late", 0), ("ok", 1000)]
    assert frames[1]["response"] == device.requests[0].reply()
    assert (rig.values("a"), rig.values("b")) == ([], [B])


@pytest.mark.parametrize("timeouts", [1.5, 2.5, 4.5, 8])
@pytest.mark.parametrize("drops_requests", [False, True])
def test_rtu_late_reply_never_answers_the_next_request(rig, rtu_device, timeouts, drops_requests):
    def handler(request):
        late_at = device.requests[0].time + 0.2 * timeouts
        if request.number == 0 and drops_requests:
            threading.Timer(0.2 * timeouts, request.send, [RA]).start()
        elif request.number == 0:
            time.sleep(0.2 * timeouts)
            return RA
        elif not drops_requests or request.time > late_at:
            return request.reply()

    device = rtu_device(handler)
    poller = rig.start(device.link, profile="two", timeout="200ms", retries=0)
    rig.wait_for_values(3, "b")
    poller.stop()
    assert (set(rig.values("a")), set(rig.values("b"))) == ({A}, {B})
    assert (QA, RA) in [(frame["request"], frame["response"]) for frame in rig.frames()
                        if frame["outcome"] == "late"]


def test_a_late_exception_does_not_answer_the_next_request(rig, new_device):
    def handler(request):
        if request.number == 1:
            request.send(device.requests[0].exception(2))
            time.sleep(0.05)
        return request.reply() if request.number > 0 else None

    device = new_device(handler).listen()
    rig.fleetlog.load_profile("uneven", "name,table,address,type\na,holding,0,u32\n"
                                        "b,holding,1000,u16\n")
    rig.once(device.link, profile="uneven", timeout="400ms", retries=0)
    assert rig.outcomes() == ["timeout", "ok"] and rig.values("b") == [B]


def test_a_device_that_ignores_other_reads_is_asked_again_in_the_end(rig, new_device):
    device = new_device(lambda request: RA if request.raw == QA and request.number else None)
    rig.start(device.listen().link, timeout="100ms", retries=0)
    rig.wait_for_values(1, seconds=30)


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
@pytest.mark.parametrize("setting, values", [("", []), (8, []), (9, [A]), ("any", [A])])
def test_another_unit_id_needs_a_setting(rig, new_device, framing, setting, values):
    device = new_device(lambda request: request.reply(unit=9), framing).listen()
    [frame] = rig.once(device.link, timeout="300ms", retries=0, reply_unit=setting)
    assert rig.values() == values
    assert (frame["outcome"], frame["response"]) == (
        "ok" if values else "wrong_unit", device.requests[0].reply(unit=9))


@pytest.mark.parametrize("size", [1, 3, 99])
def test_an_echo_before_the_reply(rig, rtu_device, size):
    device = rtu_device(lambda request: in_pieces(request, QA + RA, size))
    [frame] = rig.once(device.link)
    assert (rig.values(), frame["response"], frame["stray"]) == ([A], RA, QA)


def test_an_echo_that_looks_like_a_reply_is_not_one(rig, rtu_device):
    rig.fleetlog.load_profile("coils",
                              "name,table,address,type\na,coil,768,bool\nz,coil,791,bool\n")
    [frame] = rig.once(rtu_device(lambda request: request.raw).link, profile="coils",
                       timeout="200ms", retries=0)
    assert frame["request"][2] == 3 and len(frame["request"]) == 8
    assert (frame["outcome"], frame["stray"]) == ("timeout", frame["request"])


OTHER_UNIT = rtu(values_body(2, 3, [0x2222]))
# Another unit's data may hold what looks like our reply.
DISGUISED = rtu(b"\x02\x03\x08" + rtu(values_body(1, 3, [0x6666])) + b"\0")


@pytest.mark.parametrize("before, after", [
    (b"\0", b""), (b"\xff\xfe", b"\0"), (b"www.usr.cn", b"www.usr.cn"), (b"\x01\x03\x02", b""),
    (b"\x01\x03\xf0", b""), (OTHER_UNIT, OTHER_UNIT), (RA[:-1] + b"\0", b""), (DISGUISED, b"")])
@pytest.mark.parametrize("reply", [RA, rtu(b"\x01\x83\x04")])
def test_the_true_reply_among_noise(rig, new_device, before, after, reply):
    device = new_device(lambda request: before + reply + after).listen()
    [frame] = rig.once(device.link, timeout="300ms", retries=0)
    assert (frame["response"], frame["stray"]) == (reply, before + after)
    assert rig.values() == ([A] if reply == RA else [])


def test_a_disguised_reply_that_comes_byte_by_byte(rig, rtu_device):
    rig.once(rtu_device(lambda request: in_pieces(request, DISGUISED + RA)).link)
    assert rig.values() == [A]


def test_stray_bytes_are_bounded_and_counted(rig, new_device):
    [frame] = rig.once(new_device(lambda request: b"#" * 20000 + RA).listen().link)
    assert (frame["outcome"], frame["stray"], frame["stray_count"]) == ("ok", b"#" * 256, 20000)


def test_a_pause_inside_the_reply(rig, rtu_device):
    def handler(request):
        request.send(RA[:3])
        time.sleep(0.3)
        return RA[3:]

    [frame] = rig.once(rtu_device(handler).link)
    assert (frame["outcome"], frame["response"], frame["stray"]) == ("ok", RA, None)
    assert frame["latency_ms"] >= 300


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_a_reply_of_the_wrong_length_is_kept_and_not_decoded(rig, new_device, framing):
    device = new_device(lambda request: request.reply([1] * 40), framing).listen()
    rig.fleetlog.load_profile("coils", "name,table,address,type\na,coil,0,bool\nz,coil,13,bool\n")
    [frame] = rig.once(device.link, profile="coils", timeout="300ms", retries=0)
    assert (frame["quantity"], frame["outcome"], frame["response"], rig.values()) == (
        14, "bad_length", device.requests[0].reply([1] * 40), [])


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_a_cut_reply_is_kept_and_the_retry_is_read(rig, new_device, framing):
    device = new_device(lambda request: request.reply()[:None if request.number else -1], framing)
    frames = rig.once(device.listen().link, timeout="300ms")
    assert [frame["outcome"] for frame in frames] == ["partial", "ok"] and rig.values() == [A]
    assert frames[0]["response"] == device.requests[0].reply()[:-1]


@pytest.mark.parametrize("count_field", [b"\x00\x22", b"\x00\x11"])
def test_the_two_byte_count_of_a_bms(rig, rtu_device, count_field):
    reply = rtu(b"\x01\x03" + count_field + b"\x02\x00" * 17)
    rig.once(rtu_device(lambda request: in_pieces(request, reply, 2)).link, profile="bms_rtu")
    assert rig.values("battery_voltage") == [51.2]


@pytest.mark.parametrize("busy_for, outcomes", [(1, ["exception", "ok"]), (99, ["exception"] * 4)])
def test_busy_gets_a_bounded_retry_on_the_same_link(rig, new_device, busy_for, outcomes):
    device = new_device(lambda request: request.exception(6) if request.number < busy_for else RA)
    rig.once(device.listen().link)
    assert (rig.outcomes(), len(device.lines)) == (outcomes, 1)


@pytest.mark.parametrize("retries", [0, 3])
def test_retries_are_a_setting(rig, new_device, retries):
    device = new_device(lambda request: None).listen()
    rig.once(f"{device.link}?retries={retries}&timeout=50ms")
    assert [request.raw for request in device.requests] == [QA] * (retries + 1)


def sparse_profile(rig, addresses, kind="u16"):
    rig.fleetlog.load_profile("sparse", "name,table,address,type\n" + "".join(
        f"r{address},holding,{address},{kind}\n" for address in addresses))


def test_a_read_over_a_missing_register_is_split(rig, new_device):
    def handler(request):
        spans = range(request.address, request.address + request.count)
        return request.exception(2) if 4 in spans or 21 in spans else request.reply()

    device = new_device(handler).listen()
    sparse_profile(rig, [0, 1, 2, 6, 7, 20, 21, 22])
    poller = rig.start(device.link, profile="sparse", interval="100ms")
    rig.wait_for_values(40, "r0")
    health = rig.wait_for_cause("illegal address")
    poller.stop()
    first = rig.db.dicts("SELECT * FROM fleetlog.sparse ORDER BY time LIMIT 1")[0]
    assert [first[f"r{address}"] for address in (0, 2, 6, 7, 20, 21, 22)] == [
        A, A + 2, A + 6, A + 7, A + 20, None, A + 22]
    assert health["state"] == "degraded"
    assert len([request for request in device.requests if request.address == 21]) < 12


def test_a_read_cap_is_honoured_and_splits_no_value(rig, new_device):
    device = new_device(lambda request: request.exception(3) if request.count > 32
                        else request.reply()).listen()
    sparse_profile(rig, range(0, 99, 3), "u48")
    rig.once(device.link, profile="sparse", max_registers=32)
    assert rig.outcomes() == ["ok"] * 4
    assert rig.db.value("SELECT count(value) FROM fleetlog.reading") == 33


def test_a_read_cap_that_nobody_stated_is_found(rig, new_device):
    device = new_device(lambda request: request.exception(3) if request.count > 32
                        else request.reply()).listen()
    sparse_profile(rig, range(100))
    rig.once(device.link, profile="sparse")
    assert rig.db.value("SELECT count(value) FROM fleetlog.reading") == 100


def test_a_wrong_profile_does_not_write_a_row_every_interval(rig, new_device):
    device = new_device(lambda request: request.exception(2)).listen()
    poller = rig.start(device.link, profile="bms_rtu", interval="50ms")
    assert rig.wait_for_cause("illegal address")["state"] == "down"
    wait_for(lambda: time.monotonic() - device.requests[0].time > 4)
    poller.stop()
    assert rig.db.value("SELECT count(*) FROM fleetlog.poll") < 15


def test_a_read_that_the_device_ignores_does_not_hide_the_others(rig, new_device):
    device = new_device(lambda request: request.reply() if request.address else None, "tcp")
    rig.start(device.listen().link, profile="two", timeout="50ms")
    rig.wait_for_values(10, "b")
    assert "ignores" in rig.wait_for_cause("illegal address")["detail"]
