"""The simulator's sites behave."""
import csv
import io
import json

import pytest

from support.frames import crc, words
from support.wire import free_port

SPAN = ["--from", "2026-03-01", "--to", "2026-03-21"]


def history(program, *options):
    fleet = program.fleet_file({"device": "gen", "profile": "hgm6100n", "interval": "1min"},
                               {"device": "charger", "profile": "bacm2420a", "interval": "1min"})
    return program("simulate", fleet, *options).stdout


def test_history_is_decided_by_the_seed(offline):
    span = ["--from", "2026-03-01", "--history", "3h"]
    assert history(offline, *span) == history(offline, *span) != history(offline, *span, "--seed",
                                                                         2)


def test_a_site_lives_through_outages(offline):
    polls = {}
    for row in csv.DictReader(io.StringIO(history(offline, *SPAN, "--record", "record.csv"))):
        request, reply = bytes.fromhex(row["request"]), bytes.fromhex(row["response"])
        start, data = int.from_bytes(request[2:4], "big"), reply[3:-2]
        poll = polls.setdefault(row["time"], {"coils": 0})
        if request[1] == 1:
            assert crc(reply) == 0
            poll["coils"] = int.from_bytes(data, "little")
        else:
            poll.update(enumerate(words(data), start))
    polls = list(polls.values())
    loaded = [poll for poll in polls if poll["coils"] >> 7 & 1]
    hours = [poll[42] * 10000 + poll[43] + poll[44] / 60 for poll in polls]
    assert len(polls) == 20 * 1440 and hours == sorted(hours)
    assert {poll[34] for poll in polls} >= {0, 9, 10}
    assert all(poll[23] > 1400 and poll[26] > 0 and poll[7] > 220 for poll in loaded)
    assert sum(poll[0] == 0 for poll in loaded) > 0.9 * len(loaded) > 0
    assert hours[-1] - hours[0] == pytest.approx(sum(poll[23] > 1400 for poll in polls) / 60,
                                                 abs=0.3)
    assert any(a[21] > b[21] for a, b in zip(loaded, loaded[1:]))
    assert any(poll["coils"] & 1 for poll in polls)
    assert {poll[1006] for poll in polls} >= {3, 4}
    with open(offline.directory / "record.csv") as record:
        assert {row["event"] for row in csv.DictReader(record)} >= {
            "mains_failed", "started", "took_load", "mains_returned", "stopped", "refuelled"}


def test_it_serves_a_profile_of_your_own_and_prints_its_fleet(offline):
    link = f"rtu+tcp://127.0.0.1:{free_port()}"
    profile = offline.write("meter.csv", "name,table,address,type,order,default\n"
                                         "volts,input,65534,f32,CDAB,229.5\nhz,input,65500,u16,,\n")
    simulator = offline.simulate(link, "--profile", profile, "--unit", 7)
    volts, hertz = json.loads(offline("probe", link, "--profile", profile, "--unit", 7,
                                      "--format", "json").stdout)
    assert volts["value"] == 229.5 and hertz["value"] > 0
    assert f"Simulated,meter,meter,{link},7,10s" in simulator.output_path.read_text()


def test_it_stays_on_loopback_unless_told(offline):
    assert "--any-address" in offline("simulate", "tcp://0.0.0.0:5502", expect=1).stderr


def test_it_replaces_no_file_with_a_pty(offline):
    path = offline.directory / offline.write("precious", "kept")
    offline("simulate", f"rtu://{path}", expect=1)
    assert path.read_text() == "kept"
