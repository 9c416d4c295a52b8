"""A real PostgreSQL on loopback."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest

from stream.processes import child_process
from tests.support.brokers import eventually, free_port

ADMINISTRATOR, ROLE = "postgres", "sigstream"


def server_programs():
    """The folder that holds initdb and postgres. Debian keeps them off PATH, in a folder for each version."""
    if on_path := shutil.which("initdb"):
        return Path(on_path).resolve().parent
    installed = [initdb.parent for initdb in Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    return max(installed, key=lambda folder: float(folder.parent.name), default=None)


def unprivileged():
    """Options for a process. PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


class Postgres:
    """Can be stopped and started again on the same data and port. Its log is in `folder`."""

    def __init__(self, folder):
        self._programs = server_programs()
        if self._programs is None:
            pytest.skip("needs PostgreSQL's server")
        self.port = free_port()
        self._passwords = {user: secrets.token_hex(12) for user in (ADMINISTRATOR, ROLE)}
        self._log, self._account = folder / "log", unprivileged()
        self._running, self._temporary = ExitStack(), ExitStack()
        folder.mkdir(parents=True, exist_ok=True)
        if self._account:
            # Only root can enter the folders that pytest makes for root.
            folder = Path(self._temporary.enter_context(tempfile.TemporaryDirectory(prefix="sigstream-postgres-")))
            shutil.chown(folder, self._account["user"], self._account["group"])
        self.data = folder / "data"

    def start(self):
        first_use = not self.data.exists()
        log = self._running.enter_context(self._log.open("ab"))
        options = {"stdout": log, "stderr": subprocess.STDOUT, "cwd": self.data.parent, **self._account}
        if first_use:
            self._initialise(options)
        command = [self._programs / "postgres", "-D", self.data, "-p", self.port]
        command += ["--listen_addresses=127.0.0.1", "--unix_socket_directories="]
        self.process = self._running.enter_context(child_process(command, **options))
        eventually(lambda: self.process.poll() is not None or self._answers())
        assert self.process.poll() is None, self._log.read_text()
        if first_use:
            self._administer(f"CREATE ROLE {ROLE} LOGIN PASSWORD '{self._passwords[ROLE]}'")
        return self

    def stop(self):
        """As in a crash, nothing is saved and the next start recovers. SIGKILL would leave the server's children."""
        if hasattr(self, "process"):
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()
        self._running.close()

    def new_database(self):
        """The URL of an empty database, for an ordinary role that owns it."""
        name = f"test_{secrets.token_hex(6)}"
        self._administer(f"CREATE DATABASE {name} OWNER {ROLE}")
        return self._url(ROLE, name)

    def checkpoint(self):
        """Writes every changed page to the files in `data`."""
        self._administer("CHECKPOINT")

    def _initialise(self, options):
        password = self.data.with_name("password")
        password.write_text(self._passwords[ADMINISTRATOR])
        if self._account:
            shutil.chown(password, self._account["user"])
        command = [self._programs / "initdb", "--pgdata", self.data, "--encoding=UTF8", "--no-locale", "--no-sync"]
        command += ["--auth=scram-sha-256", "--username", ADMINISTRATOR, "--pwfile", password]
        assert subprocess.run(command, **options).returncode == 0, self._log.read_text()

    def _url(self, user, database):
        return f"postgresql://{user}:{self._passwords[user]}@127.0.0.1:{self.port}/{database}"

    def _administer(self, statement):
        with psycopg.connect(self._url(ADMINISTRATOR, "postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def _answers(self):
        try:
            self._administer("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._temporary:
            self.stop()
