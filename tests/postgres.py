"""A PostgreSQL server of the tests' own, on loopback. `postgres` and `database_url` are its fixtures."""

import atexit
import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import pytest

from tests.support import free_port, missing, program

_SETTINGS = ("listen_addresses=127.0.0.1", "unix_socket_directories=", "fsync=off", "autovacuum=off")


class Postgres:
    def __init__(self):
        try:
            import psycopg
        except ImportError:
            missing("psycopg is not installed")
        self._psycopg = psycopg
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self._bin = Path(program("initdb", *folders)).resolve().parent
        # Not under pytest's own folder, which only its owner can enter.
        self.folder = Path(tempfile.mkdtemp(prefix="xmgw-postgres-"))
        self.port, self.process, self._numbers = free_port(), None, itertools.count(1)
        self._as = {"cwd": self.folder}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run([self._bin / "initdb", *options, "data"], check=True, capture_output=True, **self._as)

    def start(self):
        if self.process:
            return None
        settings = [f"--{setting}" for setting in (*_SETTINGS, f"port={self.port}")]
        with (self.folder / "log").open("ab") as log:
            command = [self._bin / "postgres", "-D", "data", *settings]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **self._as)
        deadline = time.monotonic() + 30
        while True:
            try:
                return self.execute("SELECT 1")
            except self._psycopg.OperationalError:
                alive = self.process.poll() is None and time.monotonic() < deadline
                assert alive, (self.folder / "log").read_text()
                time.sleep(0.02)

    def stop(self):
        if process := self.process:
            self.process = None
            process.send_signal(signal.SIGINT)
            process.wait(30)

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def execute(self, statement):
        with self._psycopg.connect(self._url("postgres", "postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self):
        """The URL of an empty one. Its owner is no superuser, as in production."""
        name = f"plant{next(self._numbers)}"
        self.execute(f"CREATE ROLE {name} LOGIN")
        self.execute(f"CREATE DATABASE {name} OWNER {name}")
        return self._url(name, name)

    def _url(self, user, database):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"


@cache
def _server():
    server = Postgres()
    atexit.register(server.close)
    return server


@pytest.fixture
def postgres():
    """One server for each test process. A test may stop it."""
    _server().start()
    return _server()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        (tmp_path / "data").mkdir(exist_ok=True)
        return f"sqlite:///{tmp_path}/data/gateway.db"
    return request.getfixturevalue("postgres").new_database()
