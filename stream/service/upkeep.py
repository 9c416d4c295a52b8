"""Looking after a worker's bags on disk: checking and measuring them, and clearing erased outputs out of the index."""

import asyncio
import logging
import time
from collections.abc import Mapping
from typing import NamedTuple, Self

from sigcore import Bag
from sigcore.errors import StorageError
from sigcore.hosting import Engine, Erasures
from stream.backend.disks import Space
from stream.backend.interface import Backend
from stream.health import Health
from stream.service.bags import Bags
from stream.service.metrics import Metrics

log = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
_PURGING_SHARE = 0.02  # of the time, at most. A purge writes a whole segment again, which can be gigabytes.


class _Holding(NamedTuple):
    """Enough of a bag to tell whether a later one has lost an output."""

    version: int | None
    erasures: Erasures
    outputs: dict[tuple[str, bool], int]  # by a group's id, and whether it is retired

    @classmethod
    def of(cls, bag: Bag | None) -> Self:
        if bag is None:
            return cls(None, Erasures(), {})
        return cls(bag.version, bag.erasures, {(own.id, bool(own.retired)): own.output_count for own in bag.all_groups})

    def lacks_some_of(self, earlier: Self) -> bool:
        has_fewer = any(self.outputs.get(group, 0) < count for group, count in earlier.outputs.items())
        return has_fewer or self.erasures != earlier.erasures


class Upkeep:
    def __init__(
        self,
        detectors: Mapping[str, Engine],
        bags: Bags,
        backend: Backend,
        health: Health,
        metrics: Metrics,
    ) -> None:
        self._detectors = detectors
        self._bags = bags
        self._backend = backend
        self._disks = backend.disks
        self._health = health
        self._metrics = metrics
        self._purged: dict[str, _Holding] = {}  # by profile, of the last bag that the index held no more than
        self._purge_after = 0.0
        self.space: Space | None = None

    async def run(self) -> None:
        """Ends, and so ends the worker, if its disks can no longer be trusted."""
        checking = asyncio.create_task(self._check())
        try:
            while not (fault := await asyncio.to_thread(self._disks.fault, self._bags.known.is_set())):
                await self._round()
                await asyncio.sleep(_ROUND_SECONDS)
        finally:
            checking.cancel()
        log.error("%s", fault)

    async def finish(self) -> None:
        """For a worker that leaves when it has erased, with none to follow it soon."""
        await self._backend.catch_up()
        await self._purge()

    async def _check(self) -> None:
        """What the start has left unchecked. This also brings it into the page cache."""
        await self._bags.known.wait()
        for blob in [*self._disks.segments(), *self._backend.shelf.blobs.wholes()]:
            if not blob.is_checked:
                await asyncio.to_thread(blob.is_sound)
        self._purged.clear()
        self._purge_after = 0.0

    async def _round(self) -> None:
        self.space = await asyncio.to_thread(self._disks.space, self._backend.shelf.blobs.wholes())
        self._metrics.storage(self.space)
        try:
            await asyncio.to_thread(self._disks.tidy)
            await asyncio.to_thread(self._disks.write_waiting)
            self._health.report("disk", None)
        except StorageError as error:
            self._health.report("disk", str(error))
        if self._bags.known.is_set() and time.monotonic() >= self._purge_after:
            try:
                await self._purge()
                self._health.report("index", None)
            except StorageError as error:
                self._health.report("index", str(error))

    async def _purge(self) -> None:
        for name, detector in self._detectors.items():
            last = self._purged.get(name)
            bag = detector.bag
            if last and last.version == (bag.version if bag else None):
                continue
            holding = await asyncio.to_thread(_Holding.of, bag)
            # A learner in this process shares the index and is ahead, so a needless purge would undo its work.
            if last is None or holding.lacks_some_of(last) or any(own.is_damaged for own in self._disks.segments()):
                seconds = await self._bags.mend_index(detector)
                self._purge_after = max(self._purge_after, time.monotonic()) + seconds / _PURGING_SHARE - seconds
            self._purged[name] = holding
