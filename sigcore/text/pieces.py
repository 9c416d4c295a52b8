"""Cutting texts into pieces, so that the slow reference tokenizer gets only the few words that tokie cannot take."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Ints, Words, borrowing, kernel

_MOST_BYTES = 60_000  # tokie cuts a text of 64 KiB at spaces, also inside a run of them
_SURELY_SHORT = _MOST_BYTES // 4  # characters
_USUAL_LENGTH = _SURELY_SHORT // 2
_WORTH_A_CUT = 80  # characters between two doubts. For fewer, one more call of the reference costs more than it saves.
_SPACE = ord(" ")


class Pieces(NamedTuple):
    """Of texts laid end to end. Each text has one at least."""

    offsets: Ints  # between pieces, in characters
    is_slow: Bools
    firsts: Ints  # offsets between texts, in pieces


@borrowing
def _is_cut(characters: Words, at: int) -> bool:
    """Whether a space follows a character that no tokenizer takes for white space."""
    before = characters[at - 1]
    return bool(characters[at] == _SPACE and (_SPACE < before < 0x7F or 0xA0 < before < 0x1680 or before > 0x3000))


@borrowing
def _cut_after(characters: Words, at: int, end: int) -> int:
    at += 1
    while at < end and not _is_cut(characters, at):
        at += 1
    return min(at, end)


@borrowing
def _is_too_long(characters: Words, start: int, end: int) -> bool:
    size = end - start
    for at in range(start, end if size > _SURELY_SHORT else start):
        size += int(characters[at] > 0x7F) + int(characters[at] > 0x7FF) + int(characters[at] > 0xFFFF)
    return size > _MOST_BYTES


@borrowing
def _cut_after_doubts(characters: Words, end: int, doubts: Ints, doubt: int) -> int:
    """After that doubt, and all that follow it closely."""
    cut = _cut_after(characters, doubts[doubt], end)
    while doubts[doubt + 1] < min(cut + _WORTH_A_CUT, end):
        doubt += 1
        if doubts[doubt] >= cut:
            cut = _cut_after(characters, doubts[doubt], end)
    return cut


@borrowing
def _piece_end(characters: Words, start: int, end: int, doubts: Ints, doubt: int) -> int:
    """`doubt` numbers the first doubt from `start` on. A piece has none, or it has little else."""
    is_far_from_doubts = doubts[doubt] >= min(end, start + _SURELY_SHORT)
    if is_far_from_doubts:
        return end if end - start <= _SURELY_SHORT else _cut_after(characters, start + _USUAL_LENGTH, end)
    for at in range(doubts[doubt], start + _WORTH_A_CUT, -1):
        if _is_cut(characters, at):
            return at  # what comes before the doubt is worth a piece of its own
    return _cut_after_doubts(characters, end, doubts, doubt)


@kernel
def _pieces(characters: Words, offsets: Ints, doubts: Ints, may_cut: bool, out: Pieces) -> int:
    count = 0
    doubt = 0
    for text in range(len(offsets) - 1):
        start = offsets[text]
        end = offsets[text + 1]
        while start < end or count == out.firsts[text]:
            cut = _piece_end(characters, start, end, doubts, doubt) if may_cut else end
            out.is_slow[count] = doubts[doubt] < cut or _is_too_long(characters, start, cut)
            count += 1
            out.offsets[count] = start = cut
            while doubts[doubt] < cut:
                doubt += 1
        out.firsts[text + 1] = count
    return count


def pieces_of(characters: Words, offsets: Ints, doubts: Ints, may_cut: bool) -> Pieces:
    """`doubts` are the positions that tokie must not get. Without `may_cut`, each text is one piece."""
    # A piece ends a text, or ends just before or after a doubt, or has the usual length.
    room = len(offsets) + 2 * len(doubts) + len(characters) // _USUAL_LENGTH
    out = Pieces(np.zeros(room + 1, np.int64), np.empty(room, np.bool_), np.zeros(len(offsets), np.int64))
    count = _pieces(characters, offsets, np.append(doubts, len(characters)), may_cut, out)
    return Pieces(out.offsets[: count + 1], out.is_slow[:count], out.firsts)
