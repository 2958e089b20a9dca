"""Follows the walk-through in docs/profiles.md, with the page's own file and commands."""
import re
import shlex
import subprocess
from pathlib import Path

from support.postgres import BINDIR, ROOT
from support.program import FLEETLOG
from support.wire import free_port

PAGE = (ROOT / "docs/profiles.md").read_text()
WALKTHROUGH = re.search(r"^## From a vendor's table to a view\n(.*?)^## ", PAGE, re.M | re.S)[1]
ADDRESS = "127.0.0.1:5502"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", WALKTHROUGH, re.M | re.S)


def shell(program, script):
    path = f"{Path(FLEETLOG).resolve().parent}:{BINDIR}:{program.env['PATH']}"
    result = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], cwd=program.directory,
                            env={**program.env, "PATH": path, "PSQLRC": "/dev/null"},
                            stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_walkthrough_leads_from_the_table_to_the_view(db, fleetlog, offline):
    [profile], [printed] = blocks("csv"), blocks("text")
    [name] = re.findall(r"save it as `(.*?)`", WALKTHROUGH)
    for program in fleetlog, offline:
        program.write(name, profile)

    # The page's port may be taken, so the test has one of its own.
    address = f"127.0.0.1:{free_port()}"
    simulate, probe, poll = [block.replace(ADDRESS, address) for block in blocks("sh")]
    [arguments] = re.findall(r"\Afleetlog simulate (.*) &\n\Z", simulate)
    offline.simulate(*shlex.split(arguments))

    assert shell(offline, probe) == printed
    shown = shell(fleetlog, poll)
    assert re.search(r"\| meter-1 +\| +230\.1 \| +1234\.56 \| On +\| f\n\(1 row\)", shown), shown
    # The vendor's addresses and word order, as they are on the wire.
    [frame] = db.dicts("SELECT address, quantity, response FROM fleetlog.frame")
    assert (frame["address"], frame["quantity"]) == (0, 11)
    assert bytes(frame["response"])[9:17] == bytes.fromhex("08FD 0000 E240 0001")
