"""What a worker's verdicts show: which signatures are in use, how the documents score, and whether they drift."""

import asyncio
import threading
import time
from collections.abc import Callable, Mapping

from sigcore.hosting import Decisions, DocumentDrift, Engine, Event
from stream.backend.usage import UsageReporter
from stream.service.monitoring.recent import RecentTraffic

_REPORT_SECONDS = 0.2


class Traffic:
    """Any thread that judges may hand its decisions in."""

    def __init__(self, detectors: Mapping[str, Engine]) -> None:
        self.recent = {name: RecentTraffic() for name in detectors}
        self._usage = {name: UsageReporter(detector) for name, detector in detectors.items()}
        self._drift = {name: DocumentDrift() for name in detectors}
        self._watching_drift = threading.Lock()
        self._drift_events: list[Event] = []

    def note(self, detector: Engine, decisions: Decisions) -> None:
        self._usage[detector.name].note(decisions.used)
        self.recent[detector.name].note(decisions)

    def watch(self, detector: Engine, decisions: Decisions) -> None:
        """For the main stream of documents, which alone is watched for drift."""
        self.note(detector, decisions)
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
