"""A fresh server for each part, and ways to time and report."""
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support.postgres import Cluster
from support.program import Program


class Bench:
    def __enter__(self):
        self.directory = Path(tempfile.mkdtemp(prefix="fleetlog-bench-"))
        self.cluster = Cluster("shared_buffers = 4GB", "max_wal_size = 16GB", durable=True).start()
        self.programs = []
        return self

    def __exit__(self, *error):
        for program in self.programs:
            for process in program.processes:
                process.kill()
        self.cluster.remove()
        shutil.rmtree(self.directory)

    def database(self, name):
        db = self.cluster.create_database(name)
        self.programs.append(Program(self.directory, db))
        self.programs[-1]("init")
        return db, self.programs[-1]


def show(name, value, unit=""):
    print(f"  {name:<66}{value:>12,.{0 if value >= 1000 else 2}f} {unit}", flush=True)


def judge(name, value, unit="×", at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least}" if at_most is None else f"at most {at_most}"
    show(name, value, f"{unit:<6}{target}: {'met' if met else 'MISSED'}")


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def side_by_side(*actions, rounds=5):
    """The median seconds of each action, taken in turns after one round to warm up."""
    times = [[seconds(action) for action in actions] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:])]


def cpu_seconds(process):
    """Waits for a subprocess.Popen, and gives its CPU time."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, process.args
    return usage.ru_utime + usage.ru_stime


def peak_megabytes(pid, field="VmHWM"):
    with open(f"/proc/{pid}/status") as status:
        return next((int(line.split()[1]) / 1024 for line in status if field in line), 0)


def private_megabytes_while(pid, action):
    """The action's result, and the most that a server process held apart from shared buffers."""
    with ThreadPoolExecutor() as pool:
        result, peak = pool.submit(action), 0
        while not result.done():
            peak = max(peak, peak_megabytes(pid, "RssAnon"))
            time.sleep(0.01)
    return result.result(), peak


def watched(arguments, program):
    """Runs a command, and gives its seconds and peak megabytes."""
    began, peak = time.perf_counter(), 0
    process = subprocess.Popen(list(map(str, arguments)), env=program.env, cwd=program.directory,
                               stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, peak_megabytes(process.pid))
        time.sleep(0.01)
    assert process.returncode == 0, arguments
    return time.perf_counter() - began, peak
