"""Keeping a worker's bags current, and keeping them safe when the signatures topic loses them."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from typing import Literal

from sigcore.errors import StorageError
from sigcore.hosting import Engine, Event
from stream.backend.bag_opening import BagOpener
from stream.backend.bag_records import Published
from stream.backend.bag_writing import publication_of
from stream.backend.interface import Backend, Outbox
from stream.health import Health
from stream.service.metrics import Metrics

log = logging.getLogger(__name__)

_LEARNER_FIRST_SECONDS = 10.0  # a learner that is running has the newest state, and writes it well within this
_WRITE_SECONDS = 30.0
_LOST = "the signatures topic has lost the bag, which is published again from memory"


class Bags:
    def __init__(
        self,
        detectors: Mapping[str, Engine],
        backend: Backend,
        health: Health,
        metrics: Metrics,
        announce: Callable[[Event], None],
    ) -> None:
        self._detectors, self._backend = detectors, backend
        self._health, self._metrics, self._announce = health, metrics, announce
        self.known = asyncio.Event()
        self._opener = BagOpener()
        self._using = asyncio.Lock()
        self.last: dict[str, Published] = {}  # by profile, even if the shelf no longer has it
        self._refusals: dict[str, str | None] = {}
        self._missing_since: dict[str, float] = {}  # or since its blobs last came
        health.report("bag", "the bags have not been read yet", quiet=True)

    @property
    def missing(self) -> list[str]:
        """The profiles whose bags the shelf has lost. For any thread, like `refusals`."""
        return list(self._missing_since)

    @property
    def refusals(self) -> dict[str, str]:
        """By profile, why the newest bag on the shelf is not in use."""
        return {name: cause for name, cause in self._refusals.copy().items() if cause}

    async def follow(self) -> None:
        await self._backend.follow(self._swap)

    async def _swap(self) -> None:
        shelf = self._backend.shelf
        for name in list(shelf.changed if self.known.is_set() else self._detectors):
            detector = self._detectors[name]
            published, refusal, _ = await asyncio.to_thread(self._opener.current, shelf, detector)
            if published:
                self.last[name] = published
                if published.bag is not detector.bag:
                    async with self._using:
                        await asyncio.to_thread(detector.use, published.bag)
            shelf.changed.discard(name)  # only now, as a full disk can stop the above
            if refusal and refusal != self._refusals.get(name):
                self._tell("refused", detector, refusal)
            self._refusals[name] = refusal
            if name in self.last and not shelf.heads(name):
                if name not in self._missing_since:
                    self._tell("topic_problem", detector, _LOST)
                self._missing_since[name] = time.monotonic()
            else:
                self._missing_since.pop(name, None)
            await asyncio.to_thread(self._metrics.bag, detector, bool(refusal), name in self._missing_since)
        self.known.set()
        self._health.report("bag", None)

    async def mend_index(self, detector: Engine) -> float:
        """Build again what is damaged of its index, and take out the outputs that have left.

        Returns the seconds that this took, without any wait for a new bag to be taken up.
        """

        def mend() -> None:
            if (bag := detector.bag) is None:
                self._backend.shelf.storage(detector.name).pool.purge({})
            elif bag.storage.pool.drop_damaged() | bag.purge_index(detector.tokenizer is not None):
                detector.use(bag)

        async with self._using:
            started = time.monotonic()
            await asyncio.to_thread(mend)
            return time.monotonic() - started

    def _tell(self, kind: Literal["refused", "topic_problem"], detector: Engine, reason: str) -> None:
        version = detector.bag.version if detector.bag else 0
        self._announce(Event(event=kind, profile=detector.name, time=time.time(), bag=version, reason=reason))

    async def rescue(self) -> None:
        """If no learner publishes a lost bag again, any worker that has it and may write does."""
        outbox = self._backend.outbox("rescue", Health())  # a detector that may not write is still ready
        while True:
            await asyncio.sleep(1)
            for name, since in list(self._missing_since.items()):
                if time.monotonic() - since > _LEARNER_FIRST_SECONDS:
                    try:
                        await self._publish(name, outbox)
                    except (TimeoutError, StorageError):
                        log.warning(
                            "%s: cannot publish the bag. Keep this worker running: it may have the last copy", name
                        )
                    finally:
                        await outbox.close()

    async def _publish(self, name: str, outbox: Outbox) -> None:
        publication = await asyncio.to_thread(publication_of, self._backend.shelf.copy(), name, *self.last[name])
        for blob in publication.blobs.blobs.values():
            await asyncio.wait_for(outbox.shelve(publication.blobs._replace(blobs={blob.name: blob})), _WRITE_SECONDS)
        await self._backend.catch_up()
        if not self._backend.shelf.heads(name):
            await asyncio.wait_for(outbox.shelve(publication.head), _WRITE_SECONDS)
            await self._backend.catch_up()
