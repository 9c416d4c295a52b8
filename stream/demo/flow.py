"""Spreading the demo's records over time, so that they can be watched in the console."""

import math
import random
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import NamedTuple

import msgspec

from stream.records.record import Record


class Pace(NamedTuple):
    documents: float  # a second, like the next two
    labels: float
    afterwards: float  # fewer documents, since the broker keeps them all in memory
    seconds_unaided: float  # for which a new kind of document flows before its outputs are logged
    seconds_spare: float  # for which the service waits for more outputs to solve, and for more consumers


AT_ONCE = Pace(documents=math.inf, labels=math.inf, afterwards=0, seconds_unaided=0, seconds_spare=1)
# A plot has a point every 10 s.
WATCHABLE = Pace(documents=50, labels=60, afterwards=5, seconds_unaided=20, seconds_spare=3)


def over_and_over(records: Sequence[Record]) -> Iterator[Record]:
    """Each time in another order and under new ids."""
    chance = random.Random(0)
    for turn in count(1):
        for record in chance.sample(records, len(records)):
            yield msgspec.structs.replace(record, id=f"{record.id}-again-{turn}")


class Flow:
    """Records that fall due at a steady rate. The filler takes the turns for which none is queued."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self.filler: Iterator[Record] = iter(())
        self._queued: deque[Record] = deque()
        self._turns = 0.0
        self._asked_at = time.monotonic()

    def queue(self, records: Sequence[Record]) -> None:
        self._queued += records

    def wind_down(self, per_second: float, seconds: float) -> None:
        self._per_second = per_second
        self.filler = islice(self.filler, round(per_second * seconds))

    def due(self) -> list[Record]:
        turns = self._take_turns()
        queued = [self._queued.popleft() for _ in range(min(turns, len(self._queued)))]
        return [*queued, *islice(self.filler, turns - len(queued))]

    def _take_turns(self) -> int:
        if math.isinf(self._per_second):
            return len(self._queued)
        last, self._asked_at = self._asked_at, time.monotonic()
        seconds = min(self._asked_at - last, 1.0)  # so that no flood follows Ctrl-Z
        whole, self._turns = divmod(self._turns + seconds * self._per_second, 1)
        return int(whole)
