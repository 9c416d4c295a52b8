"""Judging recent documents again, since the log of an output may come after a document that copies it."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec

from sigcore import Verdict
from sigcore.hosting import Engine
from stream.archive import errands, outputs, verdicts
from stream.archive.checks import (
    FORMAT,
    Check,
    Checks,
    Outline,
    first_id_at,
    first_millisecond_from,
    millisecond_of,
    stamp,
)
from stream.archive.database import Archive
from stream.archive.verdicts import Sourceless
from stream.records.record import Record, as_judged
from stream.records.routing import budget_of, verdicts_for

# Each has a sweep of its own, so that the newest documents come round soonest however many there are.
_WINDOWS = (300, 3600, 86_400)  # seconds
_DOCUMENTS_AT_ONCE = 256
_BYTES_AT_ONCE = 1 << 20
_CLOCK_SECONDS = 300  # by which the clocks of a gateway and of a document's sender may differ
_OUTPUT_SECONDS = 15  # for an output to reach the archive after the bag. An imported one never does.


@dataclass
class _Sweep:
    seconds: float
    news: int = -1  # that it began with
    after: str | None = None  # the last check id that it has passed; None between two rounds
    before: str = ""


class LateLogs:
    """Only a new source amends a verdict. Testing the mark again and again would spend the budget again and again."""

    def __init__(self, archive: Archive, detectors: Mapping[str, Engine], default_profile: str | None) -> None:
        self._archive = archive
        self._detectors = detectors
        self._default = default_profile
        self._sweeps = list(map(_Sweep, _WINDOWS))
        self._news = 0  # counts the reasons for another round
        self._logs: object = None
        self._postponed: dict[str, float] = {}  # by check id, since when

    def note_kept(self, kept: Sequence[Outline]) -> None:
        """A document may reach the archive after the outputs that it missed have been swept for."""
        self._news += any(not own.sources and self._is_outdated(own.profile, own.bag) for own in kept)

    def take_turn(self) -> list[Verdict]:
        """Returns the amendments that it has made."""
        bags = [detector.bag for detector in self._detectors.values()]
        logs = [(bag.groups[-1].id, bag.output_count) for bag in bags if bag and bag.groups]
        if logs != self._logs:
            self._logs = logs
            self._news += 1
        return [amendment for sweep in self._sweeps if logs for amendment in self._go_on_with(sweep)]

    @property
    def is_sweeping(self) -> bool:
        return any(sweep.after is not None for sweep in self._sweeps)

    def _is_outdated(self, profile: str, version: int) -> bool:
        bag = self._detectors[profile].bag if profile in self._detectors else None
        return len(self._detectors) > 1 or (bag is not None and bag.version != version)

    def _go_on_with(self, sweep: _Sweep) -> list[Verdict]:
        if sweep.after is None:
            if sweep.news == self._news:
                return []
            sweep.news = self._news
            sweep.after = first_id_at(first_millisecond_from(time.time() - sweep.seconds))
            sweep.before = first_id_at(first_millisecond_from(time.time() + _CLOCK_SECONDS))
        with self._archive.reading() as sql:
            found = verdicts.sourceless(sql, sweep.after, sweep.before, _DOCUMENTS_AT_ONCE, _BYTES_AT_ONCE)
        outdated = [own for own in found if self._is_outdated(own.profile, own.bag)]
        records = [Record(0, own.kept.profile, own.kept.document, None, note=own.kept.note) for own in outdated]
        results = verdicts_for(records, self._detectors, self._default)
        amendments = [
            result
            for earlier, result in zip(outdated, results, strict=True)
            if isinstance(result, Verdict) and self._is_news(earlier, result) and self._amend(earlier, result)
        ]
        sweep.after = found[-1].check_id if found else None
        return amendments

    def _is_news(self, earlier: Sourceless, verdict: Verdict) -> bool:
        """An output that was made after the document is no source of it. The model may have been shown the document."""
        if not verdict.sources:
            return False
        with self._archive.reading() as sql:
            archived = [outputs.with_id(sql, source.id, verdict.profile) for source in verdict.sources]
        if not all(archived):
            since = self._postponed.setdefault(earlier.check_id, time.monotonic())
            if time.monotonic() - since < _OUTPUT_SECONDS:
                self._news += 1
                return False
        self._postponed.pop(earlier.check_id, None)
        latest = millisecond_of(earlier.check_id) / 1000 + _CLOCK_SECONDS
        is_later = [own and all(latest < each.time != each.logged_at for each in own) for own in archived]
        return not any(is_later)

    def _amend(self, earlier: Sourceless, verdict: Verdict) -> bool:
        """False if the document has been erased or amended meanwhile."""
        with self._archive.writing() as sql:
            amended = verdicts.with_id(sql, earlier.check_id)
            if amended is None or amended.amended_by or not amended.document_kept:
                return False
            verdict.id = amended.id
            verdict.meta = amended.meta
            verdict.amends = earlier.check_id
            now = max(first_millisecond_from(time.time()), millisecond_of(earlier.check_id) + 1)
            stamp(verdict, now, os.urandom(8), number=0)
            encoded = msgspec.json.encode(verdict)
            check = Check(
                verdict=msgspec.Raw(encoded),
                budget=budget_of(verdict, self._detectors),
                sha256=amended.sha256,
                hashed=amended.hashed,
                text_sha256=as_judged(earlier.kept.document).sha256,
                kept=earlier.kept,
            )
            verdicts.store(sql, [Checks(FORMAT, amended.caller, [check])])
            errands.add(sql, errands.Announce(str(verdict.id), encoded.decode()))
        return True
