"""Finding a stretch of a prompt that a part of an output may translate: the lengths of their sentences agree.

It is Gale and Church's model (1993), as a local alignment. Lines are tried as well, since not every script has stops.
"""

import math
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Floats, Ints, Tokens, kernel
from sigcore.text.spelling import Spelling

# Standard deviations of the logarithm of the ratio between two pieces' lengths.
_TRANSLATED_SPREAD = 0.2
_CHANCE_SPREAD = 0.6
_LEEWAY = 15  # letters that are added to each length
# How many of the output's pieces stand for how many of the prompt's. Undoing the wrapping of a text joins many.
_STEPS = ((1, 1), (2, 1), (3, 1), (1, 2), (1, 3), (1, 4), (1, 5), (1, 6))
_MERGER_COST = 1.0  # times the logarithm of their number
_WORST_PAIR = -3.0
_MOST_PIECES = 150  # of an output, that are compared

AT_LINES, AT_STOPS = 1, 2  # where a text is cut
_LINE_FEED = ord("\n")
_ASCII_STOPS = tuple(b".!?")  # only before white space
_OTHER_STOPS = tuple(int.from_bytes(stop.encode(), "big") for stop in "。！？।")  # noqa: RUF001


def _letters_by_byte() -> Floats:
    """How many letters of an alphabet a character stands for, by its first byte in UTF-8."""
    letters = np.zeros(256)
    letters[ord("!") : 0x80] = 1
    letters[0xC0:] = 1
    letters[0xE3] = 1.4  # kana
    letters[0xE4:0xEE] = 2.6  # ideographs and Hangul
    return letters


_LETTERS = _letters_by_byte()


class Pieces(NamedTuple):
    """The sentences or the lines of a text."""

    widths: Floats  # in letters
    starts: Ints  # in tokens
    ends: Ints


class Alignment(NamedTuple):
    score: float  # the logarithm of how much likelier the lengths are than by chance, wherever it starts
    prompt_start: int  # in tokens
    prompt_end: int
    start: int
    end: int


@kernel
def pieces_of(tokens: Tokens, start: int, end: int, spelling: Spelling, cuts: int) -> Pieces:
    widths = np.zeros(end - start + 1)
    offsets = np.full(end - start + 2, start)
    count = 0
    last_bytes = 0
    has_ended = False
    for at in range(start, end):
        token = min(tokens[at], len(spelling.offsets) - 2)
        for byte in spelling.content[spelling.offsets[token] : spelling.offsets[token + 1]]:
            if has_ended and widths[count] and _LETTERS[byte]:
                count += 1
                offsets[count] = at
            has_ended &= not _LETTERS[byte]
            widths[count] += _LETTERS[byte]
            is_after_stop = byte <= ord(" ") and last_bytes & 0xFF in _ASCII_STOPS
            last_bytes = (last_bytes << 8 | byte) & 0xFFFFFF
            has_ended |= cuts & AT_LINES != 0 and byte == _LINE_FEED
            has_ended |= cuts & AT_STOPS != 0 and (is_after_stop or last_bytes in _OTHER_STOPS)
    count += widths[count] > 0
    offsets[count] = end
    return Pieces(widths[:count], offsets[:count].copy(), offsets[1 : count + 1].copy())


@kernel
def _agreement(one: float, other: float) -> float:
    ratio = math.log((one + _LEEWAY) / (other + _LEEWAY))
    squares = (ratio / _TRANSLATED_SPREAD) ** 2 - (ratio / _CHANCE_SPREAD) ** 2
    return max(math.log(_CHANCE_SPREAD / _TRANSLATED_SPREAD) - squares / 2, _WORST_PAIR)


@kernel
def best_alignment(prompt: Pieces, output: Pieces, least_share: float) -> Alignment:
    """Of those that take in that share of the output's pieces. Its score is -inf if there is none."""
    rows = min(len(output.widths), _MOST_PIECES)
    columns = len(prompt.widths)
    least_width = least_share * output.widths[:rows].sum()
    scores = np.zeros((rows + 1, columns + 1))
    widths = np.zeros((rows + 1, columns + 1))
    firsts = np.zeros((rows + 1, columns + 1, 2), np.int64)
    best = Alignment(-np.inf, 0, 0, 0, 0)
    for row in range(1, rows + 1):
        for column in range(1, columns + 1):
            for rows_taken, columns_taken in _STEPS:
                before_row = row - rows_taken
                before_column = column - columns_taken
                if min(before_row, before_column) < 0:
                    continue
                width = output.widths[before_row:row].sum()
                score = scores[before_row, before_column] + _agreement(width, prompt.widths[before_column:column].sum())
                score -= _MERGER_COST * math.log(rows_taken * columns_taken)
                if score > scores[row, column]:
                    scores[row, column] = score
                    widths[row, column] = widths[before_row, before_column] + width
                    goes_on = widths[before_row, before_column] > 0
                    firsts[row, column, 0] = firsts[before_row, before_column, 0] if goes_on else before_row
                    firsts[row, column, 1] = firsts[before_row, before_column, 1] if goes_on else before_column
            if widths[row, column] < max(least_width, 1):
                continue
            first_row, first_column = firsts[row, column]
            placements = (1 + rows - (row - first_row)) * (1 + columns - (column - first_column))
            score = scores[row, column] - math.log(placements)
            if score >= best.score:
                original = prompt.starts[first_column], prompt.ends[column - 1]
                best = Alignment(score, *original, output.starts[first_row], output.ends[row - 1])
    return best
