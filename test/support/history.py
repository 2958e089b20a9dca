"""Simulated history in a database, and the simulator's own record of what happened in it."""
import csv
from datetime import datetime, timedelta


def genset(name, site="Harbour", zone="UTC", interval="1min"):
    return {"site": site, "device": name, "profile": "hgm6100n", "interval": interval,
            "time_zone": zone, "tank_litres": 400}


def charger(name, site="Harbour", interval="1min"):
    return {"site": site, "device": name, "profile": "bacm2420a", "interval": interval}


class History:
    """`keep` is given the time and the device of each row, and may leave it out."""

    def __init__(self, program, devices, start, end, seed=1, keep=None):
        self.start = start
        program.load(*devices)
        rows = program("simulate", "fleet.csv", "--from", start.isoformat(), "--to",
                       end.isoformat(), "--seed", seed, "--record", "record.csv").stdout
        if keep is not None:
            head, *lines = rows.splitlines(keepends=True)
            rows = head + "".join(
                line for line in lines
                if keep(datetime.fromisoformat(line.split(",")[0]), line.split(",")[1]))
        program("import", "-", input=rows)
        with open(program.directory / "record.csv") as file:
            self.record = [{**row, "time": datetime.fromisoformat(row["time"])}
                           for row in csv.DictReader(file)]

    def events(self, device, *names, since=None, until=None):
        return [row for row in self.record
                if row["device"] == device and (not names or row["event"] in names)
                and (since is None or row["time"] >= since)
                and (until is None or row["time"] < until)]

    def hours_at(self, device, time):
        last = [self.events(device)[0], *self.events(device, "started", "stopped", until=time)][-1]
        running = (time - last["time"]) / timedelta(hours=1) if last["event"] == "started" else 0
        return float(last["run_hours"]) + running

    def hours(self, device, since, until):
        return self.hours_at(device, until) - self.hours_at(device, since)

    def outages(self, device, end):
        """The start and the end of each one that a poll fell into, at one poll a minute."""
        changes = [row["time"] for row in self.events(device, "mains_failed", "mains_returned")]
        return [(start, stop) for start, stop in zip(changes[::2], changes[1::2] + [end])
                if stop - start > (self.start - start) % timedelta(minutes=1)]
