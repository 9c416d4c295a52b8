"""The labelled records of a local folder, for its one learner."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sigcore.errors import StorageError
from stream.backend.interface import Delivery, Extent, Offsets
from stream.backend.messages import Incoming
from stream.backend.room import Room
from stream.health import Health
from stream.local.database import Database
from stream.local.queues import Queues
from stream.local.wakeup import Wakeup
from stream.records.framing import Headers

_RETRY_SECONDS = 1.0
_STOP_SECONDS = 4.0
_MOST_RECORDS = 4096
_PARTITION = 0


@dataclass
class _Message:
    topic: str
    offset: int
    timestamp: int
    value: bytes | None
    partition: int = _PARTITION
    key: bytes | None = None
    headers: Headers = ()


class LocalInbox:
    """The folder's lock makes it the owner for as long as its process lives.

    It passes over the records of other profiles, which stay for a learner that has those.
    """

    epoch = 0
    has_joined = True
    has_partitions = True

    def __init__(self, topic: str, profiles: Collection[str], database: Database, health: Health) -> None:
        self.topics: Sequence[str] = [topic]
        self._profiles = profiles
        self._queues = Queues(database)
        self._wakeup = Wakeup(database)
        self._health = health
        self._position = 0
        self._end: int | None = None  # when it was last asked for
        self._room = Room(_MOST_RECORDS)
        self._stopping = False
        self._delivery: Delivery | None = None

    async def pump(self, put: Callable[[Delivery], Awaitable[None]]) -> None:
        while not self._stopping:
            try:
                messages = await self._fetch()
            except StorageError as error:
                self._health.report("learner input", str(error))
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._health.report("learner input", None)
            self._delivery = Delivery(messages, self.epoch, losses=[])
            started = time.monotonic()
            await put(self._delivery)
            await self._delivery.confirmed.wait()
            self._room.fit(len(messages), time.monotonic() - started)

    async def _fetch(self) -> list[Incoming]:
        if (self._end or 0) <= self._position:
            await self._wakeup.wait()
        if (end := (await self.end_offsets())[_PARTITION]) <= self._position:
            return []
        queued = await asyncio.to_thread(
            self._queues.read, "labelled", self._position, self._room.records, self._profiles
        )
        self._position = queued[-1].offset + 1 if queued else end
        return [_Message(self.topics[0], own.offset, int(own.time * 1000), own.value) for own in queued]

    async def stop(self) -> None:
        self._stopping = True
        if self._delivery:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._delivery.confirmed.wait(), _STOP_SECONDS)

    def lag(self, topic: str) -> float:
        return math.nan if self._end is None else max(self._end - self._position, 0)

    def topic_id(self, topic: str) -> str | None:
        return None  # the records and the bags are only ever copied together

    async def extent(self) -> Extent:
        return Extent(await self.end_offsets(), topic_id=None)

    async def seek(self, offsets: Mapping[int, int]) -> Offsets:
        """Nothing is ever lost, since a record is deleted only once it is in its bag."""
        self._position = offsets.get(_PARTITION, 0)
        return await self.positions()

    async def end_offsets(self) -> Offsets:
        self._end = await asyncio.to_thread(self._queues.end, "labelled")
        return {_PARTITION: self._end}

    async def positions(self) -> Offsets:
        return {_PARTITION: self._position}

    async def is_idle(self) -> bool:
        return (await self.end_offsets())[_PARTITION] <= self._position

    async def commit(self) -> bool:
        return True
