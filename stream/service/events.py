"""A worker's events, on their way to the log, the metrics and the backend."""

import asyncio
import logging
import time
from collections.abc import Sequence

import msgspec

from sigcore.errors import StorageError
from sigcore.hosting import REMOVED_OUTPUTS, Event
from stream.backend.interface import Outbox
from stream.backend.losses import Loss
from stream.backend.messages import Outgoing
from stream.service.metrics import Metrics

log = logging.getLogger(__name__)

_MAX_WAITING = 1000
_FULL_DISK_SECONDS = 5.0


class Events:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._waiting: asyncio.Queue[Event] = asyncio.Queue(_MAX_WAITING)

    def record(self, events: Sequence[Event]) -> list[Outgoing]:
        """Log and count events, and return them ready to send."""
        for event in events:
            trouble = event.event in ("refused", "solve_failed", "over_budget", "records_lost", "topic_problem")
            trouble |= REMOVED_OUTPUTS in event.figures
            level = logging.WARNING if trouble else logging.DEBUG if event.event == "used" else logging.INFO
            log.log(level, "%s, bag %d: %s: %s", event.profile, event.bag, event.event, event.reason)
            self._metrics.event(event)
        return [Outgoing("events", event.profile.encode(), msgspec.json.encode(event)) for event in events]

    def announce(self, event: Event) -> None:
        """Send an event in the background: verdicts never wait for it."""
        if not self._waiting.full():
            self._waiting.put_nowait(event)

    async def send(self, outbox: Outbox) -> None:
        """What is announced, for ever."""
        while True:
            messages = self.record([await self._waiting.get()])
            while messages:
                try:
                    await outbox.deliver(messages)
                    messages = []
                except StorageError:
                    await asyncio.sleep(_FULL_DISK_SECONDS)

    async def report_losses(self, losses: Sequence[Loss], outbox: Outbox) -> None:
        """Unlike other events these are waited for, since nothing else would ever tell of those records."""
        if losses:
            await outbox.deliver(self.record([loss.event() for loss in losses]))

    def report_policy(self, topic: str, policy: str | None, mended: bool) -> None:
        """The cleanup policy of the signatures topic."""
        self._metrics.signatures_compacted(None if policy is None else mended or policy == "compact")
        if policy not in ("compact", None):
            problem = f"{topic} is not compacted (cleanup.policy = {policy})"
            remedy = "it has been set to compact" if mended else "set it to compact, or the bag will expire"
            self.announce(
                Event(event="topic_problem", profile="*", time=time.time(), bag=0, reason=f"{problem}: {remedy}")
            )
