"""Independent Modbus peers."""
import json
import os
import pty
import select
import subprocess
import sys
import threading
import tty

from support.postgres import ROOT
from support.program import FLEETLOG, wait_for
from support.wire import free_port


def null_modem():
    """The paths of two ptys that are joined."""
    pairs = [pty.openpty(), pty.openpty()]
    for _, slave in pairs:
        tty.setraw(slave)
    masters = [master for master, _ in pairs]

    def carry():
        while True:
            for master in select.select(masters, [], [])[0]:
                os.write(masters[1 - masters.index(master)], os.read(master, 4096))

    threading.Thread(target=carry, daemon=True).start()
    return [os.ttyname(slave) for _, slave in pairs]


def start_pymodbus(program, kind, units):
    """Returns the link to a pymodbus server, once it answers."""
    if kind == "serial":
        ours, port = null_modem()
        link = f"rtu://{ours}?baud=9600"
    else:
        port = free_port()
        link = f"{kind}://127.0.0.1:{port}"
    program.spawn(sys.executable, ROOT / "test/support/pymodbus_server.py", kind, port,
                  program.write(f"units-{len(program.processes)}.json", json.dumps(units)))
    probe = [FLEETLOG, "probe", link, "--profile", "hgm6100n", "--unit", str(next(iter(units)))]
    wait_for(lambda: subprocess.run(probe, capture_output=True).returncode == 0, 40)
    return link


def mbpoll(*arguments):
    """What mbpoll reads, by wire address."""
    output = subprocess.run(["mbpoll", "-1", "-0", "-q", *map(str, arguments)], text=True,
                            capture_output=True, check=True).stdout
    lines = [line.split() for line in output.splitlines() if line.startswith("[")]
    return {int(line[0].strip("[]:")): int(line[1]) for line in lines}
