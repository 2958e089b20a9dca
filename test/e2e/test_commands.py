"""Commands and settings: what reaches the wire, and how often."""
import json
import os
import pty
import signal
import socket
import struct
import subprocess
import time

import psycopg2
import pytest

from support.frames import rtu
from support.peers import mbpoll, start_pymodbus
from support.program import FLEETLOG, wait_for
from support.wire import free_port

AUTO_MODE = bytes.fromhex("01 05 00 03 00 FF 7D 8A")
OWN = """name,table,address,type,scale,order,length,value,writable,min,max,confirm
lamp,coil,3,bool,,,,,yes,,,
light,coil,3,command,,,,0xFF00,,,,lamp
reset,holding,9,command,,,,0x55AA,,,,
limit,holding,1,i16,0.1,,,,yes,-20,50,
total,holding,2,u32,,CDAB,,,yes,,,
ratio,holding,4,f32,,,,,yes,0,10,
tag,holding,6,text,,,2,,yes,,,
"""


class Plant:
    """Keeps what is written to it. `on_write` may replace the reply to a write."""

    def __init__(self, registers=None, echo=False):
        self.registers, self.coils = dict(registers or {}), {}
        self.echo, self.writes, self.on_write = echo, [], None

    def __call__(self, request):
        if self.echo:
            request.send(request.raw)
        if request.function <= 4:
            table = self.coils if request.function <= 2 else self.registers
            return request.reply([table.get(request.address + i, 0) for i in range(request.count)])
        self.writes.append(request.raw)
        if self.on_write:
            return self.on_write(request)
        if request.function == 6:
            self.registers[request.address] = request.count
        elif request.address == 3:
            self.coils[41] = 1
        return request.raw


def charger():
    return Plant({2005: 2700, 2010: 2560, 2013: 2200})


def load(rig, link, profile="hgm6100n", **columns):
    rig.load(link, **{"profile": profile, "allow_commands": "yes", "timeout": "400ms", **columns})


def start(rig, link, profile="hgm6100n", **columns):
    load(rig, link, profile, **columns)
    return rig.fleetlog.start("run", "--allow-commands")


def send(rig, command="auto_mode"):
    return rig.db.value("SELECT fleetlog.send_command('d', %s)", command)


def change(rig, point, value):
    return rig.db.value("SELECT fleetlog.write_setting('d', %s, %s)", point, value)


def ending(rig, number):
    return wait_for(lambda: rig.db.dicts("SELECT * FROM fleetlog.command WHERE id = %s AND outcome"
                                         " NOT IN ('queued', 'sending')", number), 40)[0]


def set_expiry(rig, expiry):
    rig.db.run("UPDATE fleetlog.setting SET value = %s WHERE name = 'command_expiry'", expiry)


def let_polls_pass(device):
    seen = len(device.requests)
    wait_for(lambda: len(device.requests) > seen + 20, 40)


def test_auto_mode_is_the_documented_frame_and_is_confirmed(rig, rtu_device):
    plant = Plant()
    start(rig, rtu_device(plant).link, interval="1h")
    row = ending(rig, send(rig))
    assert plant.writes == [AUTO_MODE]
    assert (row["outcome"], row["request"], row["response"]) == ("confirmed", AUTO_MODE, AUTO_MODE)
    assert row["requested_by"] == "postgres"
    assert row["requested_at"] <= row["sent_at"] <= row["finished_at"]


def test_a_device_can_take_the_standard_coil_value(rig, new_device):
    plant = Plant()
    load(rig, new_device(plant).listen().link, coil_on="FF00")
    number = send(rig, "start")
    rig.fleetlog("run", "--once", "--allow-commands")
    assert plant.writes == [rtu(bytes.fromhex("01 05 00 00 FF 00"))]
    assert ending(rig, number)["outcome"] == "acknowledged"


