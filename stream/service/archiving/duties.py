"""What one worker does for the archive besides filling it: its errands, its expiry, and the late logs."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from sigcore.errors import StorageError
from sigcore.hosting import stored
from stream.archive import erasing, errands
from stream.archive.database import Archive
from stream.archive.errands import Announce, Errand, Forget, Mute
from stream.archive.errors import ArchiveError
from stream.backend.bag_client import request_message
from stream.backend.bag_records import FORGET_FORMAT, Change, Request, lineage
from stream.backend.interface import Inbox, Outbox
from stream.backend.messages import Outgoing
from stream.service.archiving.insisting import Insisting
from stream.service.archiving.late_logs import LateLogs
from stream.service.worker import Worker

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_TIDYING_SECONDS = 10.0
_CLEARING_SECONDS = 60.0  # for the texts that have left with age
_FULL_DISK_SECONDS = 5.0
_SCRUB_AFTER_SECONDS = 20.0  # so that a command which erases is left to finish by itself
_SCRUBBING_SHARE = 0.02  # of the time, at most
_RETRY_SCRUB_SECONDS = 600.0
_LATE_LOGS_SHARE = 0.05


def _request_for(errand: Mute | Forget) -> Request:
    if isinstance(errand, Mute):
        return Request(stored.FORMAT, "mute", time.time(), records=tuple(errand.ids), by=errand.by)
    return Request(
        format=FORGET_FORMAT,
        action="forget",
        time=errand.time,
        records=tuple(errand.ids),
        allow_again=errand.allow_again,
        bar_unknown=not errand.allow_again,
    )


class Duties:
    """They fall to the worker that has the inbox of the checks."""

    def __init__(self, worker: Worker, archive: Archive, insist: Insisting, inbox: Inbox, outbox: Outbox) -> None:
        self._worker = worker
        self._archive = archive
        self._insist = insist
        self._inbox = inbox
        self._outbox = outbox
        self._scrub_at = 0.0
        self._clear_at = time.monotonic() + _CLEARING_SECONDS

    async def _turn(self, pause: float) -> None:
        await asyncio.sleep(pause)
        await self._worker.bags.known.wait()
        while not self._inbox.has_partitions:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)

    async def run_errands(self) -> None:
        while True:
            await self._turn(_POLL_SECONDS)
            if waiting := await self._insist(self._oldest_errands):
                try:
                    await self._run(list(waiting.values()))
                except StorageError:
                    await asyncio.sleep(_FULL_DISK_SECONDS)
                else:
                    await self._insist(partial(self._finish, list(waiting)))

    def _oldest_errands(self) -> dict[int, Errand]:
        with self._archive.reading() as sql:
            return errands.oldest(sql)

    def _finish(self, numbers: list[int]) -> None:
        with self._archive.writing() as sql:
            errands.finish(sql, numbers)

    async def _run(self, waiting: list[Errand]) -> None:
        for change in self._requests(waiting):
            await self._outbox.shelve(change)
        announced = [own for own in waiting if isinstance(own, Announce)]
        too_large: list[Outgoing] = []
        messages = [Outgoing("amendments", own.id.encode(), own.verdict.encode()) for own in announced]
        await self._outbox.deliver(messages, too_large)
        if too_large:
            log.warning("%d amendments are too large for their topic, and are only in the archive", len(too_large))

    def _requests(self, waiting: list[Errand]) -> Iterator[Change]:
        """To every profile, as `sigstream bag forget` asks."""
        prefixes = [lineage(name, published.bag) for name, published in self._worker.bags.last.items()]
        for errand in waiting:
            if not isinstance(errand, Announce):
                yield from (Change(prefix, [request_message(prefix, _request_for(errand))]) for prefix in prefixes)

    async def tidy(self) -> None:
        has_more = True
        while True:
            await self._turn(_POLL_SECONDS if has_more else _TIDYING_SECONDS)
            has_more = await self._insist(self._tidy)

    def _tidy(self) -> bool:
        started = time.monotonic()
        if started >= self._scrub_at:
            try:
                erasing.scrub(self._archive, if_erased_before=time.time() - _SCRUB_AFTER_SECONDS)
                self._scrub_at = started + (time.monotonic() - started) / _SCRUBBING_SHARE
            except ArchiveError as error:  # trying again at once would keep the archive from all other work
                log.warning("what was erased may have left traces in the archive's files: %s", error)
                self._scrub_at = time.monotonic() + _RETRY_SCRUB_SECONDS
        if started >= self._clear_at:
            self._clear_at = started + _CLEARING_SECONDS
            with suppress(ArchiveError):  # as during a backup
                self._archive.clear_log()
        return erasing.expire(self._archive, time.time())

    async def judge_again(self, late_logs: LateLogs) -> None:
        pause = _POLL_SECONDS
        while True:
            await self._turn(pause)
            seconds = await self._insist(partial(self._judge_some, late_logs))
            pause = max(seconds / _LATE_LOGS_SHARE - seconds, 0 if late_logs.is_sweeping else _POLL_SECONDS)

    def _judge_some(self, late_logs: LateLogs) -> float:
        """Returns the seconds that this kept a core busy."""
        started = time.thread_time()
        for amendment in late_logs.take_turn():
            self._worker.metrics.amendment(amendment.profile)
        return time.thread_time() - started
