"""Buses, gateways, adapters and names that misbehave."""
import json
import os
import random
import time

import pytest

from support.program import wait_for
from support.wire import free_port


def units(count):
    return [{"device": f"u{unit}", "unit": unit} for unit in range(1, count + 1)]


def test_dead_units_back_off_and_return_while_live_ones_keep_their_interval(rig, rtu_device):
    dead = {2, 4, 6, 8, 10}
    device = rtu_device(lambda request: None if request.unit in dead else request.reply())
    rig.start(device.link, *units(10), interval="500ms", timeout="200ms")
    assert "other units" in rig.wait_for_cause("unit silent", "u10")["detail"]
    began = time.monotonic()
    time.sleep(8)
    asked = [request.unit for request in device.requests if began < request.time < began + 8]
    assert all(asked.count(unit) >= 15 for unit in (1, 3, 5, 7, 9)), asked
    assert all(asked.count(unit) <= 4 for unit in dead), asked
    dead.clear()
    for unit in 2, 10:
        rig.wait_for_values(1, device=f"u{unit}", seconds=35)
    assert len(device.lines) == 1


def test_fifteen_units_share_one_socket(rig, new_device):
    device = new_device(framing="tcp").listen()
    rig.once(device.link, *units(15))
    assert (len(device.lines), rig.db.value("SELECT count(a) FROM fleetlog.one")) == (1, 15)


@pytest.mark.parametrize("connect_delay", ["2100ms", ""])
def test_a_gateway_that_is_deaf_after_accepting(rig, new_device, connect_delay):
    device = new_device(lambda request: request.reply() if request.time - request.line.opened > 2
                        else None, "tcp").listen()
    rig.start(device.link, connect_delay=connect_delay, timeout="200ms")
    rig.wait_for_values(3)
    assert len(device.lines) == 1
    assert ("timeout" in rig.outcomes()) == (not connect_delay)


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
@pytest.mark.parametrize("when", ["idle", "after each reply", "as a request comes"])
def test_a_gateway_that_closes_sockets_loses_no_poll(rig, new_device, framing, when):
    def handler(request):
        is_first = [other.line for other in device.requests].count(request.line) == 1
        if when != "as a request comes" or is_first:
            request.send(request.reply())
        if when == "after each reply" or (when == "as a request comes" and not is_first):
            request.line.close()

    device = new_device(handler, framing).listen()
    device.idle_close = 0.15 if when == "idle" else 99
    rig.fleetlog.load_profile("uneven", "name,table,address,type\na,holding,0,u16\n"
                                        "b,holding,1000,u32\n")
    poller = rig.start(device.link, profile="uneven", interval="400ms")
    rig.wait_for_values(6)
    assert rig.db.row("SELECT state, cause FROM fleetlog.device_health") == ("ok", None)
    poller.stop()
    assert set(rig.outcomes()) == {"ok"} and len(device.lines) >= 6
    assert "warning" not in poller.log()


def test_a_gateway_that_hangs_up_on_everyone_is_not_hammered(rig, new_device):
    device = new_device().listen()
    device.idle_close = -1
    rig.start(device.link, interval="50ms")
    rig.wait_for_cause("link down")
    time.sleep(3)
    assert len(device.lines) < 12 and len(rig.outcomes()) < 15


def test_a_silent_socket_is_replaced(rig, new_device):
    device = new_device(lambda request: request.reply() if request.number < 2
                        or request.line is not device.lines[0] else None).listen()
    poller = rig.start(device.link, timeout="200ms")
    rig.wait_for_values(4)
    assert len(device.lines) == 2 and not device.lines[0].open
    assert device.lines[1].opened - device.requests[1].time < 10
    assert "reopening" in poller.log()


def test_a_link_that_is_down_backs_off_and_is_polled_as_soon_as_it_returns(rig, new_device):
    port = free_port()
    poller = rig.start(f"tcp://127.0.0.1:{port}", interval="50ms")
    assert rig.wait_for_cause("link down")["detail"] == "Connection refused"
    time.sleep(3)
    assert len(rig.outcomes()) < 10
    new_device(framing="tcp").listen(port)
    rig.wait_for_values(1, seconds=8)
    assert poller.log().count("down: Connection refused") == 1


