"""The result for one document."""

from typing import Any, Literal

import msgspec


class Baseline(msgspec.Struct, omit_defaults=True, gc=False):
    """What the generating toolkit's own detector counts, and the exact tail of those counts."""

    z: float
    p_value: float
    scored: int
    green: int | None = None  # schemes with green lists
    mean: float | None = None  # the others: the mean evidence per token


class Filtered(msgspec.Struct, gc=False):
    """The best retest. Its `z` is a score, not a standard normal: dropping red tokens makes any text greener."""

    z: float
    kept: int
    signature: str


class Span(msgspec.Struct, gc=False):
    """The marked stretch of a document, in tokens and, if it came as text, in characters. Ends are exclusive."""

    z: float
    start: int
    end: int
    char_start: int | None = None
    char_end: int | None = None


class Source(msgspec.Struct, gc=False):
    """The logged text that a document reproduces, the rare n-grams that they share, and where in the document."""

    id: str | int
    signature: str
    shared: int
    start: int
    end: int
    char_start: int | None = None
    char_end: int | None = None


class Verdict(msgspec.Struct, omit_defaults=True, gc=False):
    """`watermarked` is ``score >= threshold`` on a text with enough scorable tokens."""

    id: str | int | None
    profile: str
    verdict: Literal["watermarked", "not_detected", "insufficient_evidence"]
    watermarked: bool
    stage: str
    baseline: Baseline
    filtered: Filtered | None
    score: float
    threshold: float
    calibrated: bool
    bag: int
    meta: Any
    note: str | None = None
    span: Span | None = None
    source: Source | None = None
    reading: list[str] | None = None
    profiles_tested: int | None = None
