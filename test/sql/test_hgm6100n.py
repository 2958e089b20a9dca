"""The HGM6100N against its protocol V1.4. The tables here are transcribed from that."""
from datetime import date, datetime

import pytest

from support.frames import exchange, rtu

# Table 6: address, name, signed or unsigned, ratio, unit.
REGISTERS = """
0 mains_voltage_a u 1 V; 1 mains_voltage_b u 1 V; 2 mains_voltage_c u 1 V;
3 mains_voltage_ab u 1 V; 4 mains_voltage_bc u 1 V; 5 mains_voltage_ca u 1 V;
6 mains_frequency u 0.1 Hz; 7 gen_voltage_a u 1 V; 8 gen_voltage_b u 1 V; 9 gen_voltage_c u 1 V;
10 gen_voltage_ab u 1 V; 11 gen_voltage_bc u 1 V; 12 gen_voltage_ca u 1 V;
13 gen_frequency u 0.1 Hz; 14 current_a u 1 A; 15 current_b u 1 A; 16 current_c u 1 A;
17 water_temperature u 1 °C; 18 water_temperature_resistance u 1; 19 oil_pressure u 1 kPa;
20 oil_pressure_resistance u 1; 21 fuel_level u 1 %; 22 fuel_level_resistance u 1;
23 engine_speed u 1 rpm; 24 battery_voltage u 0.1 V; 25 d_plus_voltage u 0.1 V;
26 active_power s 1 kW; 27 reactive_power s 1 kvar; 28 apparent_power s 1 kVA;
29 power_factor s 0.01; 30 maintenance_countdown_hours u 1 h;
31 maintenance_countdown_minutes u 1 min; 34 engine_status u 1; 35 engine_status_delay u 1 s;
36 remote_start_status u 1; 37 remote_start_delay u 1 s; 38 ats_status u 1; 39 ats_delay u 1 s;
40 mains_status u 1; 41 mains_delay u 1 s; 50 software_version u 0.1; 51 hardware_version u 0.1;
52 active_power_a s 1 kW; 53 active_power_b s 1 kW; 54 active_power_c s 1 kW;
55 load_percent u 1 %; 56 air_fuel_ratio s 0.01; 57 throttle_percent s 0.1 %;
58 coolant_level s 1 %; 59 oil_temperature s 1 °C; 60 coolant_pressure s 1 kPa;
61 fuel_pressure s 1 kPa; 62 fuel_temperature s 1 °C; 63 inlet_temperature s 1 °C;
64 exhaust_temperature s 1 °C; 65 turbo_pressure s 1 kPa; 66 fuel_rate s 1 L/h;
67 inlet_pressure s 1 kPa; 70 controller_temperature s 1; 71 controller_model u 1;
75 controller_weekday u 1; 82 ignition_speed u 1 rpm; 83 urea_level u 0.1 %;
84 ecu_temperature s 1 °C; 85 ambient_pressure s 1 kPa; 88 mtu_fc u 1 rpm; 89 mtu_droop u 0.1 %;
90 mtu_demand_source u 1; 91 mtu_ssd u 1; 92 gen_phase_a s 1 °; 93 gen_phase_b s 1 °;
94 gen_phase_c s 1 °; 95 mains_phase_a s 1 °; 96 mains_phase_b s 1 °; 97 mains_phase_c s 1 °;
118 ecu_alarm_count u 1; 119 ecu_warning_count u 1; 120 fuel_economy u 0.1 km/L;
121 gas_pressure u 1 kPa; 122 exhaust_oxygen u 0.01 %; 123 turbo_temperature s 1 °C;
124 fuel_valve_position u 1 %"""

# Table 2, from address 0, where - is reserved.
COILS = """
common_alarm common_warning common_shutdown in_remote_mode remote_lock - mains_on_load gen_on_load
emergency_stop overspeed_shutdown underspeed_shutdown speed_signal_loss_shutdown
overfrequency_shutdown underfrequency_shutdown overvoltage_shutdown undervoltage_shutdown
overcurrent_shutdown crank_failure high_temperature_shutdown low_oil_pressure_shutdown
frequency_loss_shutdown input_shutdown low_fuel_shutdown low_coolant_shutdown
high_temperature_warning low_oil_pressure_warning overcurrent_warning stop_failure_warning
low_fuel_warning charge_failure_warning battery_low_warning battery_high_warning
input_warning speed_signal_loss_warning low_coolant_warning temperature_sensor_open_warning
oil_pressure_sensor_open_warning maintenance_due_warning charger_failure_warning over_power_warning
in_test_mode in_auto_mode in_manual_mode in_stop_mode temperature_sensor_open_shutdown
oil_pressure_sensor_open_shutdown maintenance_due_shutdown over_power_shutdown
emergency_stop_input aux_input_1 aux_input_2 aux_input_3 aux_input_4 aux_input_5
gen_switch_failure_warning mains_switch_failure_warning
start_relay fuel_relay aux_output_1 aux_output_2 aux_output_3 aux_output_4 - -
mains_fault mains_normal mains_overvoltage mains_undervoltage mains_phase_loss mains_blackout - -
gen_normal gen_overvoltage gen_undervoltage gen_overfrequency gen_underfrequency
gen_overcurrent_warning in_scheduled_no_run ecu_warning ecu_shutdown ecu_communication_failure
""".split()


def decode(db, address, values, function=3):
    return db.decode("hgm6100n", *exchange(address, values, function))