def test_an_adapter_that_is_unplugged_and_returns(rig, new_device, tmp_path):
    def terminals():
        folder = f"/proc/{poller.pid}/fd"
        return [target for name in os.listdir(folder)
                if "/dev/pts" in (target := os.path.realpath(f"{folder}/{name}"))]

    first = new_device().plug_in(tmp_path / "tty")
    poller = rig.start(first.link)
    rig.wait_for_values(1)
    os.unlink(tmp_path / "tty")
    first.close()
    rig.wait_for_cause("link down")
    assert not terminals()
    new_device(lambda request: request.reply([7])).plug_in(tmp_path / "tty")
    wait_for(lambda: 7 in rig.values())
    assert len(terminals()) == 1


def test_a_serial_port_has_one_user(rig, new_device, offline, tmp_path):
    device = new_device().plug_in(tmp_path / "tty")
    rig.start(device.link)
    rig.wait_for_values(1)
    assert "in use" in offline("probe", device.link, "--profile", "hgm6100n", expect=1).stderr


def test_names_that_do_not_resolve_hold_up_no_other_link(rig, new_device, faults):
    device = new_device(framing="tcp").listen()
    poller = rig.start(f"tcp://here.test:{device.port}",
                       *[{"device": f"a{i}", "link": f"tcp://slow{i}.test"}
                         for i in range(12)],
                       {"device": "none", "link": "tcp://gone.test"},
                       {"device": "d", "link": f"tcp://here.test:{device.port}"},
                       {"device": "z", "link": "tcp://slowest.test"}, env=faults)
    rig.wait_for_values(5)
    assert "cannot resolve gone.test" in rig.wait_for_cause("link down", "none")["detail"]
    assert "has not resolved" in rig.wait_for_cause("link down", "z")["detail"]
    poller.stop()


@pytest.mark.parametrize("settings, least", [("baud=1200", 4 * 10 / 1200), ("gap=80ms", 0.08),
                                             ("baud=9600&parity=even&stop=2", 4 * 12 / 9600)])
def test_silence_before_each_request(rig, new_device, settings, least):
    gaps = []

    def handler(request):
        gaps.append(request.time - request.line.last_sent)
        return request.reply()

    rig.once(f"{new_device(handler).listen().link}?{settings}", *units(6))
    assert len(gaps) == 6 and min(gaps) >= least


def test_a_long_reply_on_a_slow_bus_gets_its_time_on_the_wire(rig, tmp_path):
    link = f"rtu://{tmp_path}/tty?baud=2400"
    rig.fleetlog.simulate(link, "--profile", "hgm6100n")
    frames = rig.once(link, profile="hgm6100n", timeout="400ms")
    assert [frame["outcome"] for frame in frames] == ["ok"] * 3 and frames[2]["latency_ms"] > 800


@pytest.mark.parametrize("damage", ["a bit", "all of it"])
def test_health_and_status_name_crc_errors(rig, rtu_device, damage):
    rng = random.Random(4)
    device = rtu_device(lambda request: request.reply()[:-1] + b"\0" if damage == "a bit"
                        else bytes(rng.choice(b"\x80\xf8\xe0\xfe") for _ in range(11)))
    rig.start(device.link, timeout="100ms")
    assert "baud" in rig.wait_for_cause("CRC errors")["detail"]
    [row] = json.loads(rig.fleetlog("status", "--format", "json").stdout)
    assert (row["device"], row["state"], row["cause"]) == ("d", "down", "CRC errors")


def test_a_unit_that_a_gateway_cannot_reach_is_silent(rig, new_device):
    rig.start(new_device(lambda request: request.exception(11), "tcp").listen().link)
    rig.wait_for_cause("unit silent")


def test_a_bus_that_is_too_slow_is_named_by_load_and_by_health(rig, tmp_path):
    link = f"rtu://{tmp_path}/tty?baud=19200"
    assert rig.load(link, profile="hgm6100n", interval="250ms").stderr == ""
    warning = rig.load(link, {"device": "e", "unit": 2}, profile="hgm6100n",
                       interval="250ms").stderr
    assert "fleet.csv:2" in warning and "too slow" in warning and "2 devices" in warning
    rig.fleetlog.simulate(rig.fleetlog.fleet_file(
        *[{"device": f"s{unit}", "profile": "hgm6100n", "link": link, "unit": unit}
          for unit in (1, 2)]))
    rig.fleetlog.start("run")
    rig.wait_for_cause("bus too slow")
    assert "bus too slow" in rig.fleetlog("status").stdout


def test_health_says_when_no_poller_runs(rig):
    rig.load("tcp://127.0.0.1:9")
    assert "fleetlog run" in rig.wait_for_cause("no poller")["detail"]
