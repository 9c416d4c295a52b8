"""The local folder: making it, opening its database, and who may run on it."""

import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sigcore import ConfigError
from sigcore.hosting import sync_folder, writing_to
from stream.backend.locks import locked
from stream.config.archive import FILE_IN_FOLDER
from stream.local import schema
from stream.local.database import Database

_OF_THE_SYSTEM = {"lost+found", ".DS_Store"}
_LOCK_POLL_SECONDS = 0.05
_SERVER_LOCK_SECONDS = 1.0  # a command that looks for a server holds its lock for a moment


class LocalFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).absolute()
        self.database_file = self.path / "sigstream.db"
        self.blobs = self.path / "blobs"
        self.archive_file = self.path / FILE_IN_FOLDER
        self.checks = self.path / "checks"
        self.status_file = self.path / "status.json"
        self._server_lock = self.path / "server.lock"
        self._learner_lock = self.path / "learner.lock"

    @property
    def exists(self) -> bool:
        with writing_to(self.path):
            return self.database_file.exists()

    def make(self) -> None:
        """Unless it exists. Either way, only its owner can read it afterwards."""
        with writing_to(self.path):
            new = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.check_usable()
            if stat.S_IMODE(self.path.stat().st_mode) & 0o077:
                self.path.chmod(0o700)
            if not self.exists:
                self.database_file.touch(mode=0o600)
                for folder in (self.path, *(own.parent for own in new)):
                    sync_folder(folder)

    def check_usable(self) -> None:
        """For writing into a folder that is there."""
        if sys.platform != "win32" and self.path.stat().st_uid != os.geteuid():
            raise ConfigError(f"{self.path} belongs to another user: run this as that user, or choose another folder")
        names = {entry.name for entry in self.path.iterdir()} - _OF_THE_SYSTEM
        if names and not self.exists:
            raise ConfigError(
                f"{self.path} holds other files, such as {min(names)}, and no {self.database_file.name}: "
                "choose a new or an empty folder, or restore a backup"
            )

    def open(self) -> Database:
        """In the present version of the schema."""
        if not self.exists:
            raise ConfigError(f"nothing has been kept in {self.path} yet: `sigstream serve` makes that folder")
        database = Database(self.database_file)
        try:
            if self._version_of(database) < len(schema.MIGRATIONS):
                self._upgrade(database)
        except BaseException:
            database.close()
            raise
        return database

    def _version_of(self, database: Database) -> int:
        with database.reading() as sql:
            version = schema.version_of(sql)
            if not schema.is_ours(sql) or (version == 0 and any(self.blobs.glob("*"))):
                raise ConfigError(f"{self.database_file} is empty, or is not sigstream's: restore a backup")
        if version > len(schema.MIGRATIONS):
            raise ConfigError(
                f"{self.path} has version {version} of the schema, and this release knows only "
                f"{len(schema.MIGRATIONS)}: upgrade sigstream"
            )
        return version

    def _upgrade(self, database: Database) -> None:
        with database.writing() as sql:
            if 0 < schema.version_of(sql) < len(schema.MIGRATIONS) and self.has_learner:
                raise ConfigError(f"an earlier release is running on {self.path}: stop it, so that it can be upgraded")
            schema.migrate(sql)

    @property
    def has_server(self) -> bool:
        return _is_held(self._server_lock)

    @property
    def has_learner(self) -> bool:
        return _is_held(self._learner_lock)

    @contextmanager
    def as_server(self) -> Iterator[None]:
        with writing_to(self.path):
            lock = _lock_within(self._server_lock, _SERVER_LOCK_SECONDS)
        if lock is None:
            raise ConfigError(f"another sigstream is already serving from {self.path}: stop it, or use another folder")
        with lock:
            yield

    @contextmanager
    def as_learner(self, seconds: float) -> Iterator[bool]:
        """Whether this process has become the one learner. A command's learner soon gives way to a server's."""
        with writing_to(self.path):
            lock = _lock_within(self._learner_lock, seconds)
        try:
            yield lock is not None
        finally:
            if lock:
                lock.close()


def _is_held(path: Path) -> bool:
    if not path.exists():
        return False
    if lock := locked(path):
        lock.close()
    return lock is None


def _lock_within(path: Path, seconds: float) -> IO[bytes] | None:
    deadline = time.monotonic() + seconds
    path.touch(mode=0o600)
    while (lock := locked(path)) is None and time.monotonic() < deadline:
        time.sleep(_LOCK_POLL_SECONDS)
    return lock
