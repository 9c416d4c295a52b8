"""A local folder's records, for its one learner and its one archivist."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sigcore.errors import StorageError
from stream.backend.interface import Delivery, Extent, Offsets
from stream.backend.messages import Incoming
from stream.backend.room import Room
from stream.health import Health
from stream.local.database import Database
from stream.local.queues import Queues
from stream.local.spool import Spool
from stream.local.wakeup import Wakeup
from stream.records.framing import Headers

PARTITION = 0

_RETRY_SECONDS = 1.0
_STOP_SECONDS = 4.0
_SPOOL_SECONDS = 0.25  # for checks to gather, since many are stored nearly as quickly as few
_MOST_RECORDS = 4096


@dataclass
class _Message:
    topic: str
    offset: int
    timestamp: int
    value: bytes | None
    partition: int = PARTITION
    key: bytes | None = None
    headers: Headers = ()


class LocalInbox(ABC):
    """The folder's lock makes it the owner for as long as its process lives."""

    epoch = 0
    has_joined = True
    has_partitions = True

    def __init__(self, topic: str, health: Health) -> None:
        self.topics: Sequence[str] = [topic]
        self._health = health
        self._room = Room(_MOST_RECORDS)
        self._stopping = False
        self._delivery: Delivery | None = None

    @abstractmethod
    async def _fetch(self) -> list[Incoming]:
        """All that it fetched before has been confirmed."""

    @abstractmethod
    def lag(self, topic: str) -> float: ...

    async def pump(self, put: Callable[[Delivery], Awaitable[None]]) -> None:
        part = f"input from {self.topics[0]}"
        while not self._stopping:
            try:
                messages = await self._fetch()
            except StorageError as error:
                self._health.report(part, str(error))
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._health.report(part, None)
            self._delivery = Delivery(messages, self.epoch, losses=[])
            started = time.monotonic()
            try:
                await put(self._delivery)
                await self._delivery.confirmed.wait()
            finally:
                self._delivery = None
            self._room.fit(len(messages), time.monotonic() - started)

    async def stop(self) -> None:
        self._stopping = True
        if self._delivery:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._delivery.confirmed.wait(), _STOP_SECONDS)

    def topic_id(self, topic: str) -> str | None:
        return None  # the records and the bags are only ever copied together


class QueueInbox(LocalInbox):
    """It passes over the labelled records of other profiles, which stay for a learner that has those."""

    def __init__(
        self, topic: str, database: Database, health: Health, kind: str, profiles: Collection[str] = ("",)
    ) -> None:
        super().__init__(topic, health)
        self._kind = kind
        self._profiles = profiles
        self._queues = Queues(database)
        self._wakeup = Wakeup(database)
        self._position = 0
        self._end: int | None = None  # when it was last asked for

    async def _fetch(self) -> list[Incoming]:
        if (self._end or 0) <= self._position:
            await self._wakeup.wait()
        if (end := (await self.end_offsets())[PARTITION]) <= self._position:
            return []
        queued = await asyncio.to_thread(
            self._queues.read, self._kind, self._position, self._room.records, self._profiles
        )
        self._position = queued[-1].offset + 1 if queued else end
        return [_Message(self.topics[0], own.offset, int(own.time * 1000), own.value) for own in queued]

    def lag(self, topic: str) -> float:
        return math.nan if self._end is None else max(self._end - self._position, 0)

    async def extent(self) -> Extent:
        return Extent(await self.end_offsets(), topic_id=None)

    async def seek(self, offsets: Mapping[int, int]) -> Offsets:
        """Nothing is ever lost, since a record is deleted only once it is in its bag."""
        self._position = offsets.get(PARTITION, 0)
        return await self.positions()

    async def end_offsets(self) -> Offsets:
        self._end = await asyncio.to_thread(self._queues.end, self._kind)
        return {PARTITION: self._end}

    async def positions(self) -> Offsets:
        return {PARTITION: self._position}

    async def is_idle(self) -> bool:
        return (await self.end_offsets())[PARTITION] <= self._position

    async def commit(self) -> bool:
        return True


class DrainingInbox(QueueInbox):
    """For the last reader of the labelled records. It deletes those that it has delivered, once they are learned."""

    _drained = 0

    async def _fetch(self) -> list[Incoming]:
        if self._drained < self._position:
            await asyncio.to_thread(self._drain, self._position)
        return await super()._fetch()

    def _drain(self, position: int) -> None:
        self._queues.delete_learned(self._profiles, position)
        if self._queues.waiting(position, even_learned=True).keys().isdisjoint(self._profiles):
            self._drained = position


class SpoolInbox(LocalInbox):
    def __init__(self, topic: str, spool: Spool, health: Health) -> None:
        super().__init__(topic, health)
        self._spool = spool
        self._taken: list[Path] = []

    async def _fetch(self) -> list[Incoming]:
        if self._taken:
            await asyncio.to_thread(self._spool.delete, self._taken)
            self._taken = []
        if not self._spool.has_backlog:
            await asyncio.sleep(_SPOOL_SECONDS)
        if not self._spool.waiting:
            return []
        self._taken, lines = await asyncio.to_thread(self._spool.oldest)
        return [_Message(self.topics[0], offset, 0, line) for offset, line in enumerate(lines)]

    def lag(self, topic: str) -> float:
        return self._spool.waiting
