"""Import: a million HGM6100N polls from CSV, and a capture of 300,000 exchanges"""
import statistics
import subprocess

from bench.harness import judge, seconds, show, watched
from support.frames import read_body, tcp, values_body
from support.pcap import Capture, Connection
from support.program import FLEETLOG

GENSETS, POLLS, EXCHANGES = 100, 1000000, 300000


def write_history(fleetlog, fleet, name, polls):
    with open(fleetlog.directory / name, "w") as file:
        subprocess.run([FLEETLOG, "simulate", fleet, "--from", "2026-03-01", "--history",
                        f"{polls // GENSETS * 10}s"], stdout=file, cwd=fleetlog.directory,
                       check=True)


def timed_import(bench, name, fleet, file):
    db, fleetlog = bench.database(name)
    fleetlog("load", fleet)
    db.run("CHECKPOINT")
    return db, watched([FLEETLOG, "import", file], fleetlog)


def bare_copy(db, path):
    """Into a plain table with the same key, and so with no routing, trigger or summaries."""
    db.run("DROP TABLE IF EXISTS public.bare; CREATE TABLE public.bare"
           " (LIKE fleetlog.poll, PRIMARY KEY (device_id, time, digest))")
    db.run("CHECKPOINT")
    return seconds(lambda: db.tool("psql", "-Xqc",
                                   rf"\copy public.bare FROM '{path}' (FORMAT binary)"))


def exchange_files(bench):
    _, fleetlog = bench.database("files")
    fleet = fleetlog.fleet_file(*[{"site": f"s{n}", "device": f"g{n}", "profile": "hgm6100n"}
                                  for n in range(GENSETS)])
    write_history(fleetlog, fleet, "small.csv", POLLS // 10)
    write_history(fleetlog, fleet, "large.csv", POLLS)
    _, (small_seconds, small_megabytes) = timed_import(bench, "small", fleet, "small.csv")
    path, rounds = bench.directory / "rows.bin", []
    for n in range(3):
        db, figures = timed_import(bench, f"large{n}", fleet, "large.csv")
        assert db.value("SELECT count(run_hours) FROM fleetlog.hgm6100n") == POLLS
        db.tool("psql", "-Xqc", rf"\copy (TABLE fleetlog.poll) TO '{path}' (FORMAT binary)")
        rounds.append((*figures, bare_copy(db, path)))
    ours, megabytes, bare = map(statistics.median, zip(*rounds))
    show("polls a second: fleetlog import, summaries included", POLLS / ours)
    show("polls a second: a bare binary COPY", POLLS / bare)
    judge("import's rate over COPY's", bare / ours, at_least=0.5)
    show("import's peak memory", megabytes, "MB")
    judge("import's time at ten times the size", ours / small_seconds, at_most=10)
    judge("import's memory at ten times the size", megabytes / small_megabytes, at_most=1.5)


def captures(bench):
    capture = Capture()
    connections = [Connection(capture, (f"192.0.2.{10 + n}", 502)) for n in range(20)]
    reads = [(read_body(1, function, address, count), values_body(1, function, [1] * count))
             for function, address, count in [(1, 0, 82), (3, 0, 32), (3, 34, 91)]]
    for n in range(EXCHANGES):
        connections[n // 3 % 20].exchange(*(tcp(body, n % 65536) for body in reads[n % 3]))
    db, fleetlog = bench.database("capture")
    fleetlog.load(*[{"device": f"g{n}", "profile": "hgm6100n", "link": f"tcp://192.0.2.{10 + n}"}
                    for n in range(20)])
    fleetlog.write("large.pcap", capture.pcap())
    ours, _ = watched([FLEETLOG, "import", "large.pcap"], fleetlog)
    assert db.value("SELECT count(*) FROM fleetlog.frame WHERE outcome = 'ok'") == EXCHANGES
    fields = ["frame.time_epoch", "ip.src", "mbtcp.trans_id", "mbtcp.unit_id", "modbus.func_code",
              "modbus.reference_num", "modbus.regval_uint16"]
    theirs, _ = watched(["tshark", "-n", "-r", "large.pcap", "-T", "fields",
                         *[f"-e{field}" for field in fields]], fleetlog)
    show("capture: fleetlog import", ours, "s")
    show("capture: tshark extracting the Modbus fields", theirs, "s")
    judge("tshark over fleetlog", theirs / ours, at_least=5)


def run(bench):
    exchange_files(bench)
    captures(bench)
