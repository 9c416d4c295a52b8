"""What a service adds to the library's verdicts: an id, a time, a word on its log, and checks for the archive."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import msgspec

from sigcore import Verdict
from sigcore.hosting import Engine
from stream.archive.checks import FORMAT, Checks, Tally, check_of, in_batches, origin_of, stamp
from stream.backend.messages import Incoming
from stream.config.archive import ArchiveSettings
from stream.records.outcomes import LOG_IS_BEHIND
from stream.records.record import Failure, Record
from stream.records.routing import budget_of, with_verdicts

_CLOCK_MILLISECONDS = 3_600_000  # by which a producer's clock may be ahead

_encode = msgspec.json.Encoder().encode


class Filed(NamedTuple):
    """For the archive."""

    batches: Sequence[bytes] = ()
    verdicts: int = 0
    last_check_id: str | None = None


def _now() -> int:
    return time.time_ns() // 1_000_000


class Clerk:
    """For any thread."""

    def __init__(
        self, archive: ArchiveSettings | None, detectors: Mapping[str, Engine], behind: Callable[[], Collection[str]]
    ) -> None:
        """`behind` gives the profiles whose logs are far behind."""
        self._archive = archive
        self._detectors = detectors
        self._behind = behind
        self._run = os.urandom(8).hex()
        self._tallies: Counter[tuple[str, str, str]] = Counter()
        self._tallying = threading.Lock()

    def stamp_request(self, results: Sequence[Verdict | Failure]) -> None:
        now = _now()
        origin = os.urandom(8)
        for number, result in enumerate(results):
            if isinstance(result, Verdict):
                stamp(result, now, origin, number)
        self._note_lag(results)

    def stamp_messages(self, messages: Sequence[Incoming], results: Sequence[Verdict | Failure]) -> None:
        """From the messages alone, so that one which is delivered twice gets the same stamps."""
        now = _now()
        previous = None
        number = 0
        for message, result in zip(messages, results, strict=True):
            number = number + 1 if message is previous else 0
            previous = message
            if isinstance(result, Verdict):
                is_plausible = 0 < message.timestamp < now + _CLOCK_MILLISECONDS
                origin = origin_of(message.topic, message.partition, message.offset)
                stamp(result, message.timestamp if is_plausible else now, origin, number)
        self._note_lag(results)

    def _note_lag(self, results: Sequence[Verdict | Failure]) -> None:
        behind = self._behind()
        for result in results if behind else ():
            if isinstance(result, Verdict) and (result.profiles_tested or result.profile in behind):
                result.note = f"{result.note}; {LOG_IS_BEHIND}" if result.note else LOG_IS_BEHIND

    def listed(self, caller: str, records: Sequence[Record | Failure], results: Sequence[Verdict | Failure]) -> Filed:
        if self._archive is None or not (judged := list(with_verdicts(records, results))):
            return Filed()
        keeps_documents = self._archive.documents
        checks = [
            check_of(record, _encode(verdict), budget_of(verdict, self._detectors), keeps_documents)
            for record, verdict in judged
        ]
        _, last = judged[-1]
        return Filed(list(in_batches(caller, checks)), len(checks), last.check_id)

    def counted(self, caller: str, results: Sequence[Verdict | Failure]) -> Filed:
        """For a caller who is to leave nothing but counts."""
        kinds = Counter((caller, own.profile, own.verdict) for own in results if isinstance(own, Verdict))
        if self._archive is None or not kinds:
            return Filed()
        with self._tallying:
            self._tallies.update(kinds)
            totals = {kind: self._tallies[kind] for kind in kinds}
        minute = time.time() // 60 * 60
        tallies = [Tally(self._run, minute, profile, verdict, total) for (_, profile, verdict), total in totals.items()]
        return Filed([_encode(Checks(FORMAT, caller, tallies=tallies))], kinds.total())
