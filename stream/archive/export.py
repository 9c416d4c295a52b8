"""Verdicts as CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

from stream.archive.entries import ArchivedVerdict
from stream.archive.schema import storable
from stream.caveats import cautions

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # also in their full-width forms


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


_COLUMNS: dict[str, Callable[[ArchivedVerdict], object]] = {
    "check_id": lambda own: own.check_id,
    "time": lambda own: iso_time(own.time or 0),
    "id": lambda own: own.id,
    "caller": lambda own: own.caller,
    "profile": lambda own: own.profile,
    "verdict": lambda own: own.verdict,
    "score": lambda own: round(own.score, 4),
    "threshold": lambda own: round(own.threshold, 4),
    "source": lambda own: own.source and own.source.id,
    "source_kind": lambda own: own.source and own.source.kind,
    "source_caveat": lambda own: own.source and own.source.caveat,
    "caution": lambda own: " ".join(cautions(own.sources or ())) or None,
    "sources": lambda own: len({source.id for source in own.sources or ()}),
    "note": lambda own: own.note,
    "sha256": lambda own: own.sha256,
    "amends": lambda own: own.amends,
    "amended_by": lambda own: own.amended_by,
    "review": lambda own: own.review and own.review.outcome,
    "reviewer": lambda own: own.review and own.review.reviewer,
    "review_time": lambda own: own.review and iso_time(own.review.time),
    "review_note": lambda own: own.review and own.review.note,
}


def _cell(value: object) -> object:
    """A spreadsheet would run a text that starts like a formula, even in quotes."""
    if not isinstance(value, str):
        return value
    is_risky = value.lstrip().startswith(_STARTS_A_FORMULA) or value.startswith(("\t", "\r", "\n"))
    return storable(f"'{value}" if is_risky else value)


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    lines = io.StringIO()
    csv.writer(lines, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return lines.getvalue().encode()


CSV_HEADER = _lines([_COLUMNS])


def as_csv(verdicts: Sequence[ArchivedVerdict]) -> bytes:
    return _lines([_cell(value_of(verdict)) for value_of in _COLUMNS.values()] for verdict in verdicts)
