"""Handing checks to the backend, where they wait for the archive."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from sigcore.errors import StorageError
from stream.archive.checks import without_documents
from stream.archive.errors import ArchiveError
from stream.backend.interface import Outbox
from stream.backend.messages import Outgoing
from stream.service.clerk import Filed

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.0
_RETRY_SECONDS = 1.0
_CLOSING_SECONDS = 1.5
_MOST_WAITING_BYTES = 64 << 20

Write = Callable[[Sequence[bytes]], Awaitable[int]]  # gives the number of checks that can never be written


async def deliver_checks(outbox: Outbox, batches: Sequence[bytes]) -> int:
    """A check that is too large for the topic goes without its document. Returns how many were too large even so."""
    too_large: list[Outgoing] = []
    await outbox.deliver([Outgoing("checks", None, batch) for batch in batches], too_large)
    lost: list[Outgoing] = []
    if too_large:
        log.warning("a check is larger than max.message.bytes of the checks topic, so its document is not kept")
        await outbox.deliver([own._replace(value=without_documents(own.value or b"")) for own in too_large], lost)
    return len(lost)


class CheckSender:
    """For the verdicts of HTTP. A reply waits until its checks are safe, unless the backend is failing.

    They then wait in memory, as far as there is room, since verdicts have to go on.
    """

    def __init__(self, write: Write, count_lost: Callable[[int], None]) -> None:
        self._write = write
        self._count_lost = count_lost
        self._waiting: list[bytes] = []
        self._written = asyncio.Event()  # for those that are waiting
        self._unwritten_bytes = 0
        self._unwritten_verdicts = 0
        self._is_failing = False
        self._is_overflowing = False
        self._sending: asyncio.Task[None] | None = None
        self.last_check_id: str | None = None

    async def send(self, filed: Filed) -> None:
        if not filed.batches:
            return
        if self._is_failing and self._unwritten_bytes > _MOST_WAITING_BYTES:
            self._lose(filed.verdicts)
            return
        self._waiting += filed.batches
        self._unwritten_bytes += sum(map(len, filed.batches))
        self._unwritten_verdicts += filed.verdicts
        self.last_check_id = filed.last_check_id or self.last_check_id
        if self._sending is None or self._sending.done():
            self._sending = asyncio.create_task(self._send_all())
        if not self._is_failing:
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._written.wait()
            except TimeoutError:
                self._is_failing = True

    async def close(self) -> None:
        if self._sending:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._sending, _CLOSING_SECONDS)
        if self._unwritten_verdicts:
            log.warning(
                "%d verdicts have not reached the archive, and are lost with this process", self._unwritten_verdicts
            )

    def _lose(self, verdicts: int) -> None:
        if not self._is_overflowing:
            log.warning("verdicts that are given over HTTP are not being archived: no more of them can wait in memory")
        self._is_overflowing = True
        self._count_lost(verdicts)

    async def _send_all(self) -> None:
        while self._waiting:
            batches, self._waiting = self._waiting, []
            written, self._written = self._written, asyncio.Event()
            verdicts = self._unwritten_verdicts
            await self._insist(batches, written)
            self._unwritten_bytes -= sum(map(len, batches))
            self._unwritten_verdicts -= verdicts
            self._is_failing = self._is_overflowing = False
            written.set()

    async def _insist(self, batches: Sequence[bytes], written: asyncio.Event) -> None:
        while True:
            try:
                self._count_lost(await self._write(batches))
                return
            except (StorageError, ArchiveError) as error:
                if not written.is_set():
                    log.warning("verdicts wait in memory for the archive: %s", error)
                self._is_failing = True
                written.set()
                await asyncio.sleep(_RETRY_SECONDS)
