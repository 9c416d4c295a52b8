"""Folding away the parts of a long text that are far from anything marked."""

from collections.abc import Iterator

from stream.pages.marks import Piece

_LONGEST_WHOLE = 10_000  # characters: about three printed pages
_CONTEXT = 400
_LEAST_FOLD = 1_000
_LONGEST_WORD = 40


def _at_space(text: str, place: int) -> int:
    return max(text.find(" ", place, place + _LONGEST_WORD), place)


def _folded(piece: Piece) -> Iterator[Piece]:
    text = piece.text
    if piece.marks or len(text) < 2 * _CONTEXT + _LEAST_FOLD:
        yield piece
        return
    start = _at_space(text, _CONTEXT)
    end = _at_space(text, len(text) - _CONTEXT)
    yield Piece(text[:start], [])
    yield Piece(text[start:end], ["folded"])
    yield Piece(text[end:], [])


def folded(pieces: list[Piece]) -> list[Piece]:
    """No text is lost, so the page can unfold it."""
    if sum(len(piece.text) for piece in pieces) <= _LONGEST_WHOLE:
        return pieces
    return [part for piece in pieces for part in _folded(piece)]
