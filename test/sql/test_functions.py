"""The public C functions."""
import random
from decimal import Decimal

import psycopg2
import pytest

from support.frames import crc, exchange, read_body, rtu, tcp, values_body


def test_examples_of_the_design(db):
    assert db.row(r"""SELECT fleetlog.crc16('123456789'), fleetlog.crc_ok('\x010300180002440C'),
                      fleetlog.signed(32768), fleetlog.scaled(274, 0.1)::text,
                      fleetlog.label('hgm6100n.engine_status', 9),
                      fleetlog.label('hgm6100n.engine_status', 17)""") == (
        19255, True, -32768, "27.4", "Normal Running", "Unknown (17)")


def test_crc_agrees_with_the_bitwise_definition_at_every_length(db):
    rng = random.Random(1)
    samples = [rng.randbytes(size) for size in [*range(300), 5000, 70000]]
    assert db.column("SELECT fleetlog.crc16(b) FROM unnest(%s::bytea[]) b", samples) == [
        crc(sample) for sample in samples]


def test_crc_ok_needs_a_whole_frame(db):
    frames = [b"", b"\xff", b"\xff\xff", rtu(b"\x01"), rtu(b"\x01\x07")]
    assert db.column("SELECT fleetlog.crc_ok(b) FROM unnest(%s::bytea[]) b", frames) == [
        False, False, False, False, True]


@pytest.mark.parametrize("raw, bits, expected", [
    (32767, 16, 32767), (65535, 16, -1), (-5, 16, -5), (128, 8, -128), (1, 1, -1),
    (4294967295, 32, -1), (2**63 - 1, 64, 2**63 - 1)])
def test_signed(db, raw, bits, expected):
    assert db.value("SELECT fleetlog.signed(%s, %s)", raw, bits) == expected


@pytest.mark.parametrize("call, cause", [
    ("signed(65536)", "does not fit in 16 bits"), ("signed(1, 0)", "from 1 to 64"),
    ("signed(1, 65)", "from 1 to 64"), ("scaled(1e308, 1e10)", "overflow"),
    ("label('nothing', 1)", "no status table"), ("decode_frame('hgm', '', '')", "no profile")])
def test_bad_arguments_are_named(db, call, cause):
    with pytest.raises(psycopg2.Error, match=cause):
        db.run(f"SELECT fleetlog.{call}")


def test_scaled_is_the_nearest_double_to_the_decimal_product(db):
    rng = random.Random(2)
    cases = [(rng.randrange(-2**32, 2**32) >> rng.randrange(32),
              rng.choice(["0.1", "0.01", "0.001", "2.5", "0.3", "1e-6", "-0.07", "1000"]),
              rng.choice(["0", "-30000", "0.5", "-273.15"])) for _ in range(3000)]
    results = db.column("SELECT fleetlog.scaled(r, s, o) FROM unnest(%s::float8[], %s::float8[],"
                        " %s::float8[]) t (r, s, o)", *map(list, zip(*cases)))
    assert results == [float((raw + Decimal(offset)) * Decimal(scale))
                       for raw, scale, offset in cases]


def test_labels_follow_changes_in_every_session(db):
    query = "SELECT fleetlog.label('hgm6100n.engine_status', 9)"
    change = "UPDATE fleetlog.status_label SET label = %s WHERE code = 9"
    with db.session() as other:
        assert other.value(query) == db.value(query) == "Normal Running"
        db.run("BEGIN")
        db.run(change, "Uncommitted")
        assert (db.value(query), other.value(query)) == ("Uncommitted", "Normal Running")
        db.run("ROLLBACK")
        assert db.value(query) == "Normal Running"
        other.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
        other.value(query)
        db.run(change, "运行")
        other.run("SELECT FROM fleetlog.hgm6100n")
        other.value(query)
        other.run("COMMIT")
        assert other.value(query) == "运行"
        db.run("INSERT INTO fleetlog.status_label VALUES ('mine', -4, 'Four below')")
        assert other.value("SELECT fleetlog.label('mine', -4)") == "Four below"


def test_decode_frame_takes_tcp_framing(db):
    request, reply = read_body(1, 3, 24, 1), values_body(1, 3, [274])
    assert db.decode("hgm6100n", tcp(request, 7), tcp(reply, 7)) == {
        "battery_voltage": (27.4, None, "V")}
    assert db.decode("hgm6100n", tcp(request, 7), tcp(reply, 8)) == {}


def test_a_read_that_looks_like_a_tcp_prefix_is_still_rtu(db):
    assert set(db.decode("hgm6100n", *exchange(0, [230, 231]))) == {
        "mains_voltage_a", "mains_voltage_b"}


def test_a_damaged_or_mismatched_reply_gives_nothing(db):
    request, reply = exchange(24, [274, 0])
    flipped = [reply[:i] + bytes([reply[i] ^ 1 << bit]) + reply[i + 1:]
               for i in range(len(reply)) for bit in range(8)]
    others = [exchange(24, [274, 0], unit=2)[1], exchange(24, [274, 0], function=4)[1],
              exchange(24, [274])[1], exchange(24, [274, 0, 0])[1], rtu(b"\x01\x83\x02"),
              rtu(bytes.fromhex("0103000401120000")), reply + b"\0", request]
    for bad in flipped + others + [reply[:size] for size in range(len(reply))]:
        assert db.decode("hgm6100n", request, bad) == {}, bad.hex()


def test_half_of_a_value_is_no_value(db):
    assert set(db.decode("hgm6100n", *exchange(43, [5, 6, 7, 0, 9, 1]))) == {"start_count"}
