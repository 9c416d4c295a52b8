"""What the HTTP API answers beside full verdicts. The server writes these, and the client reads them."""

from typing import Literal

import msgspec

from stream.records.record import Failure, Id
from stream.records.shapes.exchange import Reason


class BareVerdict(msgspec.Struct, omit_defaults=True):
    """What a verdict token gets."""

    id: Id | None
    verdict: Literal["watermarked", "not_detected", "insufficient_evidence"]
    watermarked: bool
    receipt: str | None = None


class Taken(msgspec.Struct):
    """What became of the records. Those that were accepted are safe."""

    accepted: int
    skipped: dict[Reason, int]
    errors: list[Failure]
