"""Sending a worker's figures to the archive, for the console's history."""

import asyncio
import os
import time
from collections import deque
from contextlib import suppress

import msgspec

from sigcore.errors import StorageError
from stream.archive.checks import FORMAT, Checks
from stream.archive.errors import ArchiveError
from stream.service.archiving.sending import Write
from stream.service.monitoring.figures import ProfileFigures
from stream.service.monitoring.lookout import Lookout
from stream.status.samples import SAMPLE_SECONDS, Figures, Sample

_MOST_WAITING = 360  # samples, while the backend is down
_CLOSING_SECONDS = 1.0


class Sampling:
    def __init__(self, lookout: Lookout, write: Write) -> None:
        self._lookout = lookout
        self._write = write
        self._run = os.urandom(8).hex()
        self._taken = 0
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._has_new = asyncio.Event()

    async def take(self) -> None:
        """At the end of each of the history's shortest periods."""
        while True:
            start = time.time() // SAMPLE_SECONDS * SAMPLE_SECONDS
            await asyncio.sleep(start + SAMPLE_SECONDS - time.time())
            self._take(start)

    async def send(self) -> None:
        while True:
            await self._has_new.wait()
            self._has_new.clear()
            await self._send()

    async def finish(self) -> None:
        """After the other two have ended."""
        self._take(time.time())
        with suppress(TimeoutError):
            await asyncio.wait_for(self._send(), _CLOSING_SECONDS)

    def _take(self, at: float) -> None:
        figures = {name: own for name, seen in self._lookout.figures.items() if (own := self._figures_of(seen))}
        if figures:
            sample = Sample(self._run, self._taken, at, figures)
            self._taken += 1
            self._waiting.append(msgspec.json.encode(Checks(FORMAT, caller="", samples=[sample])))
            self._has_new.set()

    def _figures_of(self, seen: ProfileFigures) -> Figures | None:
        """None for an idle detector, unless it is alone: the learner tells of the bag."""
        name = seen.detector.name
        counts = self._lookout.traffic.recent[name].take_counts()
        if not (counts or seen.learner) and self._lookout.watched.shares_reports:
            return None
        return Figures(counts, seen.levels(has_documents="documents" in counts, has_outputs="outputs" in counts))

    async def _send(self) -> None:
        """The archive counts a sample once, however often it is sent."""
        with suppress(StorageError, ArchiveError):  # they wait for the next
            sent = list(self._waiting)
            if sent:
                await self._write(sent)
            while self._waiting and self._waiting[0] in sent:
                self._waiting.popleft()
