"""Several pollers on one fleet, and metrics."""
import os
import time
import urllib.error
import urllib.request

import pytest

from support.program import wait_for
from support.wire import Relay, free_port


def test_pollers_share_the_fleet_by_name(rig, new_device):
    north, south = new_device().listen(), new_device().listen()
    rig.load("", {"device": "d", "link": north.link, "poller": "north"},
             {"device": "e", "link": south.link, "poller": "south"})
    rig.fleetlog("run", "--once", "--poller", "north")
    assert (len(north.requests), len(south.requests)) == (1, 0)
    rig.fleetlog("run", "--once", "--poller", "south")
    assert (len(north.requests), len(south.requests)) == (1, 1)


@pytest.mark.parametrize("end, within", [("kill", 30), ("stop", 6)])
def test_a_standby_takes_over(rig, new_device, end, within):
    device = new_device().listen()
    first = rig.start(device.link)
    rig.wait_for_values(1)
    standby = rig.fleetlog.start("run", "--state-dir", "standby")
    standby.wait_for_log("standing by")
    wait_for(lambda: rig.db.value("SELECT standby FROM fleetlog.poller_health"))
    time.sleep(2)
    assert len(device.lines) == 1
    getattr(first, end)()
    wait_for(lambda: device.requests[-1].line is not device.lines[0], within)


def test_a_poller_cut_off_from_the_database_polls_on_and_yields_when_it_is_back(rig, new_device):
    device = new_device(lambda request: request.reply([request.number]), "tcp").listen()
    relay = Relay(rig.db.cluster.socket)
    first = rig.start(device.link, env={"PGHOST": "127.0.0.1", "PGPORT": str(relay.port)})
    rig.wait_for_values(1)
    standby = rig.fleetlog.start("run", "--state-dir", "standby")
    relay.blocked = True
    standby.wait_for_log("taking over", 30)
    wait_for(lambda: len({request.line for request in device.requests[-4:]}) == 2)
    relay.blocked = False
    first.wait_for_log("standing by")
    wait_for(lambda: not device.lines[0].open)
    first.stop()
    standby.stop()
    relay.close()
    assert sorted(rig.values()) == [request.number for request in device.requests]


def test_once_does_not_become_a_second_master(rig, new_device):
    device = new_device().listen()
    rig.start(device.link)
    rig.wait_for_values(1)
    error = rig.fleetlog("run", "--once", "--state-dir", "other", expect=1).stderr
    assert "another process polls" in error and len(device.lines) == 1


def sockets_listening(pid):
    with open("/proc/net/tcp") as table:
        listening = {f"socket:[{row[9]}]" for row in map(str.split, table) if row[3] == "0A"}
    folder = f"/proc/{pid}/fd"
    return [name for name in os.listdir(folder)
            if os.path.basename(os.path.realpath(f"{folder}/{name}")) in listening]


def test_metrics_are_off_unless_an_address_is_given(rig, new_device):
    def fetch(path="metrics"):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}/{path}") as page:
            lines = page.read().decode().splitlines()
        return {name: int(value) for name, value in
                (line.split() for line in lines if not line.startswith("#"))}

    poller = rig.start(new_device().listen().link)
    rig.wait_for_values(1)
    assert sockets_listening(poller.pid) == []
    poller.stop()
    port = free_port()
    poller = rig.fleetlog.start("run", "--metrics", f"127.0.0.1:{port}")
    wait_for(lambda: sockets_listening(poller.pid))
    wait_for(lambda: fetch()["fleetlog_polls_stored_total"] >= 5)
    metrics = fetch()
    assert metrics['fleetlog_frames_total{outcome="ok"}'] == metrics["fleetlog_polls_total"] >= 3
    assert [metrics[f"fleetlog_{name}"] for name in ("links_connected", "database_up", "active",
                                                     "polls_dropped_total")] == [1, 1, 1, 0]
    with pytest.raises(urllib.error.HTTPError, match="404"):
        fetch("other")
    poller.stop()
