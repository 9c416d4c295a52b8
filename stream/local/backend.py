"""A local folder as a worker's backend."""

import asyncio
import time
from collections.abc import Collection, Iterable

from sigcore.errors import StorageError
from sigcore.hosting import Engine
from stream.backend.interface import Job, LogEnds
from stream.backend.usage import POLL_SECONDS, Usage
from stream.config import Config
from stream.health import Health
from stream.local.database import Database
from stream.local.disks import FolderDisks
from stream.local.fitting import check_files, clearing_of_misfits
from stream.local.folder import LocalFolder
from stream.local.inbox import PARTITION, DrainingInbox, LocalInbox, QueueInbox, SpoolInbox
from stream.local.outbox import LocalOutbox
from stream.local.queues import Queues
from stream.local.shelf import FolderShelf
from stream.local.spool import Spool
from stream.local.status_file import StatusFile
from stream.local.wakeup import Wakeup

_FOLLOW_SECONDS = 0.05  # at least, between two readings of the shelf
_FULL_DISK_SECONDS = 5.0
_BACKLOG_SECONDS = 3.0  # that readiness waits for the records which the last run had accepted and not yet learned


class LocalBackend:
    """For the process that is the folder's learner."""

    restarts = 0

    def __init__(
        self, config: Config, folder: LocalFolder, database: Database, profiles: Collection[str], health: Health
    ) -> None:
        self._folder = folder
        self._profiles = profiles
        self._topic = config.kafka.topic
        self._has_archive = config.has_archive
        self._spool = Spool(folder.checks)
        self._health = health
        self._database = database
        self._queues = Queues(database)
        self.disks = FolderDisks(folder, self._queues, profiles)
        self.shelf = FolderShelf(database, self.disks.disk, self.disks)
        self._on_change: Job | None = None
        self._refreshing = asyncio.Lock()

    def check(self, detectors: Iterable[Engine]) -> None:
        """Raises rather than let a learner go on without a bag that the folder holds."""
        self.shelf.show(self.shelf.read())
        self.disks.check_at_start(self.shelf.blobs.wholes())
        check_files(self._folder, self.shelf)
        for change in clearing_of_misfits(self._folder, self.shelf, self._queues.waiting(), detectors):
            self.shelf.write(change)
        self.shelf.sweep(even_in_use=False)

    async def follow(self, on_change: Job) -> None:
        self._on_change = on_change
        wakeup = Wakeup(self._database)
        is_starting = True
        while True:
            try:
                if is_starting:
                    await self._take_up_backlog()
                    self._health.report("start-up", None, quiet=True)
                    is_starting = False
                await self.catch_up()
                self._health.report("storage", None)
                await asyncio.sleep(_FOLLOW_SECONDS)
                await wakeup.wait()
            except StorageError as error:
                self._health.report("storage", str(error))
                await asyncio.sleep(_FULL_DISK_SECONDS)

    async def _take_up_backlog(self) -> None:
        """So that a service which is ready after a kill names all that it had accepted, unless that is very much."""
        end = await asyncio.to_thread(self._queues.end, "labelled")
        await self.catch_up()
        deadline = time.monotonic() + _BACKLOG_SECONDS
        while time.monotonic() < deadline:
            if (await asyncio.to_thread(self._queues.waiting, end)).keys().isdisjoint(self._profiles):
                break
            await asyncio.sleep(_FOLLOW_SECONDS)
        await self.catch_up()

    async def catch_up(self, own_only: bool = False) -> None:
        async with self._refreshing:
            self.shelf.show(await asyncio.to_thread(self.shelf.read))
            if self._on_change:
                await self._on_change()

    async def follow_usage(self, usage: Usage) -> None:
        position = 0
        while True:
            asked_at = time.time()
            try:
                while events := await asyncio.to_thread(self._queues.read, "events", position):
                    for event in events:
                        usage.note(event.value)
                    position = events[-1].offset + 1
                usage.complete_until = asked_at
            except StorageError:  # which `follow` reports
                pass
            await asyncio.sleep(POLL_SECONDS)

    async def log_ends(self) -> LogEnds | None:
        try:
            return LogEnds({PARTITION: await asyncio.to_thread(self._queues.end, "labelled")})
        except StorageError:
            return None

    def labelled_inbox(self) -> QueueInbox:
        return QueueInbox(self._topic("labelled"), self._database, self._health, "labelled", self._profiles)

    def archive_inboxes(self, health: Health) -> tuple[QueueInbox, list[LocalInbox]]:
        """Nothing says how far the events were read, so each start delivers them all again."""
        return DrainingInbox(self._topic("labelled"), self._database, health, "labelled", self._profiles), [
            SpoolInbox(self._topic("checks"), self._spool, health),
            QueueInbox(self._topic("events"), self._database, health, "events"),
        ]

    def outbox(self, name: str, health: Health) -> LocalOutbox:
        return LocalOutbox(self._queues, self._spool, self.shelf, self._has_archive)

    def status_channel(self) -> StatusFile:
        return StatusFile(self._folder.status_file)
