"""Polling: 10,000 gensets on 2,500 TCP links, every second for 60 s"""
import contextlib
import os
import statistics
import subprocess
import time

from bench.harness import cpu_seconds, judge, peak_megabytes, show
from support.postgres import ROOT

GENSETS, SECONDS, FIRST_PORT = 10000, 60, 28500
REGISTERS = [*range(32), *range(34, 125)]


def bare_loop():
    polls = 30000
    return cpu_seconds(subprocess.Popen([ROOT / "build/bare-loop", str(FIRST_PORT),
                                         str(polls)])) / polls


def collectd(bench, simulator):
    """It has no writer here, so its figure leaves out all storing."""
    def requests_served():
        with open(f"/proc/{simulator.pid}/io") as counters:
            return int(counters.readline().split()[1]) / 12

    data = "".join(f'<Data "r{n}">\nRegisterBase {n}\nRegisterType Uint16\nType gauge\n'
                   f'Instance "r{n}"\n</Data>\n' for n in REGISTERS)
    collect = "".join(f'Collect "r{n}"\n' for n in REGISTERS)
    hosts = "".join(f'<Host "h{n}">\nAddress "127.0.0.1"\nPort "{FIRST_PORT + n}"\n<Slave 1>\n'
                    f'Instance "g"\n{collect}</Slave>\n</Host>\n' for n in range(50))
    path = bench.directory / "collectd.conf"
    path.write_text(f'Hostname "bench"\nFQDNLookup false\nInterval 1\nBaseDir "{bench.directory}"\n'
                    f'LoadPlugin modbus\n<Plugin modbus>\n{data}{hosts}</Plugin>\n')
    before = requests_served()
    process = subprocess.Popen(["/usr/sbin/collectd", "-f", "-C", path], stdout=subprocess.DEVNULL,
                               stderr=subprocess.DEVNULL)
    time.sleep(20)
    process.terminate()
    return cpu_seconds(process) / ((requests_served() - before) / len(REGISTERS))


def server_cpu_seconds(db):
    """Of the postmaster, the processes that it has reaped, and those still running."""
    postmaster = (db.cluster.dir / "data/postmaster.pid").read_text().split()[0]
    ticks = 0
    for pid in [postmaster, *db.column("SELECT pid FROM pg_stat_activity")]:
        with contextlib.suppress(FileNotFoundError), open(f"/proc/{pid}/stat") as stat:
            ticks += sum(map(int, stat.read().rpartition(")")[2].split()[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def run(bench):
    db, fleetlog = bench.database("polling")
    fleet = fleetlog.fleet_file(*[
        {"site": f"s{n // 4}", "device": f"g{n}", "profile": "hgm6100n", "unit": 1 + n % 4,
         "link": f"tcp://127.0.0.1:{FIRST_PORT + n // 4}", "interval": "1s"}
        for n in range(GENSETS)])
    fleetlog("load", fleet)
    simulator = fleetlog.simulate(fleet)
    bare = [bare_loop()]
    server_before = server_cpu_seconds(db)
    poller = fleetlog.start("run")
    time.sleep(SECONDS + 3)
    megabytes = peak_megabytes(poller.pid)
    poller.process.terminate()
    cpu = cpu_seconds(poller.process)
    db.run("CALL fleetlog.maintain()")
    server = server_cpu_seconds(db) - server_before
    bare = statistics.median(bare + [bare_loop(), bare_loop()])
    theirs = collectd(bench, simulator)
    # Each genset's own first minute, half an interval short so that jitter cannot add a poll.
    ours, stored = db.row("""
        SELECT %s / count(*), count(*) FILTER (WHERE whole AND time < first + %s * interval '1 s')
        FROM (SELECT time, min(time) OVER (PARTITION BY device) AS first,
                     num_nulls(common_alarm, battery_voltage, run_hours) = 0 AS whole
              FROM fleetlog.hgm6100n) polls""", cpu, SECONDS - 0.5)
    judge("polls stored whole, of those due", 100 * stored / GENSETS / SECONDS, "%", at_least=99.9)
    judge("the poller's peak memory", megabytes, "MB", at_most=150)
    show("CPU per poll: fleetlog, with spool and COPY", float(ours) * 1e6, "µs")
    show("CPU per poll: PostgreSQL, with summaries", float(ours) / cpu * server * 1e6, "µs")
    show("CPU per poll: a bare libmodbus loop", bare * 1e6, "µs")
    show("CPU per poll: collectd's modbus plugin", theirs * 1e6, "µs")
    judge("fleetlog over the bare loop", float(ours) / bare, at_most=1.5)
    judge("collectd over fleetlog", theirs / float(ours), at_least=30)
