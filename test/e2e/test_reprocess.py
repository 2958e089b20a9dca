"""fleetlog reprocess, as a member of fleetlog_admin."""
import json
import uuid
from datetime import datetime, timedelta, timezone

import pytest

from support.history import History, charger, genset
from support.program import wait_for
from support.wire import free_port

START = datetime(2026, 3, 1, tzinfo=timezone.utc)
END = START + timedelta(days=4)
GENSETS = ["gen-1", "gen-2", "gen-3"]
SUMMARIES = ["_hour", "_day", "_episode"]


def member_of(db, role):
    name = f"user_{uuid.uuid4().hex}"
    db.run(f"CREATE ROLE {name} LOGIN IN ROLE {role}")
    return db.session(name)


@pytest.fixture
def history(db, fleetlog):
    # Sealed polls could not be deleted one by one.
    db.run("UPDATE fleetlog.setting SET value = 'off' WHERE name = 'seal_after'")
    history = History(fleetlog, [genset("gen-1"), genset("gen-2", "Quarry"),
                                 genset("gen-3", "Ridge"), charger("charger-1")], START, END)
    db.run("CALL fleetlog.maintain()")
    return history


@pytest.fixture
def admin(db, new_program, history):
    return new_program(member_of(db, "fleetlog_admin"))


def lose_summaries(db):
    db.run(f"TRUNCATE {', '.join(f'fleetlog.{table}' for table in SUMMARIES)}")


def summaries(db):
    """With each row's transaction, so that writing the same again counts as a change."""
    return [db.rows(f"SELECT xmin::text, t::text FROM fleetlog.{table} t ORDER BY 2")
            for table in SUMMARIES + ["_redo", "_arrival"]]


def hours(db, since=START, until=END):
    return dict(db.rows("SELECT device, run_hours::float8 FROM fleetlog.genset_usage(%s, %s)"
                        " WHERE device = ANY(%s)", since, until, GENSETS))


def true_hours(history, *devices, since=START, until=END):
    return {name: pytest.approx(history.hours(name, since, until), abs=0.02)
            if name in devices else None for name in GENSETS}


def waiting(db):
    return db.column("SELECT name FROM fleetlog._redo JOIN fleetlog.device ON id = device_id"
                     " WHERE request <> '' ORDER BY name")


def hold_up(db, device):
    """A session that keeps whoever rebuilds this device waiting, until it is closed."""
    holder = db.session()
    holder.run("BEGIN; SELECT FROM fleetlog._last_known k JOIN fleetlog.device d"
               " ON d.id = k.device_id WHERE d.name = %s FOR UPDATE OF k", device)
    return holder


def held_up(db):
    return db.column("SELECT pid FROM pg_stat_activity WHERE datname = current_database()"
                     " AND wait_event_type = 'Lock' AND query LIKE '%%_work()'")


@pytest.mark.parametrize("jobs", [1, 3, 64])
def test_it_rebuilds_everything_from_the_raw_frames(db, admin, history, jobs):
    episodes = "SELECT * FROM fleetlog._any_episode WHERE ended_at IS NOT NULL ORDER BY 2, 4, 5, 7"
    before = db.rows(episodes)
    lose_summaries(db)
    assert hours(db) == true_hours(history)
    result = admin("reprocess", "--jobs", jobs)
    assert hours(db) == true_hours(history, *GENSETS)
    assert db.rows(episodes) == before != []
    assert result.stdout == "" and result.stderr.endswith("rebuilt 4 of 4 devices\n")
    assert waiting(db) == []


def test_it_rebuilds_from_sealed_days(db, admin, history):
    db.run("CALL fleetlog.seal(%s)", END)
    assert db.value("SELECT count(*) FROM fleetlog.poll") == 0
    lose_summaries(db)
    admin("reprocess")
    assert hours(db) == true_hours(history, *GENSETS)


def test_it_takes_only_the_chosen_devices(db, admin, history):
    lose_summaries(db)
    assert "2 of 2" in admin("reprocess", "--device", "gen-1", "--site", "Ridge").stderr
    assert hours(db) == true_hours(history, "gen-1", "gen-3")


def test_it_takes_only_the_chosen_period(db, admin):
    lose_summaries(db)
    admin("reprocess", "--from", "2026-03-02", "--to", "2026-03-03")
    days = db.rows("SELECT day::text, round(coverage) FROM fleetlog.genset_daily"
                   " WHERE coverage > 0.1")
    assert days == [("2026-03-02", 1)] * 3


def test_a_dry_run_foretells_the_totals_and_changes_nothing(db, new_program, admin, history):
    cut = history.events("gen-2", "started")[-1]["time"]
    db.run("DELETE FROM fleetlog.poll WHERE time >= %s AND device_id ="
           " (SELECT id FROM fleetlog.device WHERE name = 'gen-2')", cut)
    before = summaries(db)
    reader = new_program(member_of(db, "fleetlog_reader"))
    result = reader("reprocess", "--dry-run", "--format=json")
    assert summaries(db) == before
    changes = json.loads(result.stdout)
    assert {row["device"] for row in changes} == {"gen-2"} and "1 genset would" in result.stderr
    [row] = [row for row in changes if row["total"] == "run_hours"]
    assert row["stored"] == pytest.approx(history.hours("gen-2", START, END), abs=0.02)
    assert row["rebuilt"] == pytest.approx(history.hours("gen-2", START, cut), abs=0.02)
    assert row["change"] == pytest.approx(row["rebuilt"] - row["stored"])

    admin("reprocess")
    assert hours(db)["gen-2"] == row["rebuilt"]
    result = admin("reprocess", "--dry-run", "--format", "csv")
    assert result.stdout == "site,device,total,stored,rebuilt,change\n"
    assert "no total would change" in result.stderr


