"""What a receipt says."""

from typing import Annotated, Literal

import msgspec

from stream.records.record import Hashed, Id

FORMAT = 1

Choice = Literal["prompt", "entropies", "profile", "encoding"]

_LAST_TIME = 253_402_300_799  # the end of the year 9999


class Passage(msgspec.Struct, omit_defaults=True):
    """A span or a source. Its place is in characters, or for token ids in tokens."""

    start: int
    end: int
    z: float | None = None
    id: Id | None = None
    kind: str | None = None
    caveat: str | None = None


class Claims(msgspec.Struct, kw_only=True, omit_defaults=True):
    format: int
    iss: str
    iat: Annotated[int, msgspec.Meta(ge=0, le=_LAST_TIME)]
    sha256: str
    hashed: Hashed
    verdict: Literal["watermarked", "not_detected", "insufficient_evidence"]
    technique: str
    budget: float | None  # None in paper mode
    release: str
    # What the caller chose or gave, and so knows already. Each can change the verdict on the same bytes.
    read_as: str | None = None
    given: list[Choice] = []
    note: str | None = None
    left_out: bool = False  # all profiles were asked for, and some could not read the document
    # Only for a caller who may see scores.
    profile: str | None = None
    basis: Literal["watermark", "log"] | None = None
    check_id: str | None = None
    bag: int | None = None
    calibrated: bool | None = None
    score: float | None = None
    threshold: float | None = None
    spans: list[Passage] = []
    sources: list[Passage] = []
