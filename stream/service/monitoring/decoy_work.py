"""Scoring documents under decoy keys, in a small share of the worker's time."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping

from sigcore.hosting import Engine
from stream.service.traffic import Traffic

_SHARE = 0.015  # of one core
_MOST_SAVED = 0.5  # seconds, so that a burst after a pause is measured at once
_MOST_OWED = 0.2  # a step that had to compile a kernel is not paid off for minutes
_PAUSE_SECONDS = 0.25


class DecoyWork:
    def __init__(self, detectors: Mapping[str, Engine], traffic: Traffic) -> None:
        self._turns = deque(detectors.values())
        self._traffic = traffic

    async def run(self) -> None:
        credit = _MOST_SAVED
        while True:
            started = time.monotonic()
            await asyncio.sleep(_PAUSE_SECONDS)
            if credit > 0:
                credit = max(credit - await asyncio.to_thread(self._work, credit), -_MOST_OWED)
            credit = min(credit + _SHARE * (time.monotonic() - started), _MOST_SAVED)

    def _work(self, seconds: float) -> float:
        """The profiles take turns. Returns the seconds that this kept a core busy."""
        started = time.thread_time()
        idle_turns = 0
        while idle_turns < len(self._turns) and time.thread_time() - started < seconds:
            self._turns.rotate()
            detector = self._turns[0]
            has_more = self._traffic.recent[detector.name].decoys.work(detector)
            idle_turns = 0 if has_more else idle_turns + 1
        return time.thread_time() - started
