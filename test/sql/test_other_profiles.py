"""The charger and the three BMS profiles, with values transcribed from their documents."""
import pytest

from support.frames import exchange, rtu, words

hex_bytes = bytes.fromhex


def values(db, profile, address, registers, unit=1):
    decoded = db.decode(profile, *exchange(address, registers, unit=unit))
    return [label if label is not None else number for number, label, _ in decoded.values()]


@pytest.mark.parametrize("frame, right", [
    ("01 03 00 26 00 03 E4 00", True), ("01 03 06 00 14 00 14 00 05 91 71", True),
    ("01 05 00 00 FF 00 CD FB", False), ("01 05 00 00 FF 00 8C 3A", True),
    ("01 06 00 E3 00 02 F9 FD", True),
    ("01 03 00 10 00 02 C0 CB", False), ("01 03 00 10 00 02 C5 CE", True),
    ("01 03 00 64 00 01 C5 D5", True), ("01 03 00 02 00 78 E4 28", True),
    ("01 03 00 10 00 01 85 CF", True), ("01 03 00 01 00 08 15 CC", True)])
def test_crc_of_each_example_frame(db, frame, right):
    assert db.value("SELECT fleetlog.crc_ok(%s)", hex_bytes(frame)) is right


def test_charger_examples_as_frames(db):
    db.add_device("charger", "bacm2420a")
    coil, register = hex_bytes("01 05 00 00 FF 00 CD FB"), hex_bytes("01 06 00 E3 00 02 F9 FD")
    db.store("charger", "2026-03-01Z", (hex_bytes("01 03 00 26 00 03 E4 00"),
                                        hex_bytes("01 03 06 00 14 00 14 00 05 91 71")),
             (coil, coil), (register, register))
    assert db.rows("SELECT outcome, function_code, address, quantity FROM fleetlog.frame") == [
        ("ok", 3, 0x26, 3), ("bad_request", None, None, None), ("ok", 6, 0xE3, 1)]


def test_charger_measurements(db):
    decoded = db.decode("bacm2420a", *exchange(
        1000, [2745, -150, 2751, -12, 1097, 1203, 3, 1, 0, 1, 0, 1, 0, 1, 0], unit=10))
    assert decoded == {
        "battery_voltage": (27.45, None, "V"), "charge_current": (-1.5, None, "A"),
        "output_voltage": (27.51, None, "V"), "battery_temperature": (-12, None, "°C"),
        "temperature_sensor_resistance": (109.7, None, None), "com_voltage": (12.03, None, "V"),
        "charge_status": (3, "Absorption Charge", None), "boost_active": (1, None, None),
        "aux_input_active": (0, None, None), "mains_failure": (1, None, None),
        "charge_failure": (0, None, None), "shutdown": (1, None, None),
        "battery_detection_active": (0, None, None), "high_temperature_warning": (1, None, None),
        "undervoltage_warning": (0, None, None)}
    assert [values(db, "bacm2420a", 1006, [code])[0] for code in range(5)] == [
        "Standby", "Trickle", "Quick Charge", "Absorption Charge", "Float Charge"]


def test_charger_settings_at_their_defaults(db):
    assert values(db, "bacm2420a", 2000, [
        200, 100, 1, 3, 2820, 2700, 1, 10, 1, 50, 2560, 20, 1, 2200, 50]) == [
        20, 100, "24V", 3, 28.2, 27, 1, 1, 1, 0.5, 25.6, 20, 1, 22, 50]
    assert values(db, "bacm2420a", 2016, [
        0, 1, 2300, 120, 2400, 10, 1, 1, 18, 1, 55, 5, 50, 10, 3, 20, 10, 0]) == [
        0, 1, 23, 120, 24, 10, 1, 1, 0.018, 1, 55, 0.5, 50, 1, "Manual BOOST", 2, 10, "9600bps"]


@pytest.mark.parametrize("raw, text", [
    (b"Charger 1, bay 'B'  ", "Charger 1, bay 'B'"), (b"x" * 40, "x" * 40), (b"", ""),
    ("充电器".encode(), "充电器"), (b"a\xff\x07\0junk", "a\\xFF\\x07")])
def test_charger_description_is_one_text(db, raw, text):
    assert values(db, "bacm2420a", 2034, words(raw.ljust(40, b"\0"))) == [text]


def test_bms_registers(db):
    decoded = db.decode("bms_rtu", *exchange(
        100, [512, 123, 45, 2000, 1505, 75, -55, 9, 9, 9, 564, 448, 800, 1000, 1, 0, 1]))
    assert {name: (row[0], row[2]) for name, row in decoded.items()} == {
        "battery_voltage": (51.2, "V"), "charge_current": (12.3, "A"),
        "discharge_current": (4.5, "A"), "total_capacity": (200, "Ah"),
        "remaining_capacity": (150.5, "Ah"), "state_of_charge": (75, "%"),
        "battery_temperature": (-5.5, "°C"), "max_charge_voltage": (56.4, "V"),
        "min_discharge_voltage": (44.8, "V"), "max_charge_current": (80, "A"),
        "max_discharge_current": (100, "A"), "forced_charging": (1, None),
        "discharge_prohibited": (0, None), "charge_prohibited": (1, None)}


