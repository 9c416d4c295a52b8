"""Whether a consumer still reaches its partitions and its group, and how far behind it is.

aiokafka retries in the background for ever and raises nothing, so a consumer that is cut off looks like an idle one.
"""

import asyncio
import math
import time
from collections.abc import Collection, Sequence
from typing import Any

from aiokafka import TopicPartition

_ANSWER_SECONDS = 8.0
_FRESH_SECONDS = 12.0  # a lag that is any older is not reported
_STALLED_SECONDS = 30.0


class Pulse:
    def __init__(self, topics: Sequence[str]) -> None:
        self.topics = topics
        self._lag: dict[str, int] = {}
        self._measured_at = -math.inf
        self._moved_at: dict[Any, tuple[int, float]] = {}

    def lag(self, topic: str) -> float:
        """The records not yet fetched from this member's partitions; NaN if that cannot be told."""
        return self._lag[topic] if time.monotonic() - self._measured_at < _FRESH_SECONDS else math.nan

    def forget(self) -> None:
        self._measured_at, self._moved_at = -math.inf, {}

    async def take(self, consumer: Any, partitions: Collection[Any], idle_since: float) -> None:
        """Raises if the broker does not answer, or if records wait while nothing has come since `idle_since`."""
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await consumer.committed(next(iter(partitions), TopicPartition(self.topics[0], 0)))
                ends = await consumer.end_offsets(list(partitions)) if partitions else {}
                positions = {partition: await consumer.position(partition) for partition in ends}
        except TimeoutError:
            raise TimeoutError(f"the broker has not answered for {_ANSWER_SECONDS:g} s") from None
        now, lag, known = time.monotonic(), dict.fromkeys(self.topics, 0), self._moved_at
        self._moved_at = {}
        for partition, position in positions.items():
            if waiting := max(ends[partition] - position, 0):
                lag[partition.topic] += waiting
                before, since = known.get(partition, (position, now))
                self._moved_at[partition] = (position, since if before == position else now)
        self._lag, self._measured_at = lag, now
        for partition, (position, since) in self._moved_at.items():
            if now - max(since, idle_since) > _STALLED_SECONDS:
                raise TimeoutError(
                    f"nothing comes from {partition.topic}, partition {partition.partition}, offset {position}"
                )
