"""Which signatures detectors use. They say so in `used` events, and the learner reads those."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import msgspec
from aiokafka import AIOKafkaConsumer

from sigcore.hosting import Engine, Event
from stream.config.settings import KafkaSettings
from stream.kafka.connection import cause, client_options
from stream.kafka.outbox import CLIENT_ERRORS, close_client

log = logging.getLogger(__name__)

_LONGEST_SILENCE = 3600.0  # seconds between two reports of a signature that is in use
_LONGEST_GAP, _GAP_PER_SIGNATURE = 60.0, 0.05  # seconds between two events: a large bag must not flood the topic
_IDS_PER_EVENT = 2000
_POLL_SECONDS, _RETRY_SECONDS, _ANSWER_SECONDS = 0.5, 5.0, 30.0


class UsageReporter:
    """A signature is reported soon after its first use, and again only as often as its retirement needs."""

    def __init__(self, detector: Engine) -> None:
        self._detector = detector
        self._silence = min(detector.profile.bag.retire_after_unused / 4, _LONGEST_SILENCE)
        self._unreported: set[str] = set()
        self._reported_at: dict[str, float] = {}
        self._looked_at = 0.0

    def note(self, signature_ids: Iterable[str]) -> None:
        self._unreported.update(signature_ids)

    def events(self, now: float) -> list[Event]:
        bag = self._detector.bag
        if bag is None or not self._unreported:
            return []
        gap = min(_GAP_PER_SIGNATURE * len(bag.groups), _LONGEST_GAP, self._silence)
        if now - self._looked_at < max(gap, _POLL_SECONDS):
            return []
        recent = {name: at for name, at in self._reported_at.items() if now - at < self._silence}
        due = sorted(self._unreported.difference(recent))
        self._unreported.difference_update(due)
        self._reported_at, self._looked_at = recent | dict.fromkeys(due, now), now
        return [
            Event(
                event="used",
                profile=self._detector.name,
                time=now,
                bag=bag.version,
                reason="signatures have recognised documents",
                figures={"signatures": " ".join(due[start : start + _IDS_PER_EVENT])},
            )
            for start in range(0, len(due), _IDS_PER_EVENT)
        ]


class UsageFeed:
    """Reads the events topic from its start, outside any consumer group."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self.last_used: dict[str, dict[str, float]] = defaultdict(dict)  # by profile, then by signature
        self.reports = 0
        self.complete_until = -math.inf  # every report from before this time has been read

    async def follow(self) -> None:
        topic, problem = self._settings.topic("events"), None
        while True:
            consumer = None
            try:
                consumer = AIOKafkaConsumer(topic, **client_options(self._settings), auto_offset_reset="earliest")
                async with asyncio.timeout(_ANSWER_SECONDS):
                    await consumer.start()
                while True:
                    await self._read_to_end(consumer)
                    problem = None
                    await asyncio.sleep(_POLL_SECONDS)
            except CLIENT_ERRORS as error:
                if problem != (problem := cause(error)):
                    log.warning("cannot read %s, so no signature is retired as unused meanwhile: %s", topic, problem)
            finally:
                if consumer is not None:
                    await close_client(consumer)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _read_to_end(self, consumer: AIOKafkaConsumer) -> None:
        asked_at, partitions = time.time(), list(consumer.assignment())
        async with asyncio.timeout(_ANSWER_SECONDS) as patience:
            if not partitions:
                raise ValueError("it does not exist, or may not be described")
            for partition, end in (await consumer.end_offsets(partitions)).items():
                while await consumer.position(partition) < end:
                    for message in (await consumer.getmany(partition, timeout_ms=200)).get(partition, ()):
                        self._apply(message.value or b"")
                        patience.reschedule(asyncio.get_running_loop().time() + _ANSWER_SECONDS)
        self.complete_until = asked_at

    def _apply(self, value: bytes) -> None:
        if b'"used"' in value:
            with suppress(msgspec.MsgspecError, UnicodeError):
                event = msgspec.json.decode(value, type=Event)
                if event.event == "used":
                    self.last_used[event.profile] |= dict.fromkeys(
                        str(event.figures.get("signatures")).split(), event.time
                    )
                    self.reports += 1