def test_a_dry_run_shows_what_a_corrected_profile_does(admin):
    lines = [line.split(",") for line in admin("profile", "export", "hgm6100n").stdout.splitlines()]
    scale = next(line for line in lines if line[0] == "name").index("scale")
    next(line for line in lines if line[0] == "energy_kwh")[scale] = "0.1"
    admin.load_profile("hgm6100n", "".join(",".join(line) + "\n" for line in lines))
    changes = json.loads(admin("reprocess", "--dry-run", "--site", "Harbour", "--format", "json",
                               "--from", "2026-03-01", "--to", "2026-03-04").stdout)
    assert [(row["device"], row["total"]) for row in changes] == [("gen-1", "energy_kwh")]
    assert changes[0]["rebuilt"] == pytest.approx(changes[0]["stored"] / 10, abs=0.1)


@pytest.mark.parametrize("period", [[], ["--from", "9000d ago"]])
def test_after_a_kill_the_same_command_does_only_the_rest(db, admin, history, period):
    lose_summaries(db)
    with hold_up(db, "gen-1"):
        process = admin.start("reprocess", "--jobs", 2, *period)
        # The second job passes the first, which shows that they work side by side.
        wait_for(lambda: waiting(db) == ["gen-1"] and held_up(db), 60)
        process.kill()
        db.run("SELECT pg_terminate_backend(%s, 60000)", held_up(db)[0])
    done = summaries(db)[0]
    assert "resuming, with 1 of 4 left" in admin("reprocess", *period).stderr
    assert set() < set(done) < set(summaries(db)[0])
    assert hours(db) == true_hours(history, *GENSETS) and waiting(db) == []


def test_a_lost_connection_fails_and_keeps_the_work(db, admin):
    with hold_up(db, "gen-1"):
        process = admin.start("reprocess", "--jobs", 1)
        db.run("SELECT pg_terminate_backend(%s)", wait_for(lambda: held_up(db), 60)[0])
        assert process.process.wait(60) == 1
    assert "the same command does the rest" in process.log() and "gen-1" in waiting(db)


def test_polling_and_reports_go_on_meanwhile(db, fleetlog, admin, history):
    fleetlog.load({"device": "live", "profile": "hgm6100n", "interval": "200ms",
                   "link": f"tcp://127.0.0.1:{free_port()}"})
    fleetlog.simulate("fleet.csv")
    lose_summaries(db)
    polls = "SELECT count(run_hours) FROM fleetlog.hgm6100n WHERE device = 'live'"
    with hold_up(db, "gen-1"):
        process = admin.start("reprocess")
        wait_for(lambda: held_up(db), 60)
        poller = fleetlog.start("run")
        wait_for(lambda: db.value(polls) >= 10, 60)
        assert hours(db) == true_hours(history, *GENSETS) and process.process.poll() is None
    assert process.process.wait(60) == 0, process.log()
    poller.stop()
    assert hours(db) == true_hours(history, *GENSETS)


def test_it_makes_do_with_the_connections_that_it_gets(db, admin, history):
    db.run(f"ALTER ROLE {admin.env['PGUSER']} CONNECTION LIMIT 2")
    lose_summaries(db)
    assert "going on with 2 of 4 jobs" in admin("reprocess", "--jobs", 4).stderr
    assert hours(db) == true_hours(history, *GENSETS)


def test_it_keeps_what_retention_has_left(db, admin, history):
    db.run("UPDATE fleetlog.setting SET value = '1 day' WHERE name = 'keep_raw'")
    wait_for(lambda: db.run("CALL fleetlog.maintain()")
             or db.value("SELECT count(*) FROM fleetlog.frame") == 0, 60)
    assert "no total would change" in admin("reprocess", "--dry-run").stderr
    admin("reprocess")
    assert hours(db) == true_hours(history, *GENSETS)


def test_a_reader_may_not_rebuild(db, new_program):
    result = new_program(member_of(db, "fleetlog_reader"))("reprocess", expect=1)
    assert "needs the role fleetlog_admin" in result.stderr


def test_an_empty_fleet_is_no_failure(fleetlog):
    assert "0 devices" in fleetlog("reprocess").stderr
    assert fleetlog("reprocess", "--dry-run", "--format", "json").stdout == "[]\n"


@pytest.mark.parametrize("arguments, words", [
    (["--jobs", "0"], "--jobs"), (["--jobs", "many"], "--jobs"), (["--from", "March"], "--from"),
    (["--device", "nobody"], 'no device "nobody"'), (["--site", "Nowhere"], 'no site "Nowhere"'),
    (["--from", "2026-03-02", "--to", "2026-03-01"], "later than")])
def test_bad_input_is_refused(fleetlog, arguments, words):
    assert words in fleetlog("reprocess", *arguments, expect=2).stderr
