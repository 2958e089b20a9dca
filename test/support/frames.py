"""Modbus frames, built from the specification and apart from the code under test."""
import struct


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value


def rtu(body):
    return body + struct.pack("<H", crc(body))


def tcp(body, transaction=1):
    return struct.pack(">HHH", transaction, 0, len(body)) + body


def read_body(unit, function, address, count):
    return struct.pack(">BBHH", unit, function, address, count)


def values_body(unit, function, values):
    if function <= 2:
        data = sum(bool(bit) << i for i, bit in enumerate(values))
        data = data.to_bytes((len(values) + 7) // 8, "little")
    else:
        data = b"".join(struct.pack(">H", value & 0xFFFF) for value in values)
    return bytes([unit, function, len(data)]) + data


def exchange(address, values, function=3, unit=1):
    """An RTU read and its reply."""
    return (rtu(read_body(unit, function, address, len(values))),
            rtu(values_body(unit, function, values)))


def words(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


QA = bytes.fromhex("01 03 00 00 00 01 84 0A")
RA = bytes.fromhex("01 03 02 11 11 74 18")
