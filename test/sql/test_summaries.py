"""Late rows, changed profiles, retention and reprocessing."""
import pytest

from support.polls import NO_MAINS, ON_LOAD, STANDBY, Unit, at, builtin, minutes
from support.summaries import (answers, change_setting, episodes, maintain, rebuild, reprocess,
                               settled, usage)

HALF_ENERGY = builtin("hgm6100n").replace("energy_kwh,holding,48,base10000,,",
                                          "energy_kwh,holding,48,base10000,0.5,")


def outage(genset, polls):
    """Those of these minutes of a day on which the genset carries the site from 60 up to 180."""
    for minute in polls:
        ran = min(max(minute - 60, 0), 120)
        genset.once(at(0, minute), run_hours=1000 + ran / 60, energy_kwh=20000 + ran,
                    battery_voltage=20 + minute % 7, input_warning=70 <= minute < 100,
                    **{**NO_MAINS, **ON_LOAD} if 60 <= minute < 180 else {})


def voltages(db):
    return db.rows("SELECT * FROM fleetlog.series('gen-1', '{battery_voltage}', %s, %s, '1h')",
                   at(0), at(48))


def erase(db):
    change_setting(db, "keep_raw", "30 days")
    maintain(db)
    change_setting(db, "keep_raw", "off")
    assert db.value("SELECT count(*) FROM fleetlog.frame") == 0


def test_late_rows_show_at_once(db):
    genset = Unit(db)
    outage(genset, [*range(0, 50, 2), *range(200, 240, 2), 3000, 3100])
    assert usage(db, "run_hours, observed_hours") == (2, 0)
    outage(genset, range(50, 200, 2))
    assert usage(db, "run_hours, observed_hours") == (2, 2)
    assert episodes(db, "contact_loss", "started_at") == [(at(0, 238),), (at(0, 3000),)]


def test_a_transaction_that_commits_late(db):
    genset = Unit(db)
    outage(genset, range(0, 70, 2))
    with db.session() as slow:
        slow.run("BEGIN")
        genset.db = slow
        outage(genset, range(70, 100, 2))
        genset.db = db
        outage(genset, range(100, 300, 2))
        assert episodes(db, "alarm", "duration") == []
        slow.run("COMMIT")
    assert episodes(db, "alarm", "duration") == [(minutes(30),)]
    assert usage(db, "observed_hours") == 2


def test_a_changed_profile_corrects_all_history(db):
    outage(Unit(db), range(0, 300, 4))
    assert usage(db, "energy_kwh") == 120
    db.run("SELECT fleetlog.load_profile('hgm6100n', %s)", HALF_ENERGY)
    assert episodes(db, "genset_run", "energy_kwh") == [(60,)]
    assert usage(db, "energy_kwh") == 60


def test_retention_is_off_until_it_is_set(db):
    Unit(db).poll(at(days=-5000))
    maintain(db)
    assert db.value("SELECT count(*) FROM fleetlog.hgm6100n") == 1


def test_summaries_outlive_raw_rows_and_every_kind_of_redo(db):
    outage(Unit(db), [*range(0, 300, 4), 3000])
    cut = "SELECT * FROM fleetlog.genset_usage(%s, %s)", at(1, 7), at(2, 11)
    before = answers(db), voltages(db), db.rows(*cut)
    assert before[0]["genset_run"] and before[0]["alarm"]
    for change in (erase, reprocess, lambda db: reprocess(db, at(1, 30), at(2, 30)),
                   lambda db: change_setting(db, "fuel_step_percent", "6"), maintain):
        change(db)
        assert (answers(db), voltages(db), db.rows(*cut)) == before
    db.run("SELECT fleetlog.load_profile('hgm6100n', %s)", HALF_ENERGY)
    assert usage(db, "run_hours, energy_kwh") == (2, 120)


@pytest.mark.parametrize("kept, late", [
    (range(0, 90, 2), range(90, 240, 2)),
    (range(90, 240, 2), range(0, 90, 2)),
    (range(76, 84, 2), [*range(0, 76, 2), *range(84, 240, 2)]),
    (range(0, 240, 2), range(80, 130, 2)),
    (range(0, 240, 4), range(0, 240, 2)),
], ids=["after", "before", "more on both sides", "some again", "all again and more"])
def test_late_rows_in_an_erased_day_add_to_its_summaries(db, new_database, kept, late):
    whole = new_database()
    outage(Unit(whole), sorted({*kept, *late}))
    genset = Unit(db)
    outage(genset, kept)
    erase(db)
    outage(genset, late)
    for change in lambda db: None, maintain, reprocess, erase, reprocess:
        change(db)
        assert (answers(db), voltages(db)) == (answers(whole), voltages(whole))


def test_many_late_rows_do_not_replace_an_erased_hour(db):
    genset = Unit(db)
    for minute, alarm in (0, 0), (30, 1), (50, 0):
        genset.once(at(0, minute), emergency_stop=alarm)
    erase(db)
    for minute in range(1, 10):
        genset.fail(at(0, minute))
    reprocess(db)
    assert episodes(db, "alarm", "started_at, ended_at") == [(at(0, 30), at(0, 50))]


def test_an_erased_day_takes_a_new_profile_once_all_its_rows_are_back(db):
    genset = Unit(db)
    outage(genset, range(0, 240, 4))
    erase(db)
    db.run("SELECT fleetlog.load_profile('hgm6100n', %s)", HALF_ENERGY)
    outage(genset, range(0, 240, 8))
    assert usage(db, "energy_kwh") == 120
    outage(genset, range(0, 240, 4))
    assert usage(db, "energy_kwh") == 60


def test_reprocessing_follows_raw_rows_that_were_deleted(db):
    db.run("UPDATE fleetlog.setting SET value = 'off' WHERE name = 'seal_after'")
    genset = Unit(db)
    for hour in range(5):
        genset.poll(at(hour), run_hours=STANDBY["run_hours"] + hour)
    maintain(db)
    db.run('DELETE FROM fleetlog.poll WHERE "time" > %s', at(2))
    reprocess(db, at(2), at(9))
    assert settled(db, "SELECT lifetime_hours FROM fleetlog.genset_hours") == [(1002,)]
    before = answers(db)
    rebuild(db)
    assert answers(db) == before
