"""HGM6100N polls every 10 s, in which 40 registers vary by ±2 and clock and counters advance."""
import csv
import random
import subprocess
from datetime import datetime, timedelta, timezone

from support.frames import read_body, rtu, values_body
from support.postgres import ROOT
from support.program import FLEETLOG

START = datetime(2025, 1, 1, tzinfo=timezone.utc)
READS = [(1, 0, 82), (3, 0, 32), (3, 34, 91)]
CLOCK, COUNTERS = 72, 42


def analogue_addresses():
    with open(ROOT / "sql/profiles/hgm6100n.csv") as file:
        return [int(row["address"]) for row in csv.DictReader(file) if row["table"] == "holding"
                and row["type"] in ("u16", "i16") and row["unit"] not in ("", "s")][:40]


def write_polls(file, device, polls, every):
    """With a real poller's jitter in every time and latency, to the microsecond."""
    chance, analogue = random.Random(device), analogue_addresses()
    levels = [chance.randrange(20, 500) for _ in analogue]
    registers, coils = [0] * 125, [n in (7, 41) for n in range(82)]
    registers[34] = 9
    for n in range(polls):
        time = START + timedelta(seconds=n * every, microseconds=chance.randrange(1000))
        for address, level, noise in zip(analogue, levels, chance.choices(range(-2, 3), k=40)):
            registers[address] = level + noise
        ran = 3600 * 1234 + n * every
        registers[COUNTERS:COUNTERS + 8] = [*divmod(ran // 3600, 10000), ran // 60 % 60, ran % 60,
                                            0, 77, *divmod(ran // 60, 10000)]
        registers[CLOCK:CLOCK + 7] = [time.year % 100, time.month, time.day, time.weekday(),
                                      time.hour, time.minute, time.second]
        sent = time
        for function, address, count in READS:
            values = coils if function == 1 else registers[address:address + count]
            latency = 20000 + chance.randrange(2000)
            frames = read_body(1, function, address, count), values_body(1, function, values)
            print(time.isoformat(), device, *[rtu(body).hex() for body in frames], sent.isoformat(),
                  latency / 1000, sep=",", file=file)
            sent += timedelta(microseconds=latency + 4000 + chance.randrange(1000))


def load(db, fleetlog, gensets, days, every=10):
    """One genset's polls go through "fleetlog import", and the others get copies of its rows."""
    db.run("UPDATE fleetlog.setting SET value = 'off' WHERE name = 'seal_after'")
    fleetlog.load(*[{"device": f"g{n}", "profile": "hgm6100n"} for n in range(gensets)],
                  {"device": "model", "profile": "hgm6100n"})
    importer = subprocess.Popen([FLEETLOG, "import", "-"], stdin=subprocess.PIPE, text=True,
                                env=fleetlog.env, stdout=subprocess.DEVNULL,
                                stderr=subprocess.DEVNULL)
    importer.stdin.write("time,device,request,response,sent_at,latency_ms\n")
    write_polls(importer.stdin, "model", days * 86400 // every, every)
    importer.stdin.close()
    assert importer.wait() == 0
    db.run("CREATE TEMP TABLE model AS TABLE fleetlog.poll")
    for partition in db.column("SELECT name::text FROM fleetlog._partition"):
        db.run(f"TRUNCATE {partition}")
    # In order of time, as a poller writes them.
    db.run("INSERT INTO fleetlog.poll SELECT time, n, digest, frames FROM (TABLE pg_temp.model"
           " ORDER BY"
           " time) m, generate_series(1, %s) n; DROP TABLE pg_temp.model", gensets)
