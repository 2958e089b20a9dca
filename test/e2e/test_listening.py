"""Links that only listen to another master."""
import random
import time

import pytest

from support.frames import exchange, rtu
from support.program import wait_for

hex_bytes = bytes.fromhex


@pytest.fixture
def overhear(rig, rtu_device):
    """Plays chunks of traffic to a listening poller, and checks that it sent nothing."""
    def play(chunks, *devices, pause=0.01, profile="bms_rtu"):
        bus = rtu_device(lambda request: None)
        poller = rig.start(f"{bus.link}?mode=listen", *devices, profile=profile)
        warm_up = b"".join(exchange(9000, [1]))
        wait_for(lambda: (bus.lines and bus.lines[0].send(warm_up)) or rig.frames())
        for chunk in chunks:
            bus.lines[0].send(chunk)
            time.sleep(pause)
        time.sleep(0.3)
        poller.stop()
        assert bus.received == b""
        return [frame for frame in rig.frames() if frame["address"] != 9000]
    return play


def test_pairs_feed_the_same_views(rig, overhear):
    overhear([hex_bytes("01 03 00 64 00 01 C5 D5"), hex_bytes("01 03 00 02 00 78 E4 28"),
              b"".join(exchange(105, [80, 215])), b"".join(exchange(100, [480], unit=2)),
              b"".join(exchange(100, [999], unit=3)), hex_bytes("01 03 00 64 00 01 C5 D5"),
              rtu(hex_bytes("01 03 00 01 00 79"))], {}, {"device": "e", "unit": 2})
    assert rig.values("battery_voltage") == [12, 12.1]
    assert rig.values("battery_temperature") == [21.5]
    assert rig.values("battery_voltage", "e") == [48]


def test_any_cutting_of_the_stream_and_noise_between_exchanges(rig, overhear):
    rng = random.Random(5)
    stream = b"".join(rng.randbytes(rng.choice([0, 1, 9, 40])) +
                      b"".join(exchange(100, [volts] + [1] * 16)) for volts in range(400, 440))
    cuts = sorted(rng.sample(range(len(stream)), 120))
    overhear([stream[a:b] for a, b in zip([0] + cuts, cuts + [None])], pause=0.002)
    assert rig.values("battery_voltage") == [volts / 10 for volts in range(400, 440)]


def test_polls_that_arrive_together_keep_their_order(rig, overhear):
    overhear([b"".join(b"".join(exchange(100, [volts])) for volts in range(400, 440))])
    assert rig.values("battery_voltage") == [volts / 10 for volts in range(400, 440)]


def test_faults_are_kept_and_never_decoded(rig, overhear):
    request, reply = exchange(100, [512])
    frames = overhear([reply, request, request, reply[:-1] + b"\0", request,
                       rtu(b"\x01\x83\x02"), request, reply])
    assert [frame["outcome"] for frame in frames] == [
        "unpaired", "timeout", "bad_crc", "exception", "ok"]
    assert rig.values("battery_voltage") == [51.2]


def test_a_reply_is_not_paired_across_a_damaged_request(rig, overhear):
    current_request, current_reply = exchange(101, [77])
    frames = overhear([exchange(100, [0])[0], current_request[:3] + b"\xee" + current_request[4:],
                       current_reply])
    assert frames and rig.values("battery_voltage") == []


@pytest.mark.parametrize("both_answered", [False, True])
def test_a_late_reply_is_not_given_to_the_next_request(rig, overhear, both_answered):
    voltage, current = exchange(100, [512]), exchange(101, [77])
    overhear([voltage[0], current[0], voltage[1]] + [current[1]] * both_answered)
    assert rig.values("charge_current") == [7.7] * both_answered
    assert ("late" if both_answered else "ambiguous") in rig.outcomes()


def test_writes_of_a_charger_are_decoded(rig, overhear):
    overhear([rtu(hex_bytes("64 10 00 00 00 01 02 02 00")), rtu(hex_bytes("64 10 00 00 00 01"))],
             {}, {"device": "e", "unit": 100}, profile="charger_bms")
    assert rig.values("battery_voltage", "e") == [51.2]


def test_a_quiet_bus_is_reported(rig, new_device):
    rig.start(f"{new_device().listen().link}?mode=listen")
    assert "no master" in rig.wait_for_cause("unit silent")["detail"]