def value(db, name, address, values):
    return decode(db, address, values)[name][0]


def test_every_single_register(db):
    for entry in REGISTERS.split(";"):
        address, name, sign, ratio, *unit = entry.split()
        raw = 40003 if sign == "u" else 40003 - 65536
        [(point, (number, _, shown_unit))] = decode(db, int(address), [40003]).items()
        assert (point, number, shown_unit) == (name, round(raw * float(ratio), 3),
                                               unit[0] if unit else None)
        for no_data in 32766, 32767:
            assert decode(db, int(address), [no_data])[name][:2] == (None, None)


def test_every_documented_register_is_in_some_point(db):
    covered = db.column("SELECT DISTINCT generate_series(address, address + length - 1) FROM"
                        " fleetlog.point WHERE profile = 'hgm6100n' AND \"table\" = 'holding'")
    assert set(covered) == set(range(125)) - {32, 33}


def test_every_coil(db):
    assert len(COILS) == 82
    for address, name in enumerate(COILS):
        decoded = decode(db, 0, [i == address for i in range(82)], function=1)
        assert [point for point, row in decoded.items() if row[0] == 1] == [name] * (name != "-")
        assert len(decoded) == 77


def test_alarms_carry_their_severity(db):
    found = dict(db.rows("SELECT address, severity FROM fleetlog.point"
                         " WHERE profile = 'hgm6100n' AND severity IS NOT NULL"))
    assert found == {**dict.fromkeys([*range(8, 24), *range(44, 48), 80, 81], "shutdown"),
                     **dict.fromkeys([*range(24, 40), 54, 55, 77, 79], "warning")}


def test_example_of_reading_coils(db):
    decoded = db.decode("hgm6100n", bytes.fromhex("01 01 00 00 00 28 3C 14"),
                        bytes.fromhex("01 01 05 07 01 00 00 01 E4 AE"))
    assert {point for point, row in decoded.items() if row[0]} == {
        "common_alarm", "common_warning", "common_shutdown", "emergency_stop", "input_warning"}


def test_example_of_reading_registers(db):
    assert db.decode("hgm6100n", bytes.fromhex("01 03 00 18 00 02 44 0C"),
                     bytes.fromhex("01 03 04 01 12 00 00 5B CA")) == {
        "battery_voltage": (27.4, None, "V"), "d_plus_voltage": (0, None, "V")}


@pytest.mark.parametrize("frame", [bytes.fromhex("01 05 00 03 00 FF 7D 8A"),
                                   rtu(bytes.fromhex("01 05 00 03 FF 00"))])
def test_example_of_a_command_and_its_standard_form(db, frame):
    assert db.decode("hgm6100n", frame, frame) == {"auto_mode": (1, "command", None)}


def test_status_tables(db):
    def labels(name, address, count):
        return [decode(db, address, [code])[name][1] for code in range(count)]

    assert labels("engine_status", 34, 17) == [
        "Standby", "Preheat", "Fuel Output", "Crank", "Crank Rest", "Safety Delay", "Start Idle",
        "High-speed Warming Up", "Wait for Load", "Normal Running", "High-speed Cooling",
        "Stop Idle", "ETS", "Wait for Stop", "Stop Failure", "After Stop", "Unknown (16)"]
    assert labels("remote_start_status", 36, 3) == ["No Delay", "Start Delay", "Stop Delay"]
    assert labels("ats_status", 38, 2) == ["No Delay", "Transfer Rest"]
    assert labels("mains_status", 40, 3) == ["Normal", "Abnormal", "No Delay"]


def test_counters_are_in_base_10000(db):
    decoded = decode(db, 42, [1, 2345, 30, 36, 2, 7, 12, 3456])
    assert decoded == {"run_hours": (12345.51, None, "h"), "start_count": (20007, None, None),
                       "energy_kwh": (123456, None, "kWh")}


def test_a_binary_counter_is_read_only_while_both_readings_agree(db):
    assert value(db, "energy_kwh", 48, [0, 32766]) == 32766
    assert value(db, "energy_kwh", 48, [1, 10000]) is None


def test_four_byte_values_are_signed_with_the_high_word_first(db):
    assert value(db, "fuel_used", 68, [1, 32766]) == 98302
    assert value(db, "fuel_used", 68, [0xFFFF, 0xFFFE]) == -2
    assert value(db, "ecu_run_hours", 86, [2, 5]) == 13107.7


def test_dm_blocks_are_raw_words(db):
    decoded = decode(db, 98, [32766] + list(range(19)))
    assert (len(decoded), decoded["dm1_word_1"][0], decoded["dm2_word_10"][0]) == (20, 32766, 18)


@pytest.mark.parametrize("registers, expected", [
    ([26, 12, 20, 0, 23, 59, 58, 22, 5, 12],
     (datetime(2026, 12, 20, 23, 59, 58), date(2022, 5, 12))),
    ([2028, 2, 29, 2, 0, 0, 0, 0, 1, 1], (datetime(2028, 2, 29), date(2000, 1, 1))),
    ([26, 2, 29, 0, 0, 0, 0, 0, 0, 0], (None, None)),
    ([26, 1, 1, 0, 24, 0, 0, 32766, 32766, 32766], (None, None))])
def test_dates(db, registers, expected):
    db.add_device("gen", "hgm6100n")
    db.store("gen", "2026-03-01Z", exchange(72, registers))
    assert db.row("SELECT controller_time, release_date FROM fleetlog.hgm6100n") == expected
