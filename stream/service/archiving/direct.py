"""A server with no backend has no archivist, and writes its checks to the archive itself."""

import asyncio
import time
from collections.abc import Sequence

from stream.archive import erasing, verdicts
from stream.archive.checks import checks_in
from stream.archive.database import Archive
from stream.archive.errors import ArchiveError

_EXPIRING_SECONDS = 10.0


class DirectWriter:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._expire_at = 0.0
        self.outage: str | None = None  # why the last write failed

    async def write(self, batches: Sequence[bytes]) -> int:
        """Returns how many checks are too large, which none is here."""
        try:
            await asyncio.to_thread(self._store, batches)
        except ArchiveError as error:
            self.outage = str(error)
            raise
        self.outage = None
        return 0

    def _store(self, batches: Sequence[bytes]) -> None:
        with self._archive.writing() as sql:
            verdicts.store(sql, list(map(checks_in, batches)))
        if time.monotonic() >= self._expire_at and not erasing.expire(self._archive, time.time()):
            self._expire_at = time.monotonic() + _EXPIRING_SECONDS
