"""Whether the log of outputs is far behind. A detector finds that out by itself, since the learner may be down."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

from stream.backend.bag_records import Published
from stream.backend.interface import Backend, Offsets
from stream.service.bags import Bags
from stream.service.metrics import Metrics

_FAR_BEHIND_SECONDS = 30.0
_FAR_BEHIND_AT_START = 5000  # records, where nobody has seen when they came
_LOOK_SECONDS = 1.0


class _Ends(NamedTuple):
    time: float
    offsets: Offsets


def _unlearned(ends: Mapping[int, int], published: Published | None) -> int:
    through = published.bookmark.through if published else {}
    return sum(max(end - through.get(partition, 0), 0) for partition, end in ends.items())


class LogLag:
    """A profile is behind while its bag lacks labelled records that were there half a minute ago."""

    def __init__(self, profiles: Collection[str], backend: Backend, bags: Bags, metrics: Metrics) -> None:
        self._profiles = profiles
        self._backend = backend
        self._bags = bags
        self._metrics = metrics
        self._seen: deque[_Ends] = deque()
        self._overdue: Offsets = {}

    def behind(self) -> set[str]:
        """For any thread."""
        return {name for name in self._profiles if _unlearned(self._overdue, self._bags.last.get(name))}

    async def follow(self) -> None:
        await self._bags.known.wait()
        while True:
            if (ends := await self._backend.labelled_ends()) is not None:
                self._note(ends, time.monotonic())
            behind = self.behind()
            for name in self._profiles:
                self._metrics.log_behind(name, name in behind)
            await asyncio.sleep(_LOOK_SECONDS)

    def _note(self, ends: Offsets, now: float) -> None:
        is_first = not self._seen
        if is_first and any(
            _unlearned(ends, self._bags.last.get(own)) > _FAR_BEHIND_AT_START for own in self._profiles
        ):
            self._seen.append(_Ends(-math.inf, ends))
        self._seen.append(_Ends(now, ends))
        while now - self._seen[0].time >= _FAR_BEHIND_SECONDS:
            self._overdue = self._seen.popleft().offsets
        # A topic that has been made again ends sooner.
        self._overdue = {partition: min(end, ends.get(partition, 0)) for partition, end in self._overdue.items()}
