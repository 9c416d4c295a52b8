"""An HTTP server's two ways to the archive: its checks go there, and its reviewers read there."""

from collections.abc import Callable, Mapping
from functools import partial

from sigcore.hosting import Engine
from stream.archive.database import Archive
from stream.backend.interface import Backend
from stream.health import Health
from stream.pages.files import Kept
from stream.service.archiving.direct import DirectWriter
from stream.service.archiving.sending import CheckSender, deliver_checks
from stream.service.http.desk import Desk


class ArchiveAccess:
    def __init__(
        self,
        archive: Archive,
        detectors: Mapping[str, Engine],
        backend: Backend | None,
        count_lost: Callable[[int], None],
    ) -> None:
        self._outbox = backend.outbox("HTTP checks", Health()) if backend else None  # it can judge without
        write = partial(deliver_checks, self._outbox) if self._outbox else DirectWriter(archive).write
        self.kept: Kept = "text" if archive.settings.documents else "hash"
        self.sender = CheckSender(write, count_lost)
        self.desk = Desk(archive, detectors, self.sender, can_act=backend is not None)

    async def close(self) -> None:
        self.desk.close()
        await self.sender.close()
        if self._outbox:
            await self._outbox.close()
