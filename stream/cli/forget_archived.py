"""The archive's part in `sigstream bag forget`."""

from collections.abc import Collection
from contextlib import ExitStack, closing
from typing import NamedTuple

from sigcore import ConfigError, SigstreamError
from sigcore.hosting import Erasure
from stream.archive import erasing, outputs
from stream.archive.database import Archive
from stream.archive.schema import key_of
from stream.backend.interface import Connection
from stream.config import Config
from stream.local.folder import LocalFolder
from stream.local.spool import spooled_files


class Swept(NamedTuple):
    ids: set[str]  # of which the archive held something
    documents: int  # of the user, that were kept when they were judged
    remarks: list[str]  # what has to remain
    problems: list[str]


class ArchiveEraser(ExitStack):
    """It also has the labelled records cleared away, since they wait for the archive."""

    def __init__(self, config: Config, connection: Connection, profile: str | None) -> None:
        super().__init__()
        self._config = config
        self._connection = connection
        self._profile = profile
        settings = config.archive()
        self._archive = self.enter_context(closing(Archive(settings))) if settings else None

    def ids_of(self, user: str) -> list[str]:
        if self._archive is None:
            raise ConfigError(
                "only the archive knows whose an output is, and this configuration has none: name the ids instead"
            )
        try:
            self._check()
            self._connection.wait_until_archived()
            with self._archive.reading() as sql:
                return sorted(outputs.ids_of_user(sql, user, self._profile))
        except SigstreamError as error:
            raise SigstreamError(f"nothing was erased, so run this command again later: {error}") from None

    def erase(self, ids: Collection[str], user: str | None, erasure: Erasure) -> Swept:
        """For after the bags have erased these ids, so that the archivist adds none of them again."""
        swept = Swept(set(), 0, [], self._left_from_earlier())
        try:
            self._check()
            swept.remarks.extend(self._connection.scrub())
            if self._archive:
                if self._archive.settings.documents:
                    self._connection.wait_until_archived()
                id_keys = set(map(key_of, ids))
                with self._archive.writing() as sql:
                    found = erasing.erase(sql, id_keys, self._profile, erasure)
                    if user is None:  # another person's document may have the id of a user's output
                        found |= erasing.erase_documents_called(sql, id_keys, erasure)
                    documents = 0 if user is None else erasing.erase_documents_of(sql, user)
                swept = swept._replace(ids={name for name in ids if key_of(name) in found}, documents=documents)
                erasing.scrub(self._archive)
        except SigstreamError as error:
            swept.problems.append(f"their texts may still be held, so run this command again later: {error}")
        return swept

    def _check(self) -> None:
        """Raises at once, where waiting for the archivist would take minutes to."""
        if self._archive:
            with self._archive.writing():
                pass

    def _left_from_earlier(self) -> list[str]:
        if self._config.local.folder is None:
            return []
        folder = LocalFolder(self._config.local.folder)
        own = self._archive.settings.file if self._archive else None
        left = []
        if folder.archive_file.exists() and not (own and own.exists() and own.samefile(folder.archive_file)):
            left.append(folder.archive_file)
        if self._archive is None and spooled_files(folder.checks):
            left.append(folder.checks)
        return [f"{path} is left from an earlier archive, and was not searched: delete it" for path in left]


def erase_kept_documents(config: Config, ids: Collection[str], erasure: Erasure) -> set[str]:
    """For a bag file, whose server keeps no outputs. Returns the ids of which the archive held something."""
    settings = config.archive() if config.names_an_archive else None
    if settings is None or (settings.file and not settings.file.exists()):
        return set()
    id_keys = set(map(key_of, ids))
    with closing(Archive(settings)) as archive:
        with archive.writing() as sql:
            found = erasing.erase_documents_naming(sql, id_keys, erasure)
            found |= erasing.erase_documents_called(sql, id_keys, erasure)
        erasing.scrub(archive)
    return {name for name in ids if key_of(name) in found}
