"""Asks the reports, in each state that the summaries can be in."""
from decimal import Decimal

from support.polls import at

EPISODES = ["genset_run", "alarm", "active_alarm", "outage", "refuelling", "fuel_loss",
            "setting_change", "contact_loss", "counter_reset"]


def maintain(db):
    db.run("CALL fleetlog.maintain()")


def reprocess(db, start=None, end=None):
    db.run("SELECT fleetlog._request_redo(NULL, %s, %s, 'test')", start, end)
    while db.value("SELECT fleetlog._work()"):
        pass


def rebuild(db):
    """From the raw rows alone."""
    db.run("TRUNCATE fleetlog._hour, fleetlog._day, fleetlog._episode")
    reprocess(db)


def change_setting(db, name, value):
    db.run("UPDATE fleetlog.setting SET value = %s WHERE name = %s", value, name)


def settled(db, sql, *parameters):
    """A query's rows, which maintain() must not change."""
    before = db.rows(sql, *parameters)
    maintain(db)
    assert db.rows(sql, *parameters) == before
    return [tuple(float(cell) if isinstance(cell, Decimal) else cell for cell in row)
            for row in before]


def usage(db, columns, start=at(days=-1), end=at(days=400)):
    [row] = settled(db, f"SELECT {columns} FROM fleetlog.genset_usage(%s, %s)", start, end)
    return row if len(row) > 1 else row[0]


def episodes(db, view, columns):
    return settled(db, f"SELECT {columns} FROM fleetlog.{view} e ORDER BY e.started_at, e")


def answers(db):
    """All that the views say."""
    return {view: db.rows(f"SELECT * FROM fleetlog.{view} v ORDER BY v")
            for view in [*EPISODES, "genset_daily", "genset_hours"]}
