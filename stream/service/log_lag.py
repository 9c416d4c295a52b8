"""Whether the log of outputs is far behind. A detector finds that out by itself, since the learner may be down."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from stream.backend.interface import Backend, LogEnds
from stream.service.bags import Bags
from stream.service.metrics import Metrics

_FAR_BEHIND_SECONDS = 30.0
_FAR_BEHIND_AT_START = 5000  # records, where nobody has seen when they came
_LOOK_SECONDS = 1.0


class _Seen(NamedTuple):
    time: float
    ends: LogEnds


def _short_of(ends: Mapping[Any, int], present_ends: Mapping[Any, int], reached: Mapping[Any, int]) -> int:
    """A topic that has been made again ends sooner than it did."""
    return sum(max(min(end, present_ends.get(own, 0)) - reached.get(own, 0), 0) for own, end in ends.items())


class LogLag:
    """A profile is behind while its bag lacks records that were logged half a minute ago."""

    def __init__(self, profiles: Collection[str], backend: Backend, bags: Bags, metrics: Metrics) -> None:
        self._profiles = profiles
        self._backend = backend
        self._bags = bags
        self._metrics = metrics
        self._seen: deque[_Seen] = deque()
        self._present = self._overdue = LogEnds({})

    def behind(self) -> set[str]:
        """For any thread."""
        return {name for name in self._profiles if self._lacking(name, self._overdue)}

    async def follow(self) -> None:
        await self._bags.known.wait()
        while True:
            if (ends := await self._backend.log_ends()) is not None:
                self._note(ends, time.monotonic())
            behind = self.behind()
            for name in self._profiles:
                self._metrics.log_behind(name, name in behind)
            await asyncio.sleep(_LOOK_SECONDS)

    def _lacking(self, profile: str, ends: LogEnds) -> int:
        present = self._present
        published = self._bags.last.get(profile)
        unlearned = _short_of(ends.labelled, present.labelled, published.bookmark.through if published else {})
        return unlearned + _short_of(ends.gateways, present.gateways, present.relayed)

    def _note(self, ends: LogEnds, now: float) -> None:
        self._present = ends
        if not self._seen and any(self._lacking(name, ends) > _FAR_BEHIND_AT_START for name in self._profiles):
            self._seen.append(_Seen(-math.inf, ends))
        self._seen.append(_Seen(now, ends))
        while now - self._seen[0].time >= _FAR_BEHIND_SECONDS:
            self._overdue = self._seen.popleft().ends
