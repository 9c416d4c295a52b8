"""A verdict in plain words, for the reviewer's page."""

import msgspec

from sigcore import Document, Verdict
from sigcore.hosting import Explanation
from stream.caveats import cautions, rest_of_note
from stream.pages.causes import plainly
from stream.pages.kinds import KIND_NAMES, REWORDING_CAVEAT
from stream.pages.marks import Piece, coverage, judged_text, pieces_of
from stream.records.record import Id

_HEADLINES = {
    "watermarked": "The watermark was found",
    "not_detected": "No watermark was found",
    "insufficient_evidence": "There is too little text to tell",
}
_STAGES = {
    "baseline": "The text as a whole",
    "signature": "Tested again with what was learned from the logged outputs, the text",
    "predictor": "Compared with what a language model expected, the text",
    "window": "The most strongly marked stretch",
}
_MATCHES = {"copy": "matches", "edited": "matches, with changes,", "reworded": "matches, in other words,"}
_OPENING_CHARACTERS = 40


class Review(msgspec.Struct):
    """The wording may change between releases. Programs should use /detect."""

    verdict: str
    headline: str
    statements: list[str]
    pieces: list[Piece]
    tokens: list[Piece]
    receipt: str | None = None
    has_source: bool = False
    signed: list[str] = []  # who judged what, and when


class PageResult(msgspec.Struct):
    """For one document of those that the page has sent."""

    id: Id
    review: Review | None = None
    problem: str | None = None  # why there is none
    check_id: str | None = None  # if the caller may open its case


def _headline(verdict: Verdict) -> str:
    """A source can stand without a flag, and a reader who stops at the headline must not miss it."""
    headline = _HEADLINES[verdict.verdict]
    if verdict.watermarked or not verdict.sources:
        return headline
    are_several = len({source.id for source in verdict.sources}) > 1
    if any(source.caveat for source in verdict.sources):
        outputs = "several logged outputs" if are_several else "a logged output"
        doubted = "it" if all(source.caveat for source in verdict.sources) else "some of it"
        return f"{headline}. The text matches {outputs}, but {doubted} may have come from elsewhere"
    if are_several:
        return f"{headline}, but parts of the text match several logged outputs"
    return f"{headline}, but the text holds {KIND_NAMES[verdict.sources[0].kind]} of a logged output"


def _meaning(outcome: str, budget: float | None) -> list[str]:
    if outcome == "insufficient_evidence":
        return ["The text is too short, or repeats itself too much. This says nothing about who wrote it."]
    if budget is None:
        promise = "This profile is in paper mode, which does not limit how often unmarked text is flagged."
    else:
        promise = (
            f"The false-positive budget is {100 * budget:g}%: of texts that this watermark did not mark, "
            f"up to 1 in {round(1 / budget):,} is flagged by chance."
        )
    if outcome == "watermarked":
        return [promise, "That is not the chance that this verdict is wrong. A verdict is evidence, and not proof."]
    return [
        promise,
        "This does not show that a person wrote the text. Editing removes a mark, and other models have none.",
    ]


def _opening(stretch: str) -> str:
    spaced = " ".join(stretch.split())
    return spaced if len(spaced) <= _OPENING_CHARACTERS else f"{spaced[:_OPENING_CHARACTERS].rstrip()}…"


def _sources(verdict: Verdict, text: str | None) -> list[str]:
    sources = verdict.sources or []
    found = []
    for source in sources:
        if source.char_start is None:
            stretch = f"The stretch from token {source.start} to token {source.end}"
        elif text is None:
            stretch = f"The stretch from character {source.char_start} to character {source.char_end}"
        elif len(sources) == 1:
            stretch = "The underlined stretch"
        else:
            stretch = f"The underlined stretch that starts with “{_opening(text[source.char_start : source.char_end])}”"
        relation = f"{_MATCHES[source.kind]} text of" if source.caveat else f"is {KIND_NAMES[source.kind]} of text from"
        found.append(f"{stretch} {relation} the logged output “{source.id}”.")
    if verdict.watermarked and verdict.stage != "signature" and sources and all(source.caveat for source in sources):
        found.append("No match with a logged output helped to find the watermark.")
    return cautions(sources) + found + [REWORDING_CAVEAT] * any(source.kind == "reworded" for source in sources)


def _details(verdict: Verdict, document: Document | None) -> list[str]:
    found = []
    if verdict.verdict != "insufficient_evidence":
        found.append(f"{_STAGES[verdict.stage]} scores {verdict.score:.2f}, and {verdict.threshold:.2f} is needed.")
    if (verdict.profiles_tested or 0) > 1:
        found.append(f"{verdict.profiles_tested} profiles were tested, and “{verdict.profile}” came closest.")
    else:
        found.append(f"It was tested under the profile “{verdict.profile}”.")
    found += coverage(verdict, document) if document else []
    if verdict.reading:
        found.append(f"These changes to the text were undone before it was scored: {', '.join(verdict.reading)}.")
    note = rest_of_note(verdict.note, verdict.sources or ())
    return found + ([f"Note: {plainly(note)}."] if note else [])


def review_of(
    verdict: Verdict,
    document: Document | None,
    budget: float | None,
    explanation: Explanation | None,
    verdict_only: bool,
) -> Review:
    """An archived verdict may have no document."""
    review = Review(verdict.verdict, _HEADLINES[verdict.verdict], _meaning(verdict.verdict, budget), [], [])
    text = judged_text(document) if document else None
    if verdict_only:
        review.pieces = [Piece(text or "", [])]
        return review
    review.headline = _headline(verdict)
    review.has_source = bool(verdict.sources)
    review.statements = [*_sources(verdict, text), *review.statements, *_details(verdict, document)]
    review.pieces = pieces_of(text, verdict) if text else []
    for token in explanation.tokens if explanation else ():
        review.tokens.append(Piece(token.text, ["dropped" if token.dropped else token.colour]))
    return review
