"""The result for one document."""

from typing import Any, Literal

import msgspec

SourceKind = Literal["copy", "edited", "reworded"]
Caveat = Literal["partial_prompt", "recited", "template"]

# For a reader who has to decide what a source proves.
CAVEATS: dict[Caveat, str] = {
    "partial_prompt": (
        "The log lacks a part of what the model was shown. The model may only have repeated a person's text, "
        "so this match does not show who wrote it first."
    ),
    "recited": (
        "The matching words lack the mark that the model's own words usually carry. The model may only have recited "
        "a text that others know too, so this match does not show who wrote it first."
    ),
    "template": (
        "Many logged outputs have most of the matching words. This one is the closest that was found, "
        "but the text may have come from another of them, or from the same template."
    ),
}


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
    """A marked stretch of a document, in tokens and, if it came as text, in characters. Ends are exclusive."""

    z: float
    start: int
    end: int
    char_start: int | None = None
    char_end: int | None = None


def _always_written(default: Any) -> Any:
    """`omit_defaults` spares a field whose default is made anew each time."""
    return msgspec.field(default_factory=lambda: default)


class Source(msgspec.Struct, omit_defaults=True, gc=False):
    """The logged output that a document came from, the rare n-grams that they share, and where in the document."""

    id: str | int
    signature: str
    shared: int
    start: int
    end: int
    char_start: int | None = _always_written(None)
    char_end: int | None = _always_written(None)
    kind: SourceKind = _always_written("copy")
    caveat: Caveat | None = None


class Verdict(msgspec.Struct, omit_defaults=True, gc=False):
    """The result for one document. A text with enough scorable tokens is watermarked if `score >= threshold`.

    Attributes:
        id: The document's id.
        profile: The name of the profile that decided.
        verdict: `watermarked`, `not_detected` or `insufficient_evidence`.
        watermarked: Whether `verdict` is `watermarked`.
        stage: The test that gave the score: `baseline` (the first test), `signature`, `window` or `predictor`.
        baseline: What the generating toolkit's own detector counts.
        filtered: The best retest with a signature, or None if none ran.
        score: How strong the evidence is, in standard deviations.
        threshold: The score that this document needed.
        calibrated: Whether a calibration was in force.
        bag: The version of the bag that was used, or 0 for none.
        meta: The record's `meta`, for documents that came as records.
        note: Anything that limited the decision, in words.
        span: The marked stretch with the highest score, if windows were tested and found one.
        source: The logged output that the document came from, if any, or the closest of several. Its `kind` is `copy`,
            `edited` or `reworded`. Its `caveat` is `partial_prompt`, `recited` or `template` where the match proves
            less than it seems to.
        reading: The changes that were undone in the text before it was scored, if any.
        profiles_tested: How many profiles were tested, for records with the profile `*`.
        sources: Every logged output that was found, in the document's order, if there is a `source`.
        spans: Every marked stretch that was found, in the document's order, if there is a `span`.
        receipt: The signed verdict, if a command or the service was asked for it. The library does not sign.
        check_id: The name of this one judgement, if a service gave it.
        time: When the document was handed to that service, in seconds since 1970.
        amends: The `check_id` of the earlier verdict that this one replaces, if any.

    Example:
        >>> from sigcore import Detector, Profile
        >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
        >>> verdict = detector.detect(range(100))
        >>> verdict.watermarked, verdict.score < verdict.threshold, verdict.stage
        (False, True, 'baseline')
    """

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
    sources: list[Source] | None = None
    spans: list[Span] | None = None
    receipt: str | None = None
    check_id: str | None = None
    time: float | None = None
    amends: str | None = None