def test_without_all_three_permissions_only_reads_reach_the_wire(rig, new_device):
    device = new_device(Plant()).listen()
    poller = start(rig, device.link, allow_commands="no")
    with pytest.raises(psycopg2.Error, match="does not allow commands"):
        send(rig)
    rig.db.run("UPDATE fleetlog.device SET allow_commands = true")
    rig.db.run(f"CREATE ROLE {rig.db.name}_reader LOGIN IN ROLE fleetlog_reader")
    refusal = rig.fleetlog("send", "d", "start", env={"PGUSER": f"{rig.db.name}_reader"}, expect=1)
    assert "fleetlog_operator" in refusal.stderr
    let_polls_pass(device)
    poller.stop()
    rig.fleetlog.start("run")
    assert "without --allow-commands" in rig.fleetlog("send", "d", "start", expect=1).stdout
    let_polls_pass(device)
    assert {request.function for request in device.requests} == {1, 3}


@pytest.mark.parametrize("columns, reason", [
    ({"link": "rtu+tcp://127.0.0.1:9?mode=listen"}, "listen-only"), ({"unit": 0}, "broadcast"),
    ({"link": ""}, "no link"), ({"enabled": "no"}, "disabled")])
def test_some_devices_are_never_written_to(rig, columns, reason):
    load(rig, **{"link": "rtu+tcp://127.0.0.1:9", **columns})
    with pytest.raises(psycopg2.Error, match=reason):
        send(rig)


@pytest.mark.parametrize("point, value, reason", [
    ("float_voltage", 32.01, "at most 32 V"), ("float_voltage", 19, "at least 20 V"),
    ("float_voltage", 27.005, "steps of 0.01"), ("float_voltage", "27 volts", "no value"),
    ("float_voltage", float("nan"), "no value"), ("battery_voltage", 24, "read-only"),
    ("flot_voltage", 27, 'mean "float_voltage"'), ("description", "x" * 41, "at most 40"),
    ("description", "é", "ASCII"), ("trickle_enabled", 2, "2"), ("float_voltage", None, "NULL"),
    ("auto_boost_voltage", 27, "below float_voltage, which is 27"),
    ("float_voltage", 25.6, "above auto_boost_voltage"), ("trickle_voltage", 26, "below auto_b"),
    ("modbus_address", 11, "override.*stop answering as unit 1"),
    ("baud_rate", "19200bps", "override.*every other device")])
def test_bad_values_are_refused_with_the_reason(rig, new_device, point, value, reason):
    load(rig, new_device(charger()).listen().link, "bacm2420a")
    rig.fleetlog("run", "--once")
    with pytest.raises(psycopg2.Error, match=reason):
        change(rig, point, value)
    assert rig.db.rows("SELECT FROM fleetlog.command") == []


def test_settings_are_written_in_order_and_read_back(rig, rtu_device):
    plant = charger()
    start(rig, rtu_device(plant).link, "bacm2420a")
    numbers = [change(rig, "float_voltage", 28.1), change(rig, "auto_boost_voltage", 27.5),
               change(rig, "trickle_enabled", True), change(rig, "description", "Bay 'A'")]
    assert [ending(rig, number)["outcome"] for number in numbers] == ["confirmed"] * 4
    text = struct.unpack(">20H", b"Bay 'A'".ljust(40, b"\0"))
    expected = [(2005, 2810), (2010, 2750), (2012, 1), *enumerate(text, 2034)]
    assert plant.writes == [rtu(struct.pack(">BBHH", 1, 6, *pair)) for pair in expected]
    assert len(ending(rig, numbers[-1])["requests"]) == 20
    wait_for(lambda: 28.1 in rig.values("float_voltage"))


def test_the_rules_are_checked_against_the_device_itself(rig, new_device):
    plant = charger()
    start(rig, new_device(plant).listen().link, "bacm2420a")
    rig.wait_for_values(1, "float_voltage")
    plant.registers[2005] = 2600
    row = ending(rig, change(rig, "auto_boost_voltage", 26.5))
    assert (row["outcome"], plant.writes) == ("refused", [])
    assert "which is 26" in row["detail"]


def test_a_new_address_needs_an_override_and_says_what_follows(rig, new_device):
    plant = charger()
    start(rig, new_device(plant).listen().link, "bacm2420a")
    result = rig.fleetlog("send", "d", "modbus_address", 11, "--override", "--format", "json")
    assert json.loads(result.stdout)[0]["outcome"] == "acknowledged"
    assert "set to 11" in result.stderr and plant.registers[2032] == 11


