"""Which parts of a document its spans and sources cover."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec

from sigcore import Document, Verdict
from sigcore.hosting import Source, Span


class _Stretch(NamedTuple):
    characters: range
    marks: list[str]


class Piece(msgspec.Struct):
    """A part of the text, with the classes that it is shown in."""

    text: str
    marks: list[str]


def judged_text(document: Document) -> str | None:
    """Token ids take the place of a text that comes with them."""
    return None if document.token_ids else document.text


def pieces_of(text: str, verdict: Verdict) -> list[Piece]:
    marked: list[tuple[Span | Source, list[str]]] = [(span, ["span"]) for span in verdict.spans or ()]
    marked += [(source, ["source", source.kind]) for source in verdict.sources or ()]
    stretches = [
        _Stretch(range(found.char_start, found.char_end), marks)
        for found, marks in marked
        if found.char_start is not None and found.char_end is not None
    ]
    edges = {0, len(text)}
    for stretch in stretches:
        edges |= {stretch.characters.start, stretch.characters.stop}
    pieces = []
    for start, end in pairwise(sorted(edges)):
        covering = (stretch for stretch in stretches if start in stretch.characters)
        marks = dict.fromkeys(mark for stretch in covering for mark in stretch.marks)
        pieces.append(Piece(text[start:end], list(marks)))
    return pieces


def _share(stretches: Sequence[Span | Source], document: Document) -> str:
    text = judged_text(document)
    if text is None:
        places = [range(stretch.start, stretch.end) for stretch in stretches]
    else:
        places = [range(stretch.char_start or 0, stretch.char_end or 0) for stretch in stretches]
    covered = reached = 0
    for place in sorted(places, key=lambda place: place.start):
        covered += max(place.stop - max(place.start, reached), 0)
        reached = max(reached, place.stop)
    share = covered / len(text or document.token_ids or ())
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def coverage(verdict: Verdict, document: Document) -> list[str]:
    """In sentences."""
    found = []
    if spans := verdict.spans:
        subject = "One marked stretch covers" if len(spans) == 1 else f"{len(spans)} marked stretches cover"
        found.append(f"{subject} {_share(spans, document)} of the document. The edges of a stretch are estimates.")
    if sources := verdict.sources:
        relation = "that matches" if any(source.caveat for source in sources) else "from"
        found.append(f"Text {relation} logged outputs covers {_share(sources, document)} of the document.")
    return found
