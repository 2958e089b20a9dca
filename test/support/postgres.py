"""Private PostgreSQL clusters, made by the same script as the demo's."""
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg2
import psycopg2.extras

ROOT = Path(__file__).resolve().parents[2]
BINDIR = Path(subprocess.check_output([os.environ.get("PG_CONFIG", "pg_config"), "--bindir"],
                                      text=True).strip())


class Cluster:
    def __init__(self, *settings, durable=False):
        self.dir = Path(tempfile.mkdtemp(prefix="fleetlog-", dir="/tmp"))
        self.script("create")
        self.configure(*settings, *([] if durable else ["fsync = off"]))

    def script(self, action, *arguments):
        subprocess.run([ROOT / "deploy/demo/cluster.sh", action, self.dir, *arguments], check=True,
                       env={**os.environ, "FLEETLOG_THROWAWAY": "1"}, stdout=subprocess.DEVNULL)

    def configure(self, *settings):
        with open(self.dir / "data/postgresql.conf", "a") as file:
            file.write("".join(f"{setting}\n" for setting in settings))

    def start(self):
        self.script("start")
        return self

    def stop(self, mode="fast"):
        if (self.dir / "data/postmaster.pid").exists():
            self.script("run", "pg_ctl", "stop", "-s", "-D", self.dir / "data", "-m", mode)

    def remove(self):
        self.stop("immediate")
        shutil.rmtree(self.dir)

    @property
    def socket(self):
        return str(self.dir / ".s.PGSQL.5432")

    def log(self):
        return (self.dir / "server.log").read_text(errors="replace")

    def create_database(self, name, template="template0"):
        with Database(self, "postgres") as admin:
            admin.run(f'CREATE DATABASE "{name}" TEMPLATE "{template}"')
        return Database(self, name)


def plain(value):
    return bytes(value) if isinstance(value, memoryview) else value


class Database:
    """Queries run with an empty search_path, so nothing may rely on one."""

    def __init__(self, cluster, name, user="postgres"):
        self.cluster, self.name, self.user = cluster, name, user
        self.connection = None

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    @property
    def env(self):
        return {"PGHOST": str(self.cluster.dir), "PGPORT": "5432", "PGUSER": self.user,
                "PGDATABASE": self.name, "PGTZ": "UTC"}

    def session(self, user=None):
        return Database(self.cluster, self.name, user or self.user)

    def cursor(self, sql, parameters, **options):
        if self.connection is None or self.connection.closed:
            self.connection = psycopg2.connect(
                host=str(self.cluster.dir), port=5432, dbname=self.name, user=self.user,
                options="-c search_path= -c timezone=UTC")
            self.connection.autocommit = True
        cursor = self.connection.cursor(**options)
        cursor.execute(sql, parameters or None)
        return cursor

    def run(self, sql, *parameters):
        self.cursor(sql, parameters)

    def rows(self, sql, *parameters):
        return [tuple(map(plain, row)) for row in self.cursor(sql, parameters)]

    def dicts(self, sql, *parameters):
        cursor = self.cursor(sql, parameters, cursor_factory=psycopg2.extras.RealDictCursor)
        return [{key: plain(value) for key, value in row.items()} for row in cursor]

    def row(self, sql, *parameters):
        [row] = self.rows(sql, *parameters)
        return row

    def column(self, sql, *parameters):
        return [row[0] for row in self.rows(sql, *parameters)]

    def value(self, sql, *parameters):
        return self.row(sql, *parameters)[0]

    def close(self):
        if self.connection is not None:
            self.connection.close()

    def add_device(self, name, profile, site="Harbour"):
        self.run("INSERT INTO fleetlog.device (name, site, profile) VALUES (%s, %s, %s)",
                 name, site, profile)

    def store(self, device, time, *exchanges):
        return self.value("SELECT fleetlog.store_poll(%s, %s, %s::bytea[], %s::bytea[])", device,
                          time, [pair[0] for pair in exchanges], [pair[1] for pair in exchanges])

    def decode(self, profile, request, response):
        rows = self.rows("SELECT * FROM fleetlog.decode_frame(%s, %s, %s)",
                         profile, request, response)
        return {row[0]: row[1:] for row in rows}

    def tool(self, name, *arguments, **options):
        return subprocess.run([BINDIR / name, *arguments], env={**os.environ, **self.env},
                              check=True, **options)
