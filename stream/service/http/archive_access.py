"""An HTTP server's two ways to the archive: its checks go there, and its reviewers read there."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from sigcore.hosting import Engine
from stream.archive import erasing, verdicts
from stream.archive.checks import checks_in
from stream.archive.database import Archive
from stream.backend.interface import Backend
from stream.health import Health
from stream.pages.files import Kept
from stream.service.archiving.sending import CheckSender, deliver_checks
from stream.service.http.desk import Desk

_EXPIRING_SECONDS = 10.0


class ArchiveAccess:
    """Without a backend there is no archivist, and the server writes to the archive itself."""

    def __init__(
        self,
        archive: Archive,
        detectors: Mapping[str, Engine],
        backend: Backend | None,
        count_lost: Callable[[int], None],
    ) -> None:
        self._archive = archive
        self._outbox = backend.outbox("HTTP checks", Health()) if backend else None  # it can judge without
        self._expire_at = 0.0
        write = partial(deliver_checks, self._outbox) if self._outbox else self._write_directly
        self.kept: Kept = "text" if archive.settings.documents else "hash"
        self.sender = CheckSender(write, count_lost)
        self.desk = Desk(archive, detectors, self.sender, can_act=backend is not None)

    async def close(self) -> None:
        self.desk.close()
        await self.sender.close()
        if self._outbox:
            await self._outbox.close()

    async def _write_directly(self, batches: Sequence[bytes]) -> int:
        await asyncio.to_thread(self._store, batches)
        return 0

    def _store(self, batches: Sequence[bytes]) -> None:
        with self._archive.writing() as sql:
            verdicts.store(sql, list(map(checks_in, batches)))
        if time.monotonic() >= self._expire_at and not erasing.expire(self._archive, time.time()):
            self._expire_at = time.monotonic() + _EXPIRING_SECONDS
