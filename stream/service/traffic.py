"""What comes to a worker: which signatures the documents use, how they score and drift, and what logs it refuses."""

import asyncio
import threading
import time
from collections.abc import Callable, Mapping
from typing import Protocol

from sigcore.hosting import Decisions, DocumentDrift, Engine, Event
from stream.backend.usage import UsageReporter
from stream.service.monitoring.recent import RecentTraffic
from stream.service.refusals import Refusals

_REPORT_SECONDS = 0.2


class Noting(Protocol):
    def __call__(self, detector: Engine, decisions: Decisions, may_hold: bool) -> None: ...


class Traffic:
    """Any thread that judges may hand its decisions in."""

    def __init__(self, detectors: Mapping[str, Engine]) -> None:
        self.recent = {name: RecentTraffic() for name in detectors}
        self.refusals = Refusals()
        self._usage = {name: UsageReporter(detector) for name, detector in detectors.items()}
        self._drift = {name: DocumentDrift() for name in detectors}
        self._watching_drift = threading.Lock()
        self._drift_events: list[Event] = []

    def note(self, detector: Engine, decisions: Decisions, may_hold: bool = True) -> None:
        """If it `may_hold` their tokens in memory, some of the documents are later scored under decoy keys."""
        self._usage[detector.name].note(decisions.used)
        recent = self.recent[detector.name]
        recent.note(decisions)
        if may_hold:
            recent.decoys.offer(decisions)

    def watch(self, detector: Engine, decisions: Decisions, may_hold: bool = True) -> None:
        """For the main stream of documents, which alone is watched for drift."""
        self.note(detector, decisions, may_hold)
        version = detector.bag.version if detector.bag else 0
        with self._watching_drift:
            drifts = self._drift[detector.name].observe(decisions)
        self._drift_events += [
            Event(
                event="drift", profile=detector.name, time=time.time(), bag=version,
                reason=drift.reason, figures=drift.figures,
            )
            for drift in drifts
        ]  # fmt: skip

    async def report(self, announce: Callable[[Event], None]) -> None:
        while True:
            await asyncio.sleep(_REPORT_SECONDS)
            while self._drift_events:
                announce(self._drift_events.pop(0))
            for reporter in self._usage.values():
                for event in reporter.events(time.time()):
                    announce(event)
