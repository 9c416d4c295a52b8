"""What an operator is told. The HTTP API answers with these, and every time is in seconds since 1970."""

from typing import Literal

import msgspec

from sigcore.hosting import Event

Span = Literal["hour", "day", "month"]


class Problem(msgspec.Struct, frozen=True, kw_only=True):
    """Something that is wrong now. It ends by itself once its cause has gone."""

    code: str
    message: str  # what is wrong
    advice: str  # what to do
    since: float
    severity: Literal["critical", "warning"]
    profile: str | None = None
    worker: str | None = None  # if it is one worker's alone


class Estimate(msgspec.Struct, frozen=True):
    """A rate between 0 and 1 with its 95% interval, and the number of texts behind it."""

    estimate: float
    lower: float
    upper: float
    texts: int


class DecoyFpr(Estimate, frozen=True):
    """The share of recent documents that the first test flags under keys that marked none of them."""

    lowest: float | None  # with `highest`, where nine keys in ten lie; None until there are enough documents
    highest: float | None


class ProfileStatus(msgspec.Struct, frozen=True, kw_only=True):
    """The present figures of one profile. Those that are not known yet are None."""

    budget: float | None  # None in paper mode
    recent_documents: int
    recent_flags: int  # among those
    expected_false_flags: float | None  # among those
    decoy_fpr: DecoyFpr | None
    live_fpr: Estimate | None  # on texts that were labelled as natural
    mark: float | None  # the score that the latest logged outputs would have at 200 tokens
    bag_outputs: int
    bag_signatures: int
    bag_fill: float


class WorkerStatus(msgspec.Struct, frozen=True):
    """A process of the service, and when it last reported."""

    name: str
    roles: list[str]
    time: float
    version: str | None = None  # of sigstream. Before 0.2.0, a worker did not say.


class Status(msgspec.Struct, frozen=True):
    """The whole installation. The gravest problems come first."""

    problems: list[Problem]
    profiles: dict[str, ProfileStatus]
    workers: list[WorkerStatus]
    time: float


class Period(msgspec.Struct, kw_only=True):
    """One step of a profile's history. A whole number counts what happened in it, and any other is its mean."""

    start: float
    documents: int = 0
    flagged: int = 0
    scores: list[int] = []  # how many documents had a first score in each bin; empty if none had any
    outputs: int = 0  # that were logged
    drift: int = 0  # events, like the next two
    learned: int = 0
    retired: int = 0
    budget: float | None = None
    decoy_fpr: float | None = None
    decoy_fpr_lower: float | None = None
    decoy_fpr_upper: float | None = None
    live_fpr: float | None = None
    live_fpr_lower: float | None = None
    live_fpr_upper: float | None = None
    mark: float | None = None
    bag_outputs: float | None = None
    bag_signatures: float | None = None
    bag_fill: float | None = None


class Trends(msgspec.Struct, frozen=True, kw_only=True):
    """The history of one profile, from the archive."""

    profile: str
    span: Span
    start: float
    end: float
    step: float  # the seconds of a period
    score_edges: list[float]  # one more than there are bins. The outer bins also hold all scores beyond them.
    periods: list[Period]  # the oldest first, without those of which nothing is known
    events: list[Event]  # the latest of drift, learning and retirement, the newest first