@pytest.mark.parametrize("reply, outcome", [
    (lambda request: None, "unknown"), (lambda request: request.line.close(), "unknown"),
    (lambda request: request.raw[:-1] + b"\0", "unknown"),
    (lambda request: request.exception(11), "unknown"),
    (lambda request: request.exception(6), "rejected"),
    (lambda request: request.raw, "unconfirmed")],
    ids=["timeout", "hang-up", "damage", "gateway", "busy", "no effect"])
def test_a_write_that_fails_is_never_repeated(rig, new_device, reply, outcome):
    plant = Plant()
    plant.on_write = reply
    device = new_device(plant).listen()
    start(rig, device.link, retries=3)
    assert ending(rig, send(rig))["outcome"] == outcome
    let_polls_pass(device)
    assert plant.writes == [AUTO_MODE]


@pytest.mark.parametrize("answers", [True, False])
def test_an_echo_is_no_confirmation(rig, rtu_device, answers):
    plant = Plant(echo=True)
    plant.coils[41] = 1
    plant.on_write = None if answers else lambda request: None
    load(rig, rtu_device(plant).link)
    number = send(rig)
    rig.fleetlog.start("run", "--allow-commands")
    assert ending(rig, number)["outcome"] == ("confirmed" if answers else "unknown")


@pytest.mark.parametrize("successor", ["restart", "standby"])
def test_a_killed_poller_leaves_it_unknown(rig, new_device, successor):
    plant = Plant()
    device = new_device(plant).listen()
    set_expiry(rig, "1 hour")
    poller = start(rig, device.link)
    rig.wait_for_values(1, "battery_voltage")
    if successor == "standby":
        rig.fleetlog.start("run", "--allow-commands", "--state-dir",
                           "b").wait_for_log("standing by")
    plant.on_write = lambda request: poller.kill()
    number = send(rig)
    wait_for(lambda: poller.process.poll() is not None)
    if successor == "restart":
        rig.fleetlog.start("run", "--allow-commands")
    assert ending(rig, number)["outcome"] == "unknown"
    let_polls_pass(device)
    assert plant.writes == [AUTO_MODE]


@pytest.mark.parametrize("absent", ["site", "poller"])
def test_a_command_expires(rig, new_device, absent):
    plant, port = Plant(), free_port()
    set_expiry(rig, "3 seconds")
    (start if absent == "site" else load)(rig, f"rtu+tcp://127.0.0.1:{port}")
    assert ending(rig, send(rig))["outcome"] == "expired"
    device = new_device(plant).listen(port)
    if absent == "poller":
        rig.fleetlog.start("run", "--allow-commands")
    let_polls_pass(device)
    assert plant.writes == []


def test_a_command_does_not_follow_its_device_to_another_unit(rig, new_device):
    plant = Plant()
    load(rig, new_device(plant).listen().link)
    number = send(rig)
    rig.db.run("UPDATE fleetlog.device SET unit = 2")
    rig.fleetlog("run", "--once", "--allow-commands")
    assert (ending(rig, number)["outcome"], plant.writes) == ("refused", [])


def test_a_link_that_fails_just_after_the_rules_were_read_brings_no_flood_of_polls(rig, new_device):
    def vanish_at_the_second_read(request):
        if request.address == 0:
            return request.reply([10, 50])
        device.listener.shutdown(socket.SHUT_RDWR)
        device.listener.close()
        device.listener = None
        request.line.close()

    rig.fleetlog.load_profile("own", "name,table,address,type,writable,below\n"
                              "low,holding,0,u16,yes,high\nhigh,holding,1,u16,yes,\n"
                              "far,holding,900,u16,,\n")
    device = new_device(vanish_at_the_second_read).listen()
    load(rig, device.link, "own", timeout="5s")
    set_expiry(rig, "5 seconds")
    number = change(rig, "low", 20)
    poller = rig.fleetlog.start("run", "--allow-commands")
    poller.wait_for_log("low on d: expired", 15)
    assert ending(rig, number)["request"] is None
    assert len(rig.frames()) < 1000


