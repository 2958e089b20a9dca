"""What can be checked of the Dockerfile and the Compose file without a container engine."""
import re
import shutil
import subprocess
from pathlib import Path

import psycopg2
import pytest
import yaml

from support.postgres import ROOT
from support.program import FLEETLOG
from support.wire import free_port

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def environment(service, passwords):
    return {name: re.sub(r"\$\{(\w+):\?.*\}", lambda match: passwords[match[1]], value)
            for name, value in SERVICES[service]["environment"].items()}


def make_passwords(folder):
    shutil.copytree(DEPLOY / "compose", folder / "compose", dirs_exist_ok=True)
    subprocess.run([folder / "compose/passwords.sh"], check=True)
    return dict(line.split("=") for line in (folder / ".env").read_text().split())


def test_everything_that_the_files_name_exists():
    stages = re.findall(r"^FROM \S+ AS (\w+)", DOCKERFILE, re.MULTILINE)
    assert set(re.findall(r"from=(\w+)", DOCKERFILE)) <= set(stages)
    for source in re.findall(r"^COPY (\S+)", DOCKERFILE, re.MULTILINE):
        assert (ROOT / source).exists()
    for service in SERVICES.values():
        if build := service.get("build"):
            assert build["target"] in stages
            assert (DEPLOY / build["context"] / build["dockerfile"]).is_file()
        assert set(service.get("depends_on", [])) <= set(SERVICES)
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert (DEPLOY / source).is_dir() if "/" in source else source in COMPOSE["volumes"]


def test_grafana_gets_what_its_provisioning_reads():
    folder = DEPLOY / "grafana/provisioning"
    wanted = set(re.findall(r"FLEETLOG_\w+", (folder / "datasources/fleetlog.yaml").read_text()))
    assert wanted and wanted <= set(SERVICES["grafana"]["environment"])
    [provider] = yaml.safe_load((folder / "dashboards/fleetlog.yaml").read_text())["providers"]
    mount = f"./grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in SERVICES["grafana"]["volumes"]


def test_passwords_are_required_private_and_kept(tmp_path):
    (tmp_path / "fresh").mkdir()
    passwords = make_passwords(tmp_path / "fresh")
    assert (tmp_path / "fresh/.env").stat().st_mode & 0o077 == 0
    assert make_passwords(tmp_path / "fresh") == passwords
    assert len(set(passwords.values())) == 4
    assert set(passwords) == {
        re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1] for service in SERVICES.values()
        for name, value in service["environment"].items() if "PASSWORD" in name}
    assert "**/.env" in (ROOT / ".dockerignore").read_text().split()
    assert "/.env" in (DEPLOY / ".gitignore").read_text().split()


def test_the_services_work_with_the_logins_that_set_up_makes(tmp_path, new_cluster, new_program):
    passwords = {**make_passwords(tmp_path), "POLLER_PASSWORD": "it's \\ a \"$ecret\""}
    server = environment("database", passwords)
    cluster = new_cluster("log_statement = ddl")
    (cluster.dir / "data/pg_hba.conf").write_text("local all postgres trust\n"
                                                  "local all all scram-sha-256\n")
    with cluster.start().create_database(server["POSTGRES_DB"]) as db:
        shell = new_program(db)

        def start(service, *extra):
            path = f"{DEPLOY / 'compose'}:{Path(FLEETLOG).parent}:{shell.env['PATH']}"
            process = shell.spawn(*SERVICES[service]["command"], *extra, env={
                **environment(service, passwords), "PGHOST": str(cluster.dir), "PATH": path})
            assert process.process.wait(120) == 0, process.log()

        start("admin")
        passwords["READER_PASSWORD"] = "changed-later"
        start("admin")
        shell.load({"device": "gen-1", "profile": "hgm6100n", "unit": 1,
                    "link": f"tcp://127.0.0.1:{free_port()}"})
        shell.simulate("fleet.csv")
        start("poller", "--once")
        assert db.column("SELECT rolname FROM pg_roles WHERE rolsuper") == ["postgres"]

    grafana = environment("grafana", passwords)
    reader = psycopg2.connect(host=str(cluster.dir), port=5432, dbname=grafana["FLEETLOG_DB_NAME"],
                              user=grafana["FLEETLOG_DB_USER"],
                              password=grafana["FLEETLOG_DB_PASSWORD"])
    cursor = reader.cursor()
    cursor.execute("SELECT device FROM fleetlog.genset_hours WHERE run_hours > 0")
    assert cursor.fetchall() == [("gen-1",)]
    with pytest.raises(psycopg2.errors.InsufficientPrivilege):
        cursor.execute("DELETE FROM fleetlog.device")
    reader.close()
    assert "$ecret" not in cluster.log() and "changed-later" not in cluster.log()
