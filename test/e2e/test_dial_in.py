"""Cellular modems that call the poller."""
import socket
import time

import pytest

from support.frames import words
from support.program import wait_for
from support.wire import free_port


@pytest.fixture
def port():
    return free_port()


def link(port, name="LOGIN:1001", settings=""):
    return f"dial-in://127.0.0.1:{port}?id={name}{settings}"


def call(port):
    def attempt():
        try:
            return socket.create_connection(("127.0.0.1", port), timeout=20)
        except ConnectionRefusedError:
            return None
    return wait_for(attempt)


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionResetError:
        return True


def test_modems_on_one_port_are_each_their_own_link(rig, new_device, port):
    rig.start("", {"device": "d", "link": link(port)},
              {"device": "e", "link": link(port, "LOGIN:1002", "&framing=tcp")},
              {"device": "f", "link": link(port, "%00%FF%26mac")})
    new_device(lambda request: request.reply([2]), "tcp").dial(port, b"LOGIN:1002")
    new_device(lambda request: request.reply([1])).dial(port, b"LOGIN:1001")
    new_device(lambda request: request.reply([3])).dial(port, b"\0\xff&mac")
    for value, device in enumerate("def", 1):
        rig.wait_for_values(3, device=device)
        assert set(rig.values(device=device)) == {value}


@pytest.mark.parametrize("greeting", [
    [b"LOG", b"IN:1", b"001"], [b"LOGIN:1001www.usr.cn"], [b"www.usr.cnLOGIN:10", b"01"],
    [b"LOGIN:1001,csq=17\r\n"]])
def test_a_name_is_recognised_however_it_comes(rig, new_device, port, greeting):
    rig.start(link(port))
    new_device().dial(port, *greeting)
    rig.wait_for_values(1)


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_names_and_heartbeats_are_skipped_between_frames_only(rig, new_device, port, framing):
    text = b"www.usr.cn"
    rig.fleetlog.load_profile("texts", "name,table,address,type,length\na,holding,0,text,5\n")
    rig.start(link(port, settings=f"&framing={framing}"), profile="texts")
    new_device(lambda request: text + b"LOGIN:1001" + request.reply(words(text)),
               framing).dial(port, b"LOGIN:1001")
    rig.wait_for_values(3)
    good = [frame for frame in rig.frames() if frame["outcome"] != "link_down"]
    assert {(frame["outcome"], frame["stray"]) for frame in good} == {("ok", text + b"LOGIN:1001")}
    assert set(rig.db.column("SELECT a FROM fleetlog.texts WHERE a IS NOT NULL")) == {"www.usr.cn"}


@pytest.mark.parametrize("cut", [-20, -3])
def test_a_name_inside_a_reply_with_no_crc_gives_no_value(rig, new_device, port, cut):
    rig.start(link(port, settings="&framing=tcp"), profile="bms_rtu")
    new_device(lambda request: request.reply()[:cut] + b"LOGIN:1001" + request.reply()[cut:],
               "tcp").dial(port, b"LOGIN:1001")
    wait_for(lambda: "ambiguous" in rig.outcomes())
    assert rig.values("battery_voltage") == []


def test_a_new_call_replaces_the_old_and_flapping_is_reported(rig, new_device, port):
    poller = rig.start(link(port))
    lines = []
    for value in range(1, 5):
        modem = new_device(lambda request, value=value: request.reply([value]))
        lines.append(modem.dial(port, b"LOGIN:1001"))
        wait_for(lambda: value in rig.values())
    assert [line.open for line in lines] == [False, False, False, True]
    rig.wait_for_cause("flapping")
    assert "flapping" in poller.log()


def test_strangers_are_turned_away_and_shown_escaped(rig, port):
    poller = rig.start(link(port))
    with call(port) as mute, call(port) as unknown, call(port) as talker:
        began = time.monotonic()
        unknown.sendall(b"LOGIN:9\x1b[2J\n\xff")
        talker.sendall(b"x" * 2000)
        assert is_closed(talker) and time.monotonic() - began < 8
        assert is_closed(mute) and is_closed(unknown)
    wait_for(lambda: r'"LOGIN:9\x1B[2J\x0A\xFF"' in rig.fleetlog("status").stdout)
    assert "sent nothing" in rig.fleetlog("status").stdout and "\x1b" not in poller.log()
    assert "not called" in rig.wait_for_cause("link down")["detail"]


def test_a_crowd_of_strangers_is_capped_and_keeps_no_modem_out(rig, new_device, port):
    rig.start(link(port))
    crowd = [call(port) for _ in range(300)]
    crowd[0].settimeout(5)
    assert is_closed(crowd[0])
    new_device().dial(port, b"LOGIN:1001")
    rig.wait_for_values(1, seconds=8)
    for connection in crowd:
        connection.close()


def test_it_listens_only_where_and_while_the_fleet_says(rig, port):
    def listens(address):
        with socket.socket() as probe:
            return probe.connect_ex((address, port)) == 0

    rig.start(link(port))
    wait_for(lambda: listens("127.0.0.1"))
    assert not listens("127.0.0.2")
    rig.db.run("UPDATE fleetlog.device SET enabled = false")
    wait_for(lambda: not listens("127.0.0.1"))


def test_load_refuses_names_that_cannot_be_told_apart(fleetlog, port):
    error = fleetlog.load({"device": "d", "profile": "hgm6100n", "link": link(port)},
                          {"device": "e", "profile": "hgm6100n", "link": link(port, "LOGIN:100")},
                          expect=2).stderr
    assert "fleet.csv:2" in error and "cannot be told apart" in error