def lose_all_packets_to(line):
    """By demanding a higher TTL than they have. A socket filter would need root."""
    ip_minttl = 21
    with socket.socket(fileno=os.dup(line.descriptor)) as connection:
        connection.setsockopt(socket.IPPROTO_IP, ip_minttl, 255)


def test_a_write_still_in_the_socket_is_withdrawn_when_it_expires(rig, new_device):
    device = new_device(Plant()).listen()
    load(rig, device.link, interval="1h", timeout="2min")
    poller = rig.fleetlog.start("run", "--allow-commands")
    rig.wait_for_values(1, "battery_voltage")
    lose_all_packets_to(device.lines[0])
    set_expiry(rig, "5 seconds")
    number = send(rig)
    poller.wait_for_log("auto_mode on d: unknown")
    assert ending(rig, number)["request"] == AUTO_MODE


def test_a_poller_that_is_stopping_leaves_a_write_to_the_next(rig, new_device):
    plant = Plant()
    device = new_device(plant).listen()
    poller = start(rig, device.link)
    set_expiry(rig, "1 hour")
    rig.wait_for_values(1, "battery_voltage")
    with rig.db.session() as obstacle:
        obstacle.run("BEGIN; LOCK TABLE fleetlog.poll IN SHARE MODE")
        let_polls_pass(device)
        poller.process.send_signal(signal.SIGTERM)
        poller.wait_for_log("stopping")
        number = send(rig)
        assert poller.process.wait(45) == 0
    rig.fleetlog("run", "--once", "--allow-commands")
    assert (ending(rig, number)["outcome"], plant.writes) == ("confirmed", [AUTO_MODE])


def test_a_waiting_write_is_refused_when_the_coil_value_is_changed(rig, new_device):
    plant, port = Plant(), free_port()
    poller = start(rig, f"rtu+tcp://127.0.0.1:{port}")
    number = send(rig)
    wait_for(lambda: rig.db.value("SELECT outcome FROM fleetlog.command") == "sending")
    rig.db.run("UPDATE fleetlog.device SET coil_on = 'FF00'")
    wait_for(lambda: poller.log().count("the fleet has") == 2)
    let_polls_pass(new_device(plant).listen(port))
    assert (ending(rig, number)["outcome"], plant.writes) == ("refused", [])


def test_a_command_goes_ahead_of_an_overloaded_bus(rig, new_device):
    plant = Plant()
    device = new_device(lambda request: time.sleep(0.1) or plant(request)).listen()
    rig.load(device.link, *[{"device": f"other-{unit}", "unit": unit} for unit in range(2, 100)],
             {"profile": "hgm6100n", "allow_commands": "yes"})
    send(rig)
    rig.fleetlog.start("run", "--allow-commands")
    wait_for(lambda: plant.writes)
    assert [request.function for request in device.requests].index(5) <= 2


def test_a_restored_backup_sends_nothing(rig, new_device, new_database, new_program):
    plant = Plant()
    load(rig, new_device(plant).listen().link)
    set_expiry(rig, "1 hour")
    send(rig)
    copy = new_database(initialised=False)
    copy.tool("pg_restore", "-1", "-d", copy.name,
              input=rig.db.tool("pg_dump", "-Fc", capture_output=True).stdout)
    new_program(copy)("run", "--once", "--allow-commands")
    assert (copy.value("SELECT outcome FROM fleetlog.command"), plant.writes) == ("unknown", [])
    rig.fleetlog("run", "--once", "--allow-commands")
    assert plant.writes == [AUTO_MODE]


