"""Every poll is stored exactly once, whatever happens to the database, the disk or the poller."""
import os
import signal
import sqlite3
import time
from pathlib import Path

import pytest

from support.program import wait_for
from support.wire import Relay


@pytest.fixture
def counter(new_device):
    """A device whose register counts the requests, so that each poll can be accounted for."""
    return new_device(lambda request: request.reply([request.number]), "tcp").listen()


@pytest.fixture
def relay(rig):
    relay = Relay(rig.db.cluster.socket)
    rig.fleetlog.env.update(PGHOST="127.0.0.1", PGPORT=str(relay.port), PGSSLMODE="disable",
                            PGGSSENCMODE="disable")
    yield relay
    relay.close()


def run(rig, *options, env=None):
    return rig.fleetlog.start("run", "--state-dir", "state", *options, env=env)


def more_polls(device, count=10):
    enough = len(device.requests) + count
    wait_for(lambda: len(device.requests) >= enough)


def everything(device):
    return list(range(len(device.requests)))


def polling(rig, device, *options, env=None):
    rig.load(device.link, interval="20ms", timeout="5s")
    poller = run(rig, *options, env=env)
    rig.wait_for_values(3)
    return poller


def test_it_starts_with_the_database_down_and_drains_while_it_polls(own_rig, counter):
    polling(own_rig, counter).stop()
    own_rig.db.cluster.stop()
    own_rig.db.close()
    poller = run(own_rig)
    more_polls(counter, 50)
    poller.stop()
    assert "cached fleet" in poller.log() and "polls wait in" in poller.log()
    poller = run(own_rig)
    more_polls(counter, 20)
    own_rig.db.cluster.start()
    own_rig.wait_for_values(len(counter.requests) + 20)
    poller.stop()
    assert own_rig.values() == everything(counter)


def test_database_crashes(own_rig, counter):
    poller = polling(own_rig, counter)
    for _ in range(3):
        own_rig.db.cluster.stop("immediate")
        more_polls(counter, 17)
        own_rig.db.cluster.start()
        own_rig.db.close()
        own_rig.wait_for_values(len(counter.requests))
    poller.stop()
    assert own_rig.values() == everything(counter)


