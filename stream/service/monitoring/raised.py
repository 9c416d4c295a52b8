"""The problems that a worker has now: since when it has had each, and what its log says of them."""

import logging
from collections.abc import Iterable, Sequence

import msgspec

from stream.status.answers import Problem
from stream.status.problems import KINDS, Subject

log = logging.getLogger(__name__)


class Raised:
    def __init__(self) -> None:
        self.problems: dict[Subject, Problem] = {}
        self._noticed_at: dict[Subject, float] = {}
        self._warned: set[Subject] = set()

    def update(self, found: Iterable[Problem], now: float, inherited: Sequence[Problem] = ()) -> None:
        """A problem that was `inherited` from before a restart keeps the time when it began."""
        earlier = sorted([*self.problems.values(), *inherited], key=lambda own: -own.since)
        began = {Subject.of(own): own.since for own in earlier}
        present = {Subject.of(own): own for own in found}
        self.problems = {
            subject: msgspec.structs.replace(own, since=min(own.since, began.get(subject, now)))
            for subject, own in present.items()
        }
        self._noticed_at = {subject: self._noticed_at.get(subject, now) for subject in present}
        self._tell(now)

    def _tell(self, now: float) -> None:
        for subject in self._warned - self.problems.keys():
            log.info("%s: %s has ended", subject.whose, subject.code)
        self._warned &= self.problems.keys()
        for subject, own in self.problems.items():
            if subject not in self._warned and now - self._noticed_at[subject] >= KINDS[own.code].quiet_seconds:
                log.warning("%s: %s: %s %s", subject.whose, own.code, own.message, own.advice)
                self._warned.add(subject)
