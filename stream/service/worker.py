"""What the agents of one process share."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import msgspec

from sigcore.hosting import Engine, Event
from stream.config import Config
from stream.health import Health
from stream.kafka.feed import Feed
from stream.kafka.messages import Outgoing
from stream.kafka.outbox import Outbox
from stream.service.metrics import Metrics

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_MAX_WAITING_EVENTS = 1000


class Worker:
    def __init__(self, config: Config, detectors: dict[str, Engine], health: Health, metrics: Metrics) -> None:
        self.config, self.detectors, self.health, self.metrics = config, detectors, health, metrics
        self.feed = Feed(detectors, config.kafka, health)
        self.has_bags = asyncio.Event()
        self._refusals: dict[str, str | None] = {}
        self._events: asyncio.Queue[Event] = asyncio.Queue(_MAX_WAITING_EVENTS)
        self.event_outbox = Outbox("events", config.kafka, health)
        health.report("bag", "the signatures topic has not been read yet", quiet=True)

    async def compute(self, part: str, work: Callable[[], _T]) -> _T:
        """Off the event loop, so that heartbeats and probes go on."""
        with self.health.working(part):
            return await asyncio.to_thread(work)

    def record(self, events: Sequence[Event]) -> list[Outgoing]:
        """Log and count events, and return them ready to send."""
        for event in events:
            trouble = event.event in ("refused", "solve_failed", "over_budget")
            level = logging.WARNING if trouble else logging.DEBUG if event.event == "used" else logging.INFO
            log.log(level, "%s, bag %d: %s: %s", event.profile, event.bag, event.event, event.reason)
            self.metrics.event(event)
        topic = self.config.kafka.topic("events")
        return [Outgoing(topic, event.profile.encode(), msgspec.json.encode(event)) for event in events]

    def announce(self, event: Event) -> None:
        """Send an event in the background: verdicts never wait for the events topic."""
        if not self._events.full():
            self._events.put_nowait(event)

    async def send_events(self) -> None:
        while True:
            await self.event_outbox.deliver(self.record([await self._events.get()]))

    async def follow_bags(self) -> None:
        await self.feed.follow(self._swap_bags)

    async def _swap_bags(self) -> None:
        bag_topic = self.feed.bag_topic
        for name in list(bag_topic.changed if self.has_bags.is_set() else self.detectors):
            bag_topic.changed.discard(name)
            detector = self.detectors[name]
            current = await asyncio.to_thread(bag_topic.current, detector)
            if current.bag is not None and current.bag is not detector.bag:
                await asyncio.to_thread(detector.use, current.bag)
            if current.refusal and current.refusal != self._refusals.get(name):
                version = detector.bag.version if detector.bag else 0
                self.announce(
                    Event(event="refused", profile=name, time=time.time(), bag=version, reason=current.refusal)
                )
            self._refusals[name] = current.refusal
            self.metrics.bag(detector, refused=bool(current.refusal))
        self.has_bags.set()
        self.health.report("bag", None)
