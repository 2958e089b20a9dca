"""Runs the fleetlog program."""
import csv
import io
import os
import signal
import subprocess
import time

from support.postgres import ROOT

FLEETLOG = os.environ.get("FLEETLOG", ROOT / "build/fleetlog")


def wait_for(condition, seconds=20):
    """The condition's first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return result


class Process:
    def __init__(self, arguments, env, directory, number):
        self.output_path = directory / f"process-{number}.out"
        self.log_path = directory / f"process-{number}.log"
        with open(self.output_path, "w") as output, open(self.log_path, "w") as log:
            self.process = subprocess.Popen(arguments, env=env, cwd=directory, stdout=output,
                                            stderr=log, stdin=subprocess.DEVNULL)
        self.pid = self.process.pid

    def log(self):
        return self.log_path.read_text()

    def wait_for_log(self, text, seconds=20):
        wait_for(lambda: text in self.log() or self.process.poll() is not None, seconds)
        assert text in self.log(), self.log()

    def stop(self, expect=0):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(45) == expect, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Program:
    """fleetlog, in a directory of its own and pointed at one database."""

    def __init__(self, directory, database=None):
        self.directory, self.processes = directory, []
        self.env = {key: value for key, value in os.environ.items() if not key.startswith("PG")}
        self.env.update(database.env if database else {"PGHOST": str(directory)},
                        XDG_STATE_HOME=str(directory / "state"))

    def __call__(self, *arguments, expect=0, env=None, **options):
        options.setdefault("text", not isinstance(options.get("input"), bytes))
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        result = subprocess.run([FLEETLOG, *map(str, arguments)], env={**self.env, **(env or {})},
                                cwd=self.directory, capture_output=True, timeout=300, **options)
        assert result.returncode == expect, result.stderr
        return result

    def spawn(self, *arguments, env=None):
        process = Process(list(map(str, arguments)), {**self.env, **(env or {})}, self.directory,
                          len(self.processes))
        self.processes.append(process)
        return process

    def start(self, *arguments, env=None):
        return self.spawn(FLEETLOG, *arguments, env=env)

    def write(self, name, content):
        path = self.directory / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    def load_profile(self, name, text, **options):
        return self("profile", "load", self.write(f"{name}.csv", text), **options)

    def fleet_file(self, *devices):
        """Each device is a dict of columns; the site is Harbour unless it says otherwise."""
        devices = [{"site": "Harbour", **device} for device in devices]
        columns = list(dict.fromkeys(column for device in devices for column in device))
        file = io.StringIO()
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(devices)
        return self.write("fleet.csv", file.getvalue())

    def load(self, *devices, **options):
        return self("load", self.fleet_file(*devices), **options)

    def simulate(self, *arguments):
        simulator = self.start("simulate", *arguments)
        simulator.wait_for_log("simulating")
        return simulator

    def close(self):
        for process in self.processes:
            process.kill()
            print(process.log())
            assert "Sanitizer" not in process.log() and "runtime error" not in process.log()
