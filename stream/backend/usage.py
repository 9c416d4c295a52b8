"""Which signatures detectors use. They say so in `used` events, and the learner reads those."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import msgspec

from sigcore.hosting import Engine, Event

POLL_SECONDS = 0.5
_LONGEST_SILENCE = 3600.0  # seconds between two reports of a signature that is in use
_LONGEST_GAP, _GAP_PER_SIGNATURE = 60.0, 0.05  # seconds between two events: a large bag must not flood the topic
_IDS_PER_EVENT = 2000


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
        if now - self._looked_at < max(gap, POLL_SECONDS):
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


class Usage:
    """What the events have said so far."""

    def __init__(self) -> None:
        self.last_used: dict[str, dict[str, float]] = defaultdict(dict)  # by profile, then by signature
        self.reports = 0
        self.complete_until = -math.inf  # every report from before this time has been read

    def note(self, value: bytes) -> None:
        if b'"used"' in value:
            with suppress(msgspec.MsgspecError, UnicodeError):
                event = msgspec.json.decode(value, type=Event)
                if event.event == "used":
                    self.last_used[event.profile] |= dict.fromkeys(
                        str(event.figures.get("signatures")).split(), event.time
                    )
                    self.reports += 1
