"""What the HTTP API answers beside full verdicts. The server writes these, and the client reads them."""

from typing import Literal

import msgspec

from sigcore import Verdict
from stream.records.record import Failure, Id, Record
from stream.records.shapes.exchange import Reason

LOG_IS_BEHIND = "the log of outputs is far behind, so a recent output may not be named yet"


class BareVerdict(msgspec.Struct, omit_defaults=True):
    """What a verdict token gets."""

    id: Id | None
    verdict: Literal["watermarked", "not_detected", "insufficient_evidence"]
    watermarked: bool
    receipt: str | None = None
    note: str | None = None  # only that the log is far behind


def lag_note(verdict: Verdict) -> str | None:
    return LOG_IS_BEHIND if LOG_IS_BEHIND in (verdict.note or "") else None


def note_for_anyone(record: Record, verdict: Verdict) -> str | None:
    """The parts of a verdict's note that say nothing of the key or of the log's content."""
    return "; ".join(filter(None, (record.note, lag_note(verdict)))) or None


class Taken(msgspec.Struct):
    """What became of the records. Those that were accepted are safe."""

    accepted: int
    skipped: dict[Reason, int]
    errors: list[Failure]
