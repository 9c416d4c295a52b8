"""Whether a prompt dictated its output, so that anyone who is given the task writes nearly the same.

A conversion or a port has the words of its prompt in their order. A translation has few of them, but those too are in
order, and it is as long as its original. A free answer shares words with any text of its language, in no order.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Floats, Ints, Tokens, kernel
from sigcore.text.spelling import Spelling
from sigcore.text.words import TextWords

# The model chose its words; it chose only among those that say the same; it added next to none.
FREE, DICTATED, CONVERTED = range(3)

_SEARCHED = 4  # times an output's length
_SEARCHED_BEYOND = 300  # tokens, for instructions that come after the original

_LEAST_IN_ORDER = 0.5  # of the distinct words of a port or a restatement
_CONVERTED_IN_ORDER = 0.7
_FEWEST_CHOSEN = 15  # distinct words that the prompt lacks. Fewer are a format's keywords and a "here it is".

_MOST_OUT_OF_ORDER = 0.1  # of a translation's distinct words
_MOST_RATIO = 1.4  # between the lengths of a translation and its original, or those of their lines
_MOST_TOKENS = 2.5  # for each of the original's, where no spelling tells their letters
_LEEWAY = 10  # letters
_LEAST_FOLLOWING = 0.75  # of a translation's length, in lines that follow those of its original
_MOST_LINES = 200  # of an output, that are compared
_QUESTION = 12  # words at the end of a prompt
_LEAST_TAKEN_UP = 0.3  # of them, by an answer in the same language


def _letters_by_byte() -> Floats:
    """How many letters of an alphabet a character stands for, by its first byte in UTF-8."""
    letters = np.zeros(256)
    letters[ord("!") : 0x80] = 1
    letters[0xC0:] = 1
    letters[0xE3] = 1.4  # kana
    letters[0xE4:0xEE] = 2.6  # ideographs and Hangul
    return letters


_LETTERS = _letters_by_byte()


class Prompted(NamedTuple):
    """Prompts and their outputs, in turn."""

    tokens: Tokens
    offsets: Ints
    words: TextWords


class _Lines(NamedTuple):
    widths: Floats  # in letters
    offsets: Ints  # between them, in tokens


@kernel
def searched_tokens(output_tokens: int) -> int:
    """How far from its end a prompt is searched for what dictated an output."""
    return _SEARCHED * output_tokens + _SEARCHED_BEYOND


@kernel
def _lines_of(tokens: Tokens, start: int, end: int, spelling: Spelling) -> _Lines:
    """Without the empty ones."""
    widths = np.zeros(end - start + 1)
    offsets = np.full(end - start + 2, start)
    count = 0
    for at in range(start, end):
        token = min(tokens[at], len(spelling.offsets) - 2)
        ends_line = False
        for byte in spelling.content[spelling.offsets[token] : spelling.offsets[token + 1]]:
            ends_line |= byte == ord("\n")
            widths[count] += _LETTERS[byte]
        if widths[count] and (ends_line or at == end - 1):
            count += 1
            offsets[count] = at + 1
    return _Lines(widths[:count], offsets[: count + 1])


@kernel
def _are_alike(one: float, other: float) -> bool:
    return max(one, other) <= _MOST_RATIO * min(one, other) + _LEEWAY


@kernel
def _followed(prompt: _Lines, output: _Lines) -> tuple[int, int]:
    """The tokens of the prompt's latest lines whose lengths those of the output follow, if there are any."""
    widths = output.widths[:_MOST_LINES]
    best = _LEAST_FOLLOWING * widths.sum()
    found = (0, 0)
    for lag in range(1 - len(widths), len(prompt.widths)):
        following = 0.0
        for line in range(max(-lag, 0), min(len(widths), len(prompt.widths) - lag)):
            following += widths[line] * _are_alike(widths[line], prompt.widths[line + lag])
        if following >= best:
            best = following
            found = prompt.offsets[max(lag, 0)], prompt.offsets[min(lag + len(output.widths), len(prompt.widths))]
    return found


@kernel
def _ending(prompt: _Lines, output: _Lines) -> tuple[int, int]:
    """The tokens of the prompt's last lines that are as long as the output, if it has so many."""
    lacking = output.widths.sum()
    line = len(prompt.widths)
    while line and lacking > 0:
        line -= 1
        lacking -= prompt.widths[line]
    is_long_enough = _are_alike(output.widths.sum() - max(lacking, 0), output.widths.sum())
    return (prompt.offsets[line], prompt.offsets[-1]) if is_long_enough else (0, 0)


class _Echo(NamedTuple):
    """How many of an output's distinct words a stretch of its prompt has."""

    in_order: int
    out_of_order: int


@kernel
def _echo(words: TextWords, start: int, end: int, ranks: Tokens, distinct: int) -> _Echo:
    """Of the prompt's words between these tokens. `ranks` numbers the output's words from 1, as they first occur."""
    is_shared = np.zeros(distinct + 1, np.bool_)
    tails = np.empty(distinct, np.int32)  # for each length of a rising run, the least rank at which one ends
    longest = 0
    for word in words.values[np.searchsorted(words.first_tokens, start) : np.searchsorted(words.first_tokens, end)]:
        rank = ranks[word]
        if rank:
            is_shared[rank] = True
            length = np.searchsorted(tails[:longest], rank)
            tails[length] = rank
            longest = max(longest, length + 1)
    return _Echo(longest, int(is_shared.sum()) - longest)


@kernel
def _freedom(prompted: Prompted, text: int, spelling: Spelling | None, ranks: Tokens) -> int:
    words = prompted.words
    distinct = 0
    for word in words.values[words.offsets[text] : words.offsets[text + 1]]:
        if not ranks[word]:
            distinct += 1
            ranks[word] = distinct
    prompt_start, start, end = prompted.offsets[text - 1 : text + 2]
    searched = max(prompt_start, start - searched_tokens(end - start))
    echo = _echo(words, searched, start, ranks, distinct)
    chosen = distinct - echo.in_order - echo.out_of_order
    if echo.in_order >= _CONVERTED_IN_ORDER * distinct and chosen < _FEWEST_CHOSEN:
        return CONVERTED
    if echo.in_order >= _LEAST_IN_ORDER * distinct:
        return DICTATED
    if spelling is None:  # any two texts share pieces of words, so the length alone has to tell
        return DICTATED if _MOST_TOKENS * (start - searched) >= end - start else FREE

    prompt = _lines_of(prompted.tokens, searched, start, spelling)
    output = _lines_of(prompted.tokens, start, end, spelling)
    # A question in the output's own language may follow long instructions in another.
    question = words.values[max(words.offsets[text] - _QUESTION, words.offsets[text - 1]) : words.offsets[text]]
    is_asked = np.count_nonzero(ranks[question]) >= _LEAST_TAKEN_UP * len(question)
    for low, high in (_followed(prompt, output), (0, 0) if is_asked else _ending(prompt, output)):
        if low < high and _echo(words, low, high, ranks, distinct).out_of_order <= _MOST_OUT_OF_ORDER * distinct:
            return DICTATED
    return FREE


@kernel
def freedoms(prompted: Prompted, spelling: Spelling | None) -> Ints:
    """For each output."""
    words = prompted.words
    found = np.full(len(prompted.offsets) // 2, FREE)
    ranks = np.zeros(1 << 16, np.int32)
    for output in range(len(found)):
        text = 2 * output + 1
        own = words.values[words.offsets[text] : words.offsets[text + 1]]
        if len(own) and words.offsets[text - 1] < words.offsets[text]:
            found[output] = _freedom(prompted, text, spelling, ranks)
            ranks[own] = 0
    return found