def test_the_audit_trail_names_the_operator_who_cannot_edit_it(rig):
    load(rig, "rtu+tcp://127.0.0.1:9")
    name = f"{rig.db.name}_operator"
    rig.db.run(f"CREATE ROLE {name} LOGIN IN ROLE fleetlog_operator")
    with rig.db.session(name) as operator:
        operator.run("SET ROLE fleetlog_operator; SELECT fleetlog.send_command('d', 'stop')")
        for table in "command", "_command":
            for edit in "DELETE FROM fleetlog.{}", "UPDATE fleetlog.{} SET value = 'x'":
                with pytest.raises(psycopg2.Error, match="permission denied|cannot (del|upd)"):
                    operator.run(edit.format(table))
        assert operator.rows("SELECT requested_by, command FROM fleetlog.command") == [
            (name, "stop")]


@pytest.mark.parametrize("answer, writes", [(b"n\n", []), (b"\n", []), (b"y\n", [AUTO_MODE])])
def test_send_asks_on_a_terminal(rig, new_device, answer, writes):
    plant = Plant()
    start(rig, new_device(plant).listen().link)
    master, slave = pty.openpty()
    os.write(master, answer)
    result = subprocess.run([FLEETLOG, "send", "d", "auto_mode"], stdin=slave, text=True,
                            env=rig.fleetlog.env, capture_output=True, timeout=60)
    os.close(master)
    os.close(slave)
    assert "Send auto_mode to d?" in result.stderr
    assert (result.returncode, plant.writes) == (0 if writes else 1, writes)


@pytest.mark.parametrize("kind", ["tcp", "rtu+tcp", "serial"])
def test_an_own_profile_writes_to_pymodbus(rig, kind):
    link = start_pymodbus(rig.fleetlog, kind, {1: {}})
    rig.fleetlog.load_profile("own", OWN)
    start(rig, link, "own", timeout="3s")
    numbers = [send(rig, "light"), send(rig, "reset"), change(rig, "limit", -12.5),
               change(rig, "total", 0x12345678), change(rig, "ratio", 1.1),
               change(rig, "tag", "abc"), change(rig, "lamp", False)]
    rows = [ending(rig, number) for number in numbers]
    assert [row["outcome"] for row in rows] == ["confirmed", "acknowledged"] + ["confirmed"] * 5
    assert [row["request"][7 if kind == "tcp" else 1] for row in rows] == [5, 6, 6, 16, 16, 16, 5]
    if kind == "tcp":
        held = mbpoll("-r", 1, "-c", 9, "-p", link.rpartition(":")[2], "127.0.0.1")
        assert list(held.values()) == [0xFF83, 0x5678, 0x1234, 0x3F8C, 0xCCCD, 0x6162, 0x6300, 0,
                                       0x55AA]


def start_simulated(rig, profile):
    load(rig, f"tcp://127.0.0.1:{free_port()}", profile, timeout="3s")
    rig.fleetlog.simulate("fleet.csv", "--speed", 10)
    rig.fleetlog.start("run", "--allow-commands")
    set_expiry(rig, "2 minutes")


def test_the_simulated_genset_obeys_as_an_hgm6120(rig):
    start_simulated(rig, "hgm6100n")
    for command, point, value in [
            ("manual_mode", "in_manual_mode", 1), ("start", "engine_status", 9),
            ("hgm6120_toggle_gen_breaker", "gen_on_load", 1),
            ("hgm6120_toggle_mains_breaker", "gen_on_load", 0), ("stop", "engine_speed", 0),
            ("test_mode", "engine_status", 9), ("auto_mode", "in_auto_mode", 1)]:
        assert ending(rig, send(rig, command))["outcome"] in ("confirmed", "acknowledged")
        wait_for(lambda: rig.values(point)[-1:] == [value], 40)


def test_the_simulated_charger_takes_every_setting_and_command(rig):
    start_simulated(rig, "bacm2420a")
    values = {"float_voltage": 30, "auto_boost_voltage": 24}
    numbers = [send(rig, name) if kind == "command" else change(rig, name, values.get(name, least))
               for name, kind, least in rig.db.rows(
                   "SELECT name, kind, coalesce(min, 0) FROM fleetlog.writable"
                   " WHERE name NOT IN ('modbus_address', 'baud_rate')")]
    assert [ending(rig, number)["outcome"] for number in numbers] == ["confirmed"] * 30
    wait_for(lambda: rig.values("float_voltage")[-1] == 30)
