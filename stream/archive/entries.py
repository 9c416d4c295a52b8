"""What the archive gives its readers. The HTTP API answers with these, and every time is in seconds since 1970."""

from typing import Literal

import msgspec

from sigcore import Verdict
from stream.records.record import Hashed, Id


class LoggedOutput(msgspec.Struct, omit_defaults=True):
    """An output as it was logged."""

    id: Id
    text: str | None
    prompt: str | list[int] | None
    user: str | None
    model: str | None
    time: float  # when it was made, or `logged_at` if its log does not say
    logged_at: float
    profile: str
    token_ids: list[int] | None = None


class Finding(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """What a reviewer has decided. A withdrawal may mute or erase any of the verdict's sources, by their ids."""

    outcome: Literal["upheld", "withdrawn"]
    note: str = ""
    mute: list[Id] = []
    erase: list[Id] = []


class VerdictReview(Finding, kw_only=True):
    """A finding, with the name of the token that recorded it."""

    reviewer: str
    time: float


class ArchivedVerdict(Verdict, kw_only=True, omit_defaults=True):
    """A verdict, with who asked for it and what has become of it."""

    caller: str
    sha256: str  # of what was handed in, as in a receipt
    hashed: Hashed
    budget: float | None  # None in paper mode
    document_kept: bool
    review: VerdictReview | None = None  # the latest
    amended_by: str | None = None


class CallerTotals(msgspec.Struct):
    """For one caller. Those of its verdicts that are `unlisted` were given to a verdict token, and only counted."""

    caller: str
    verdicts: int
    watermarked: int
    unlisted: int


class Totals(msgspec.Struct):
    """Of all verdicts that fit the filters, on any page."""

    verdicts: int
    watermarked: int
    unlisted: int
    withdrawn: int
    callers: list[CallerTotals]
    are_at_least: bool  # with the filter `id` or `source`, only the newest 1,000 are counted


class HistoryPage(msgspec.Struct):
    """The newest verdicts come first. For the following page, ask again with `next` as the parameter `before`."""

    verdicts: list[ArchivedVerdict]
    next: str | None
    totals: Totals


class Read(msgspec.Struct):
    """One reading of the archive."""

    time: float
    caller: str
    what: str
