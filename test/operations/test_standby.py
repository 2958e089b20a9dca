"""A streaming standby answers everything, and takes over with nothing lost."""
import itertools
import shutil
from datetime import datetime

import pytest

from estate import (END, PASSWORD, START, add_meter, answers, confine, conninfo, furnish, listen,
                    login)
from grafana.grafana_queries import run_everything
from support.postgres import Database
from support.program import wait_for


@pytest.fixture
def pair(new_cluster, new_program):
    primary = listen(new_cluster()).start().create_database("fleetlog")
    program = new_program(primary)
    furnish(primary, program)
    confine(primary)
    login(primary, "reader", "fleetlog_reader")
    login(primary, "poller", "fleetlog_poller", PASSWORD)

    second = new_cluster()
    data = second.dir / "data"
    own_settings = (data / "private.conf").read_text()
    shutil.rmtree(data)
    # The copy is made as the server's own user, who must be able to reach the first socket.
    second.script("run", "pg_basebackup", "-h", primary.cluster.dir, "-U", "postgres", "-D", data,
                  "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
    (data / "private.conf").write_text(own_settings)
    listen(second).start()
    primary.run("ALTER SYSTEM SET synchronous_standby_names = '*'")
    primary.run("SELECT pg_reload_conf()")
    wait_for(lambda: primary.column("SELECT sync_state FROM pg_stat_replication") == ["sync"], 60)
    return primary, Database(second, "fleetlog"), program


def catch_up(primary, standby):
    position = primary.value("SELECT pg_current_wal_flush_lsn()")
    wait_for(lambda: standby.value("SELECT pg_last_wal_replay_lsn() >= %s", position), 60)


def dashboards(db):
    """Shapes only, since some panels show the time since a poll."""
    results = run_everything(db, *map(datetime.fromisoformat, [START, END]))
    assert sum(bool(result.rows) for result in results.values()) > len(results) / 2
    return {name: (result.types, len(result.rows)) for name, result in results.items()}


def test_a_standby_gives_every_answer(pair, new_program):
    primary, standby, program = pair
    catch_up(primary, standby)
    assert standby.value("SELECT pg_is_in_recovery()")
    sessions = {user: standby.session(user) for user in ["postgres", "reader", "customer"]}
    for user, session in sessions.items():
        assert answers(session) == answers(primary.session(user))
    for command in [["status"], ["export"], ["report", "--from", START, "--to", END]]:
        assert new_program(sessions["reader"])(*command).stdout == program(*command).stdout
    assert dashboards(sessions["reader"]) == dashboards(primary.session("reader"))

    # The sessions above hold the old profile and partitions in their caches.
    before = answers(sessions["reader"])
    source = program("profile", "export", "hgm6100n").stdout
    program.load_profile("hgm6100n", source.replace(",0.1,", ",0.2,"))
    primary.run("CALL fleetlog.seal('2026-03-04Z')")
    catch_up(primary, standby)
    after = answers(sessions["reader"])
    assert after["fleetlog.hgm6100n"] != before["fleetlog.hgm6100n"]
    assert after == answers(primary.session("reader"))


def both_hosts(primary, standby):
    return (conninfo(primary.cluster, "poller")
            + f" host=127.0.0.1,127.0.0.1 port={standby.cluster.port},{primary.cluster.port}")


def test_promotion_while_polling_loses_nothing(pair, new_device):
    primary, standby, program = pair
    numbers = itertools.count()
    device = new_device(lambda request: request.send(request.reply([next(numbers)])))
    add_meter(program, device.listen(), timeout="30s")
    poller = program.start("run", "-d", both_hosts(primary, standby))

    def stored():
        return standby.column("SELECT a FROM fleetlog.meter ORDER BY a")

    def poll_on():
        polls = len(device.requests)
        wait_for(lambda: len(device.requests) > polls + 10, 60)

    wait_for(lambda: len(stored()) > 5, 60)
    # Polls that only the primary has must stay in the spool, since it is about to be lost.
    standby.close()
    standby.cluster.stop()
    wait_for(lambda: primary.rows("SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'"), 60)
    poll_on()
    primary.cluster.stop("immediate")
    standby.cluster.start()
    poll_on()
    assert standby.value("SELECT pg_promote()")
    polls = len(device.requests)
    wait_for(lambda: len(stored()) > polls + 5, 90)
    poller.stop()
    assert stored() == list(range(next(numbers)))
    assert "s3cret" not in poller.log()


def test_a_poll_offered_again_waits_for_the_standby_too(pair, new_device):
    """A restarted primary shows a commit that never reached the standby, so a retry adds no row."""
    primary, standby, program = pair
    device = new_device(lambda request: None)
    add_meter(program, device.listen(), interval="1h", timeout="2min")
    primary.run("SELECT fleetlog._ensure_partition(now()),"
                " fleetlog._ensure_partition(now() + interval '1 hour')")
    poller = program.start("run", "-d", both_hosts(primary, standby))
    wait_for(lambda: device.requests, 60)
    standby.cluster.stop()
    device.requests[0].send(device.requests[0].reply([7]))

    def waiting():
        return primary.column("SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
                              " AND query ~ '^(COPY|INSERT INTO) fleetlog.poll'")

    [first] = wait_for(waiting, 60)
    primary.run("SELECT pg_terminate_backend(%s)", first)
    wait_for(lambda: set(waiting()) - {first}, 60)
    assert primary.column("SELECT a FROM fleetlog.meter") == [7]
    primary.cluster.stop("immediate")
    standby.cluster.start()
    assert standby.column("SELECT a FROM fleetlog.meter") == []
    assert standby.value("SELECT pg_promote()")
    assert wait_for(lambda: standby.column("SELECT a FROM fleetlog.meter"), 90) == [7]
    poller.stop()