def test_inverter_registers_and_status_bits(db):
    decoded = db.decode("inverter_rtu", *exchange(
        760, [0x9000, 564, 448, 800, 1000, 9, 9, 9, 9, 9, 512, 2000, 1505, 75, 123, 45]))
    assert {name: row[0] for name, row in decoded.items()} == {
        "battery_status": 0x9000, "discharge_prohibited": 1, "charge_prohibited": 0,
        "forced_charging": 0, "bms_connected": 1, "max_charge_voltage": 56.4,
        "min_discharge_voltage": 44.8, "max_charge_current": 80, "max_discharge_current": 100,
        "battery_voltage": 51.2, "total_capacity": 200, "remaining_capacity": 150.5,
        "state_of_charge": 75, "charge_current": 12.3, "discharge_current": 4.5}
    assert values(db, "inverter_rtu", 760, [0x2000]) == [0x2000, 0, 1, 0, 0]
    assert values(db, "inverter_rtu", 760, [0x4000]) == [0x4000, 0, 0, 1, 0]


@pytest.mark.parametrize("reply", [hex_bytes("01 03 00 02 00 78 E4 28"),
                                   rtu(hex_bytes("01 03 00 01 00 78")),
                                   rtu(hex_bytes("01 03 02 00 78"))])
def test_bms_example_with_each_form_of_count(db, reply):
    request = hex_bytes("01 03 00 64 00 01 C5 D5")
    assert db.decode("bms_rtu", request, reply) == {"battery_voltage": (12, None, "V")}
    db.add_device("bms", "bms_rtu")
    db.store("bms", "2026-03-01Z", (request, reply))
    assert db.row("SELECT outcome, response FROM fleetlog.frame") == ("ok", reply)
    assert db.value("SELECT battery_voltage FROM fleetlog.bms_rtu") == 12


def test_bms_reply_from_real_hardware_is_sound(db):
    db.add_device("bms", "bms_rtu")
    db.store("bms", "2026-03-01Z", (hex_bytes("01 03 00 10 00 01 85 CF"),
                                    hex_bytes("01 03 00 01 00 08 15 CC")))
    assert db.value("SELECT outcome FROM fleetlog.frame") == "ok"


@pytest.mark.parametrize("profile, start, count", [("bms_rtu", 100, 17), ("inverter_rtu", 760, 16)])
def test_all_zeros_over_the_battery_voltage_is_an_error(db, profile, start, count):
    db.add_device("bms", profile)
    db.store("bms", "2026-03-01Z", exchange(start, [0] * count))
    assert db.value("SELECT outcome FROM fleetlog.frame") == "zero_reply"
    assert db.value("SELECT count(*) FROM fleetlog.reading") == 0
    assert values(db, profile, start + 1, [0]) == [0]


def test_charger_bms_registers(db):
    assert values(db, "charger_bms", 0, [5123, 29875, 875, 5840, 30500, 5], unit=100) == [
        512.3, -12.5, 87.5, 584, 50, "Charging Fault", 1]
    assert [values(db, "charger_bms", 5, [mode]) for mode in (0, 4, 2)] == [
        ["Not Charging", 0], ["Charging Complete", 0], ["Unknown (2)", 0]]


def test_charger_bms_examples(db):
    read = rtu(hex_bytes("64 03 00 00 00 03"))
    write = rtu(hex_bytes("64 10 00 00 00 03 06 02 00 75 94 01 F4"))
    expected = {"battery_voltage": (51.2, None, "V"), "battery_current": (10, None, "A"),
                "state_of_charge": (50, None, "%")}
    assert db.decode("charger_bms", read, rtu(hex_bytes("64 03 06 02 00 75 94 01 F4"))) == expected
    assert db.decode("charger_bms", write, rtu(hex_bytes("64 10 00 00 00 03"))) == expected
    assert db.decode("charger_bms", read, rtu(hex_bytes("64 83 02"))) == {}
    assert db.decode("charger_bms", write, rtu(hex_bytes("64 90 04"))) == {}
    assert not db.value("SELECT bool_or(writable) FROM fleetlog.point WHERE profile ="
                        " 'charger_bms'")


def test_every_profile_has_a_battery_voltage_and_an_alarm(db):
    assert db.rows("SELECT count(*) FILTER (WHERE point = 'battery_voltage'), count(severity) > 0"
                   " FROM fleetlog.point GROUP BY profile") == [(1, True)] * 5
