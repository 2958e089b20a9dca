"""Against code that is not ours: pymodbus as a server, and mbpoll as a master."""
import json
import subprocess

import pytest

from support.peers import mbpoll, start_pymodbus
from support.wire import free_port

UNITS = {
    1: {"hr": {24: 274, 26: 65531, 34: 9, 42: 1, 43: 2345, 44: 30, 47: 321, 48: 12, 49: 3456,
               124: 55}, "co": {8: 1, 81: 1}},
    2: {"hr": {100: 512, 116: 1}},
    3: {"hr": {760: 0x8000, 770: 498}},
    10: {"hr": {1000: 2745, 2005: 2700, 2034: 0x4869}},
    100: {"hr": {0: 5123, 1: 29875}},
    7: {"ir": {3: 0x4049, 4: 0x0FDB}, "di": {20: 1}},
}


@pytest.mark.parametrize("kind", ["tcp", "rtu+tcp", "serial"])
def test_the_main_job_against_pymodbus(db, fleetlog, kind):
    link = start_pymodbus(fleetlog, kind, UNITS)
    fleetlog.load_profile("own", "name,table,address,type\npi,input,3,f32\ndoor,discrete,20,bool\n")
    fleetlog.load(*[{"device": profile, "profile": profile, "link": link, "unit": unit}
                    for profile, unit in [("hgm6100n", 1), ("bms_rtu", 2), ("inverter_rtu", 3),
                                          ("bacm2420a", ""), ("charger_bms", ""), ("own", 7)]])
    fleetlog("run", "--once")
    assert db.rows("SELECT device, run_hours, start_count, energy_kwh, status"
                   " FROM fleetlog.genset_hours") == [
        ("hgm6100n", 12345.5, 321, 123456, "Normal Running")]
    assert db.row("SELECT battery_voltage, active_power, fuel_valve_position, emergency_stop,"
                  " crank_failure, ecu_communication_failure FROM fleetlog.hgm6100n") == (
        27.4, -5, 55, True, False, True)
    assert db.row("SELECT battery_voltage, float_voltage, description FROM fleetlog.bacm2420a") == (
        27.45, 27, "Hi")
    assert db.row("SELECT battery_voltage, charge_prohibited FROM fleetlog.bms_rtu") == (51.2, True)
    assert db.row("SELECT battery_voltage, bms_connected FROM fleetlog.inverter_rtu") == (49.8,
                                                                                          True)
    assert db.row("SELECT battery_voltage, battery_current FROM fleetlog.charger_bms") == (
        512.3, -12.5)
    assert db.row("SELECT pi, door FROM fleetlog.own") == (3.1415927, True)
    assert set(db.column("SELECT outcome FROM fleetlog.frame")) == {"ok"}
    assert set(db.column("SELECT state FROM fleetlog.device_health")) == {"ok"}


def test_probe_needs_no_database(offline):
    link = start_pymodbus(offline, "tcp", UNITS)
    rows = json.loads(offline("probe", link, "--profile", "hgm6100n", "--format", "json").stdout)
    points = {row.pop("point"): row for row in rows}
    assert points["battery_voltage"] == {"value": 27.4, "label": None, "unit": "V"}
    assert points["engine_status"]["label"] == "Normal Running"
    assert "27.45" in offline("probe", link, "--profile", "bacm2420a").stdout


@pytest.mark.parametrize("kind", ["tcp", "pty"])
def test_mbpoll_reads_the_simulator(offline, tmp_path, kind):
    port, path = free_port(), tmp_path / "tty"
    link = f"tcp://127.0.0.1:{port}" if kind == "tcp" else f"rtu://{path}"
    place = ["-p", port, "127.0.0.1"] if kind == "tcp" else ["-m", "rtu", "-b", 9600, "-P", "none",
                                                             path]
    simulator = offline.simulate(link, "--speed", 0)
    registers = mbpoll("-a", 1, "-r", 0, "-c", 50, *place)
    coils = mbpoll("-a", 1, "-t", 0, "-r", 0, "-c", 82, *place)
    assert 225 < registers[0] < 235 and 495 < registers[6] < 505 and 265 < registers[24] < 275
    assert (registers[23], registers[34]) == (0, 0)
    assert [address for address, bit in coils.items() if bit] == [6, 41, 65]
    assert mbpoll("-a", 10, "-r", 2004, "-c", 2, *place) == {2004: 2820, 2005: 2700}
    probed = json.loads(offline("probe", link, "--profile", "hgm6100n", "--format", "json").stdout)
    assert {row["point"]: row["value"] for row in probed}["energy_kwh"] == (
        registers[48] * 10000 + registers[49])
    for refused in ["-a", 10, "-r", 2014, "-c", 2], ["-a", 1, "-r", 0, "-c", 121]:
        with pytest.raises(subprocess.CalledProcessError):
            mbpoll(*refused, *place)
    simulator.stop()
    assert not path.is_symlink()