@pytest.mark.parametrize("marker", [b"PGCOPY", b"COPY 2"], ids=["in mid-COPY", "after the commit"])
def test_a_cut_connection(rig, relay, counter, marker):
    cuts = []

    def cut(data, to_server):
        if marker not in data or len(cuts) >= 3 or (to_server and len(data) < 200):
            return data
        cuts.append(data)
        return data[:len(data) // 2] if to_server else b""

    poller = polling(rig, counter)
    relay.filter = cut
    wait_for(lambda: len(cuts) >= (3 if marker == b"PGCOPY" else 1), 40)
    relay.filter = lambda data, to_server: data
    more_polls(counter)
    poller.stop()
    assert rig.values() == everything(counter)


def test_kill_9_between_the_commit_and_trimming_the_spool(rig, relay, counter):
    def kill_at_commit(data, to_server):
        if not to_server and b"COPY " in data:
            os.kill(poller.pid, signal.SIGKILL)
        return data

    poller = polling(rig, counter)
    relay.filter = kill_at_commit
    poller.process.wait(20)
    relay.filter = lambda data, to_server: data
    stored = rig.values()
    with sqlite3.connect(rig.fleetlog.directory / "state/spool.db") as spool:
        assert spool.execute("SELECT sum(polls) FROM batch").fetchone()[0] > 0
    spool.close()
    rig.fleetlog("run", "--once", "--state-dir", "state")
    assert rig.values()[:len(stored)] == stored == list(range(len(stored)))
    assert len(set(rig.values())) == len(rig.values())


def test_kill_9_loses_at_most_the_last_second(rig, relay, counter):
    poller = polling(rig, counter)
    relay.blocked = True
    may_be_lost = set()
    for round in range(4):
        more_polls(counter, 60 + 3 * round)
        poller.kill()
        may_be_lost |= {request.number for request in counter.requests
                        if request.time > time.monotonic() - 1}
        poller = run(rig)
    relay.blocked = False
    more_polls(counter)
    poller.stop()
    values = rig.values()
    assert len(set(values)) == len(values)
    assert set(everything(counter)) - set(values) <= may_be_lost


@pytest.mark.parametrize("damage", ["the header", "every other page", "one byte of a poll"])
def test_a_damaged_spool_is_set_aside_and_polling_goes_on(rig, relay, counter, damage):
    poller = polling(rig, counter)
    relay.blocked = True
    more_polls(counter, 40)
    poller.stop()
    path = rig.fleetlog.directory / "state/spool.db"
    content = bytearray(path.read_bytes())
    if damage == "one byte of a poll":
        with sqlite3.connect(path) as spool:
            data = spool.execute("SELECT data FROM batch ORDER BY id").fetchone()[0]
        spool.close()
        content[content.index(data) + len(data) - 1] ^= 0x40
    else:
        start, end = (0, 100) if damage == "the header" else (16384, len(content))
        content[start:end] = b"\xa5" * (end - start)
    path.write_bytes(content)
    poller = run(rig)
    more_polls(counter)
    relay.blocked = False
    first_new = len(counter.requests)
    wait_for(lambda: first_new in rig.values())
    wait_for(lambda: "damaged" in rig.fleetlog("status").stdout)
    poller.stop()
    assert "damaged" in poller.log() and set(rig.values()) < set(everything(counter))
    assert len(list(path.parent.glob("spool.db.damaged-*[0-9]"))) == (damage != "one byte of"
                                                                      " a poll")


def test_a_refused_row_is_set_aside_and_the_rest_are_stored_once(rig, relay, counter):
    poller = polling(rig, counter)
    relay.blocked = True
    refused = len(counter.requests) + 50
    rig.db.run("ALTER TABLE fleetlog.poll ADD CONSTRAINT picky"
               " CHECK (substr(frames, length(frames) - 1) <> %s)", refused.to_bytes(2, "big"))
    more_polls(counter, 100)
    relay.blocked = False
    wait_for(lambda: rig.db.value("SELECT set_aside_polls FROM fleetlog.poller_health") == 1)
    poller.stop()
    assert "set aside" in poller.log() and "picky" in poller.log()
    assert rig.values() == [number for number in everything(counter) if number != refused]
    rig.db.run("ALTER TABLE fleetlog.poll DROP CONSTRAINT picky")
    rig.fleetlog("run", "--once", "--state-dir", "state")
    assert rig.values() == everything(counter)


def test_without_insert_health_shows_it_and_the_spool_keeps_everything(own_rig, counter):
    own_rig.db.run("CREATE ROLE gateway LOGIN IN ROLE fleetlog_poller")
    poller = polling(own_rig, counter, env={"PGUSER": "gateway"})
    own_rig.db.run("REVOKE INSERT ON fleetlog.poll FROM fleetlog_poller")
    assert "permission denied" in own_rig.wait_for_cause("storage")["detail"]
    wait_for(lambda: own_rig.db.value("SELECT spooled_polls FROM fleetlog.poller_health") > 50)
    own_rig.db.run("GRANT INSERT ON fleetlog.poll TO fleetlog_poller")
    own_rig.wait_for_cause(None)
    poller.stop()
    assert own_rig.values() == everything(counter)


def test_the_wall_clock_steps_back_an_hour(rig, counter, faults):
    poller = polling(rig, counter, env=faults)
    Path(faults["FAULT_CLOCK"]).touch()
    more_polls(counter, 50)
    poller.stop()
    assert sorted(rig.values()) == everything(counter) != rig.values()
    assert rig.db.value("SELECT bool_and(latency_ms BETWEEN 0 AND 5000 AND sent_at >= time)"
                        " FROM fleetlog.frame")


def test_a_full_spool_drops_the_oldest_and_counts_them(rig, relay, counter):
    def go_down_before_a_copy(data, to_server):
        """At any other moment, the cut could take the news of a commit with it."""
        relay.blocked |= b"PGCOPY" in data
        return b"" if relay.blocked else data

    poller = polling(rig, counter, "--spool-limit", "4kB")
    relay.filter = go_down_before_a_copy
    wait_for(lambda: relay.blocked)
    relay.filter = lambda data, to_server: data
    poller.wait_for_log("the spool is full")
    more_polls(counter, 30)
    newest_while_down = len(counter.requests) - 5
    relay.blocked = False
    wait_for(lambda: newest_while_down in rig.values())
    poller.stop()
    dropped = rig.db.value("SELECT dropped_polls FROM fleetlog.poller_health")
    assert dropped == len(counter.requests) - len(rig.values()) > 0


@pytest.mark.parametrize("arrives", [True, False], ids=["and arrives", "and fails"])
def test_the_spool_overflows_while_an_upload_is_under_way(rig, relay, counter, arrives):
    held = []

    def hold_one_copy(data, to_server):
        if b"PGCOPY" not in data or held:
            return data
        held.append(data)
        more_polls(counter, 200)
        return data if arrives else b""

    poller = polling(rig, counter, "--spool-limit", "4kB")
    relay.filter = hold_one_copy
    wait_for(lambda: held)
    rig.wait_for_values(len(counter.requests) + 50)
    poller.stop()
    lost = len(counter.requests) - len(rig.values())
    assert rig.db.value("SELECT dropped_polls FROM fleetlog.poller_health") == lost > 0
    assert f"{lost} in all" in poller.log()
    rig.fleetlog("run", "--once", "--state-dir", "state")
    assert rig.db.value("SELECT dropped_polls FROM fleetlog.poller_health") == lost


def test_a_full_disk_loses_nothing_while_memory_lasts(rig, relay, counter, faults):
    poller = polling(rig, counter, env=faults)
    Path(faults["FAULT_DISK"]).touch()
    poller.wait_for_log("disk is full")
    rig.wait_for_values(len(counter.requests) + 10)
    wait_for(lambda: "disk cannot be written" in rig.fleetlog("status").stdout)
    relay.blocked = True
    more_polls(counter, 30)
    Path(faults["FAULT_DISK"]).unlink()
    poller.wait_for_log("can be written again")
    poller.stop()
    relay.blocked = False
    rig.fleetlog("run", "--once", "--state-dir", "state")
    assert rig.values() == everything(counter)


def test_two_processes_cannot_share_a_state_directory(rig, counter):
    polling(rig, counter)
    assert "another fleetlog process" in rig.fleetlog("run", "--state-dir", "state",
                                                      expect=1).stderr


def test_spooled_polls_find_their_device_in_a_database_built_anew(rig, relay, counter):
    poller = polling(rig, counter)
    relay.blocked = True
    more_polls(counter, 30)
    poller.stop()
    waiting = everything(counter)[len(rig.values()):]
    relay.blocked = False
    rig.db.run("DROP EXTENSION fleetlog CASCADE")
    rig.fleetlog("init")
    rig.fleetlog("profile", "load", "one.csv")
    rig.load("", {"device": "takes-the-old-id"}, {"device": "d"})
    rig.fleetlog("run", "--once", "--state-dir", "state")
    assert rig.values()[-len(waiting):] == waiting and rig.values(device="takes-the-old-id") == []


def test_a_spool_of_a_later_release_is_left_alone(rig, counter):
    polling(rig, counter).stop()
    path = rig.fleetlog.directory / "state/spool.db"
    spool = sqlite3.connect(path)
    spool.execute("PRAGMA user_version = 99")
    spool.close()
    before = path.read_bytes()
    assert "later version" in rig.fleetlog("run", "--state-dir", "state", expect=1).stderr
    assert path.read_bytes() == before
