"""Polls built from named values, with the profile's addresses and none of the product's code."""
import csv
import io
import struct
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from support.frames import exchange, words
from support.postgres import ROOT

START = datetime(2024, 3, 4, tzinfo=timezone.utc)
FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}

# Values of an hgm6100n.
MAINS = dict(mains_voltage_a=230, mains_normal=1, mains_on_load=1, mains_fault=0, mains_blackout=0)
NO_MAINS = dict(mains_voltage_a=0, mains_normal=0, mains_on_load=0, mains_fault=1, mains_blackout=1)
STOPPED = dict(engine_status=0, engine_speed=0, gen_frequency=0, gen_on_load=0, active_power=0)
RUNNING = dict(engine_status=9, engine_speed=1500, gen_frequency=50)
ON_LOAD = dict(RUNNING, gen_on_load=1, active_power=60)
STANDBY = dict(MAINS, **STOPPED, run_hours=1000, start_count=300, energy_kwh=20000, fuel_level=80,
               battery_voltage=27, in_auto_mode=1)
BOOTING = dict.fromkeys(STANDBY, 0)


def at(hours=0, minutes=0, seconds=0, days=0):
    return START + timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)


def minutes(count):
    return timedelta(minutes=count)


def builtin(profile):
    return (ROOT / f"sql/profiles/{profile}.csv").read_text()


@lru_cache
def points_of(source):
    return {row["name"]: row for row in csv.DictReader(io.StringIO(source))
            if row["table"] in FUNCTIONS and row["type"] not in ("command", "never_read")}


def registers(point, value):
    kind = point["type"]
    if kind == "text":
        return words(value.encode().ljust(2 * int(point["length"]), b"\0"))
    if kind == "f32":
        return words(struct.pack(">f", value))
    if kind == "bool":
        return [int(point.get("value") or 1) << int(point.get("bits") or 0) if value else 0]
    if point.get("layout") == "hms":
        hours, seconds = divmod(round(value * 3600), 3600)
        return [*divmod(hours, 10000), *divmod(seconds, 60)]
    raw = round(value / float(point.get("scale") or 1) - float(point.get("offset") or 0))
    return {"base10000": divmod(raw, 10000), "u32": divmod(raw, 65536),
            "i32": divmod(raw, 65536)}.get(kind, [raw])


def frames(source, values, alone=False):
    """One read for each table, from its first point to the last one given, with zeros between.

    With `alone`, each value has a read of its own and nothing else is in the poll.
    """
    points, reads = points_of(source), {}
    for name, value in values.items():
        point = points[name]
        read = reads.setdefault((point["table"], name if alone else ""), {})
        for address, word in enumerate(registers(point, value), int(point["address"])):
            read[address] = read.get(address, 0) | word
    for point in () if alone else points.values():
        # Every coil, and the registers that lie close enough to share the read.
        read, address = reads.get((point["table"], "")), int(point["address"])
        if read and (point["table"] == "coil" or min(read) - 50 < address < min(read)
                     or max(read) < address and point.get("severity")):
            read.setdefault(address, 0)
    return [exchange(min(read), [read.get(a, 0) for a in range(min(read), max(read) + 1)],
                     FUNCTIONS[table]) for (table, _), read in reads.items()]


class Unit:
    """A device in the database. Each value holds until it is given again."""

    def __init__(self, db, name="gen-1", profile="hgm6100n", site="Harbour", **values):
        db.add_device(name, profile, site)
        self.db, self.name = db, name
        self.source = db.value("SELECT fleetlog.export_profile(%s)", profile)
        self.values = {**(STANDBY if profile == "hgm6100n" else {}), **values}

    def poll(self, time, **values):
        self.values.update(values)
        self.once(time)

    def once(self, time, **values):
        """A poll whose values do not hold afterwards."""
        self.db.store(self.name, time, *frames(self.source, {**self.values, **values}))

    def partial(self, time, **values):
        self.db.store(self.name, time, *frames(self.source, values, alone=True))

    def fail(self, time):
        self.db.store(self.name, time,
                      *((request, None) for request, _ in frames(self.source, self.values)))

    def hold(self, start, end, step=minutes(1), **values):
        """Polls from start up to end. The counters follow the engine and its load."""
        self.values.update(values)
        hours = step / timedelta(hours=1)
        while start < end:
            self.once(start)
            start += step
            if self.values.get("engine_status") == RUNNING["engine_status"]:
                self.values["run_hours"] += hours
                self.values["energy_kwh"] += self.values.get("active_power", 0) * hours

    def set(self, **columns):
        for column, value in columns.items():
            self.db.run(f'UPDATE fleetlog.device SET "{column}" = %s WHERE name = %s',
                        value, self.name)
        return self
