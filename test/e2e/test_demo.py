"""make demo, with the simulated fleet and with a fleet file."""
import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.postgres import BINDIR, ROOT
from support.program import wait_for
from support.wire import free_port

VIEWS = ["genset_daily", "genset_run", "alarm", "active_alarm", "outage", "refuelling", "fuel_loss",
         "setting_change", "contact_loss", "counter_reset", "service", "genset_readiness"]


class Demo:
    def __init__(self):
        self.dir = Path(tempfile.mkdtemp(prefix="fleetlog-demo-", dir="/tmp"))
        self.env = {**os.environ, "DEMO_DIR": str(self.dir), "MAKEFLAGS": "",
                    "FLEETLOG_THROWAWAY": "1"}
        self.started = []

    def start(self, *arguments):
        self.started.append(subprocess.Popen(
            ["make", "--no-print-directory", *arguments], cwd=ROOT, env=self.env, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            start_new_session=True))
        return self.started[-1]

    def make(self, *arguments, input=""):
        process = self.start(*arguments)
        output, errors = process.communicate(input, timeout=400)
        assert process.returncode == 0, errors
        return output

    def ask(self, *queries):
        script = "\\set QUIET on\n\\a\n\\t\n" + "".join(f"{query};\n" for query in queries)
        return self.make("demo-psql", input=script).splitlines()

    def polls(self):
        """Asked of the running server; 0 while there is none."""
        return int(subprocess.run(
            [BINDIR / "psql", "-XAt", "-h", self.dir, "-p", "5432", "-U", "postgres", "fleetlog",
             "-c", "SELECT count(run_hours) FROM fleetlog.hgm6100n"],
            capture_output=True).stdout or 0)

    def processes(self):
        """The server, the poller and the simulator all name the directory in their arguments."""
        found = []
        for path in Path("/proc").glob("[0-9]*/cmdline"):
            with contextlib.suppress(OSError):
                if bytes(self.dir) in path.read_bytes():
                    found.append(path.parent.name)
        return found

    def close(self):
        for process in self.started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
                process.communicate(timeout=120)
        subprocess.run([ROOT / "deploy/demo/cluster.sh", "stop", self.dir])
        shutil.rmtree(self.dir)


@pytest.fixture
def demo():
    with contextlib.closing(Demo()) as demo:
        yield demo


def test_the_simulated_month_gives_every_report_something(demo):
    output = demo.make("demo")
    wait_for(lambda: demo.processes() == [])
    assert len(re.findall(r"gen-\d +\| +\d+\.\d\d \| +\d+\.\d \|", output)) == 4
    assert "Normal Running" in output and re.search(r"gen-\d +\| warning", output)
    assert len(re.findall(r"\| ok$", output, re.MULTILINE)) == 5
    assert "make demo-psql" in output and len(output.splitlines()) < 40
    assert "gen-4" in (ROOT / "build/demo-report.html").read_text()
    assert demo.dir.stat().st_mode & 0o077 == 0

    counts = demo.ask(*[f"SELECT count(*) FROM fleetlog.{view}" for view in VIEWS])
    assert [view for view, count in zip(VIEWS, counts, strict=True) if int(count) == 0] == []
    assert demo.ask(
        "SELECT count(DISTINCT device) FROM fleetlog.frame"
        " WHERE time > now() - interval '1 hour' AND outcome = 'ok' AND latency_ms IS NOT NULL",
        # Live polls carry the history on: the only reset is that of the controller swap.
        "SELECT DISTINCT device, ended_at < now() - interval '20 days' FROM fleetlog.counter_reset",
        "SELECT bool_or(counter_doubted) FROM fleetlog.genset_hours") == ["9", "gen-2|t", "f"]
    wait_for(lambda: demo.processes() == [])


def test_your_own_fleet_is_logged_until_interrupted_and_kept(demo, offline):
    fleet = offline.directory / offline.fleet_file(
        {"device": "mine", "profile": "hgm6100n", "link": f"tcp://127.0.0.1:{free_port()}",
         "interval": "200ms"})
    offline.simulate(fleet)
    firsts, stored = [], 0
    for _ in range(2):
        process = demo.start("demo", f"FLEET={fleet}")
        wait_for(lambda: demo.polls() >= stored + 3 or process.poll() is not None, 300)
        assert process.poll() is None, process.stderr.read()
        os.killpg(process.pid, signal.SIGINT)
        output, log = process.communicate(timeout=120)
        assert "Logging your devices" in output and "stopped after" in log
        wait_for(lambda: demo.processes() == [])
        count, first = demo.ask("SELECT count(run_hours) FROM fleetlog.hgm6100n",
                                "SELECT min(time) FROM fleetlog.hgm6100n")
        assert int(count) >= stored + 3
        firsts, stored = firsts + [first], int(count)
    assert firsts[0] == firsts[1]


def test_a_bad_fleet_file_is_explained_and_leaves_nothing_running(demo, offline):
    fleet = offline.directory / offline.fleet_file({"device": "mine", "profile": "hgm610n"})
    process = demo.start("demo", f"FLEET={fleet}")
    assert 'did you mean "hgm6100n"' in process.communicate(timeout=400)[1]
    assert process.returncode != 0
    wait_for(lambda: demo.processes() == [])
