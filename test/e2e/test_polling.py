"""Planning, timing, and following the fleet."""
import signal
import time

from support.program import wait_for
from support.wire import free_port


def reads(requests):
    return [(request.function, request.address, request.count) for request in requests]


def test_an_hgm6100n_poll_is_three_reads(rig, new_device):
    device = new_device().listen()
    frames = rig.once(device.link, profile="hgm6100n")
    assert reads(device.requests) == [(1, 0, 82), (3, 0, 32), (3, 34, 91)]
    assert len({frame["time"] for frame in frames}) == 1
    assert frames[0]["time"] <= frames[0]["sent_at"] < frames[1]["sent_at"] < frames[2]["sent_at"]
    assert [(frame["request"], frame["response"], frame["framing"]) for frame in frames] == [
        (request.raw, request.reply(), "rtu") for request in device.requests]


def test_settings_are_read_first_and_then_seldom_and_2015_never(rig, new_device):
    device = new_device(framing="tcp").listen()
    poller = rig.start(device.link, profile="bacm2420a", interval="100ms")
    rig.wait_for_values(5, "battery_voltage")
    poller.stop()
    assert reads(device.requests[:3]) == [(3, 1000, 15), (3, 2000, 15), (3, 2016, 38)]
    assert set(reads(device.requests[3:])) == {(3, 1000, 15)}


def test_a_slow_group_comes_round_again(rig, new_device):
    rig.fleetlog.load_profile("paced", "name,table,address,type,every\na,holding,0,u16,\n"
                                       "b,holding,500,u16,1s\n")
    poller = rig.start(new_device().listen().link, profile="paced", interval="250ms")
    rig.wait_for_values(3, "b")
    poller.stop()
    seconds = rig.db.column("SELECT extract(epoch FROM time)::float8 FROM fleetlog.paced"
                            " WHERE b IS NOT NULL ORDER BY time")
    assert round(seconds[2] - seconds[0]) == 2


def test_the_interval_does_not_drift_with_slow_replies(rig, new_device):
    device = new_device(lambda request: time.sleep(0.06) or request.reply()).listen()
    poller = rig.start(device.link, interval="200ms")
    rig.wait_for_values(25)
    poller.stop()
    times = [request.time for request in device.requests]
    phases = sorted((moment - times[1] + 0.1) % 0.2 - 0.1 for moment in times[1:])
    assert phases[len(phases) * 3 // 4] - phases[len(phases) // 4] < 0.03


def test_links_run_side_by_side_with_one_request_in_flight_on_each(rig, new_device):
    def slowly(request):
        time.sleep(0.5)
        assert request.line.device.received.endswith(request.raw)
        return request.reply()

    devices = [new_device(slowly).listen() for _ in range(8)]
    rig.once("", *[{"device": f"d{i}-{unit}", "link": device.link, "unit": unit, "timeout": "5s"}
                   for i, device in enumerate(devices) for unit in (1, 2)])
    firsts, seconds = zip(*[[request.time for request in device.requests] for device in devices])
    assert max(firsts) < min(seconds)
    assert all(second - first >= 0.5 for first, second in zip(firsts, seconds))


def test_rows_are_visible_within_two_seconds(rig, new_device):
    device = new_device().listen()
    rig.start(device.link, interval="1h")
    rig.wait_for_values(1)
    assert time.monotonic() - device.requests[0].time < 2


def test_failures_are_stored_as_frames(rig, new_device):
    device = new_device(lambda request: {1: None, 2: request.reply()[:-1] + b"\0",
                                         3: request.exception(4)}[request.unit]).listen()
    rig.once(device.link, *[{"device": f"u{unit}", "unit": unit} for unit in (1, 2, 3)],
             {"device": "away", "link": f"tcp://127.0.0.1:{free_port()}"},
             timeout="300ms", retries=0)
    assert rig.db.rows("SELECT device, outcome, length(response), exception_code, note"
                       " FROM fleetlog.frame ORDER BY device") == [
        ("away", "link_down", None, None, "Connection refused"),
        ("u1", "timeout", None, None, None),
        ("u2", "bad_crc", 7, None, None), ("u3", "exception", 5, 4, None)]
    assert rig.db.column("SELECT a FROM fleetlog.one") == [None] * 4


def test_a_change_to_the_fleet_needs_no_restart(rig, new_device):
    first, second = new_device().listen(), new_device(framing="tcp").listen()
    poller = rig.start(first.link)
    rig.wait_for_values(1)
    rig.load(first.link, {"device": "neighbour", "unit": 2})
    rig.wait_for_values(1, device="neighbour")
    assert len(first.lines) == 1
    rig.db.run("UPDATE fleetlog.device SET link = %s WHERE name = 'd'", second.link)
    wait_for(lambda: second.requests)
    rig.fleetlog.load_profile("one", "name,table,address,type\na,holding,7,u16\n")
    wait_for(lambda: second.requests[-1].address == 7)
    rig.db.run("UPDATE fleetlog.device SET enabled = false")
    wait_for(lambda: not first.lines[0].open and not second.lines[0].open)
    poller.stop()


def test_sigterm_finishes_the_poll_under_way_and_stores_everything(rig, new_device):
    device = new_device(lambda request: time.sleep(0.3) or request.reply()).listen()
    poller = rig.start(device.link, profile="two", timeout="5s")
    wait_for(lambda: len(device.requests) >= 3)
    poller.stop()
    assert rig.outcomes() == ["ok"] * len(device.requests) and len(device.requests) % 2 == 0
    assert rig.db.value("SELECT state FROM fleetlog.poller_health") == "stopped"


def test_a_second_signal_ends_it_at_once(rig, new_device):
    device = new_device(lambda request: None).listen()
    poller = rig.start(device.link, timeout="60s")
    wait_for(lambda: device.requests)
    poller.process.send_signal(signal.SIGTERM)
    poller.wait_for_log("stopping")
    poller.stop(expect=1)
