"""The Debian packages and "make install". Nothing is installed on this machine."""
import configparser
import fcntl
import os
import re
import shlex
import shutil
import socket
import subprocess

import pytest

from support.postgres import BINDIR, ROOT
from support.program import FLEETLOG, wait_for
from support.wire import free_port

MAJOR = BINDIR.parent.name
EXTENSION = f"postgresql-{MAJOR}-fleetlog"
UNIT = "lib/systemd/system/fleetlog.service"


def output(*arguments, env=None, **options):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    result = subprocess.run(arguments, env={**inherited, **(env or {})}, capture_output=True,
                            text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    """NAME.deb, and beside it NAME with its files. Workers share one build."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "packages"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / EXTENSION).exists():
            output("deploy/debian/build.sh", cwd=ROOT)
            for name in "fleetlog", EXTENSION:
                [built] = (ROOT / "build/deb").glob(f"{name}_*.deb")
                shutil.copy(built, folder / f"{name}.deb")
                output("dpkg-deb", "--extract", built, folder / name)
    return folder


def service(path):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(path)
    return unit["Service"]


def run_main_job(program_root, extension_root, unit, new_cluster, new_program):
    """Polls with the unit's command line, and listens as systemd would."""
    cluster = new_cluster()
    shutil.rmtree(cluster.dir / "extension")
    shutil.copytree(extension_root, cluster.dir / "extension")
    with cluster.start().create_database("fleetlog") as db:
        shell = new_program(db)
        installed = program_root / "usr/bin/fleetlog"
        output(installed, "init", env=shell.env)
        db.run("CREATE ROLE fleetlog LOGIN IN ROLE fleetlog_poller")
        example = (program_root / "usr/share/fleetlog/example-fleet.csv").read_text()
        for port in set(re.findall(r"127\.0\.0\.1:\d+", example)):
            example = example.replace(port + ",", f"127.0.0.1:{free_port()},")
        fleet = shell.directory / shell.write("fleet.csv", example)
        output(installed, "load", fleet, env=shell.env)
        shell.spawn(installed, "simulate", fleet).wait_for_log("simulating")

        command = service(unit)["ExecStart"].replace("$FLEETLOG_OPTIONS", "").split()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(str(cluster.dir / "notify"))
            manager.settimeout(30)
            poller = shell.spawn(f"{program_root}{command[0]}", *command[1:], env={
                "PGUSER": service(unit)["User"], "NOTIFY_SOCKET": manager.getsockname(),
                "STATE_DIRECTORY": str(shell.directory / "spool")})
            assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        wait_for(lambda: db.column("SELECT device FROM fleetlog.genset_hours WHERE run_hours > 0"
                                   " ORDER BY 1") == ["gen-1", "gen-2"])
        poller.stop()
        assert (shell.directory / "spool/spool.db").exists()
        assert f"{cluster.dir}/extension/" in db.value(
            "SELECT pg_read_file('/proc/self/maps')")


def test_the_unpacked_packages_run_the_main_job(packages, new_cluster, new_program):
    run_main_job(packages / "fleetlog", packages / EXTENSION, packages / "fleetlog" / UNIT,
                 new_cluster, new_program)


def test_make_install_from_a_fresh_clone_runs_the_main_job(tmp_path, new_cluster, new_program):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    clone, root = tmp_path / "my clone", tmp_path / "my root"
    output("git", "clone", "--quiet", ROOT, clone)
    output("make", "--silent", "--jobs=2", "install", f"DESTDIR={root}", "PREFIX=/usr", cwd=clone,
           env={"CFLAGS": "-O0"})
    assert output("git", "status", "--porcelain", cwd=clone) == ""
    shutil.rmtree(clone)
    assert files(root) >= {"usr/share/man/man1/fleetlog.1", "usr/lib/sysusers.d/fleetlog.conf",
                           "usr/share/bash-completion/completions/fleetlog"}
    run_main_job(root, root, root / "usr" / UNIT, new_cluster, new_program)


def test_lintian_finds_no_error(packages):
    report = output("lintian", "--fail-on=error", *packages.glob("*.deb"))
    assert not re.search("^E: |groff-message|hardening-no", report, re.MULTILINE)


def test_a_gateway_needs_no_server(packages):
    needs = output("dpkg-deb", "--field", packages / "fleetlog.deb", "Depends", "Recommends")
    assert "libpq5" in needs and "postgresql" not in needs
    assert not files(packages / "fleetlog") & files(packages / EXTENSION)


def test_the_extension_refuses_a_server_older_than_its_headers(packages):
    release = output(BINDIR / "pg_config", "--version").split()[1]
    assert f"postgresql-{MAJOR} (>= {release})" in output(
        "dpkg-deb", "--field", packages / f"{EXTENSION}.deb", "Depends")


def test_the_grafana_files_and_the_manual_are_shipped(packages):
    share = packages / "fleetlog/usr/share"
    assert files(share / "fleetlog/grafana") == files(ROOT / "deploy/grafana") != set()
    assert files(share / "doc/fleetlog") >= {page.name for page in ROOT.glob("docs/*.md")}


def test_systemd_accepts_the_unit_and_rates_it_as_confined(packages, tmp_path):
    root, unit = packages / "fleetlog", tmp_path / "fleetlog.service"
    unit.write_text((root / UNIT).read_text().replace("=/usr/bin/", f"={root}/usr/bin/"))
    complaints = output("systemd-analyze", "verify", unit,
                        env={"MANPATH": str(root / "usr/share/man")})
    assert "fleetlog" not in complaints
    assert " OK " in output("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
    assert service(unit)["Type"] == "notify" and "WatchdogSec" in service(unit)


def test_the_units_user_is_made_with_serial_access(packages, tmp_path):
    root = packages / "fleetlog"
    assert "systemd-sysusers" in output("dpkg-deb", "--info", packages / "fleetlog.deb", "postinst")
    (tmp_path / "etc").mkdir()
    plan = output("systemd-sysusers", "--dry-run", f"--root={tmp_path}",
                  root / "usr/lib/sysusers.d/fleetlog.conf")
    assert f"Creating user '{service(root / UNIT)['User']}'" in plan
    assert service(root / UNIT)["SupplementaryGroups"] == "dialout"


def listed(program, pattern, *command):
    return re.findall(pattern, output(program, *command, "--help"), re.MULTILINE)


def test_the_man_page_has_every_word_of_every_commands_help(packages):
    program = packages / "fleetlog/usr/bin/fleetlog"
    page = "".join(output("man", "--local-file", packages / "fleetlog/usr/share/man/man1/"
                          "fleetlog.1.gz", env={"MANWIDTH": "200", "LC_ALL": "C"}).split())
    commands = listed(program, r"^  ([a-z]+) ")
    assert {"init", "run", "reprocess"} <= set(commands)
    for command in commands:
        text = re.sub("^(Usage|Options):", "", output(program, command, "--help"), flags=re.M)
        assert "".join(text.split()) in page


def complete(*words):
    words = [str(FLEETLOG), *words]
    return output("bash", "-c", f"""
        source deploy/completion.sh
        COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
        _fleetlog {shlex.join([words[0], words[-1], words[-2]])}
        echo "${{COMPREPLY[@]}}" """, cwd=ROOT).split()


def test_completion_offers_every_command_and_option():
    commands = listed(FLEETLOG, r"^  ([a-z]+) ")
    assert complete("") == [*commands, "--help", "--version"]
    for command in commands:
        assert complete(command, "--") == listed(FLEETLOG, r"^  (--[a-z-]+)", command)


@pytest.mark.parametrize("words, offered", [
    (["pro"], ["profile", "probe"]),
    (["help", "sim"], ["simulate"]),
    (["-d", "run", "sim"], ["simulate"]),
    (["-d", "host", "=", "db", "run", "--on"], ["--once"]),
    (["-d", ""], []),
    (["profile", ""], ["load", "list", "export"]),
    (["status", "--format", ""], ["table", "csv", "json"]),
    (["report", "--format", "=", "h"], ["html"]),
    (["load", ""], []),
    (["nonsense", "--"], []),
])
def test_completion_follows_the_words_so_far(words, offered):
    assert complete(*words) == offered
