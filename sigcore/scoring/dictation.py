"""Whether a prompt dictated its output, so that anyone who is given the task writes nearly the same.

A conversion has the words of its prompt and no others. A port has many of them, in their order. A translation has few,
but those too are in order, whereas a free answer shares words with any text of its language, in no order.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Ints, Shorts, Tokens, kernel
from sigcore.scoring.translations import AT_LINES, AT_STOPS, Pieces, best_alignment, pieces_of
from sigcore.text.spelling import Spelling
from sigcore.text.words import LONG, TextWords

_SEARCHED = 4  # times an output's length
_SEARCHED_BEYOND = 300  # tokens, for instructions that come after the original

# A stretch is converted where its distinct words add up to so much. One that is rare in the prompt counts as 1.
_CONVERTED_WORDS = 20
_CHOSEN_WORD_COST = 8
_MOST_USES = 3  # of a rare word
# So is a whole output with so many of its distinct words in order, and fewer others than a format has keywords.
_CONVERTED_IN_ORDER = 0.7
_FEWEST_CHOSEN = 15
_MOST_REPEATS = 6  # words of the prompt for each of those

_LEAST_IN_ORDER = 0.5  # of the distinct words of a port or a restatement
_MOST_OUT_OF_ORDER = 0.06  # of those of a translation
_MOST_SHORT_SHARED = 0.45  # of its short words, with repeats. They are grammar, which any text of a language has.
_FEW_SHORT = 10
_LEAST_TRANSLATED = 0.3  # of an output; the rest may be notes, or another language
# An alignment needs more, the longer the output is. A short one is given the benefit of the doubt.
_LEAST_SCORE = -3.2
_SCORE_PER_PIECE = 0.2
_SCORE_PER_LETTER = 0.001
_OUT_OF_ORDER_PER_POINT = 0.02  # more, where the lengths agree well. Related languages share words.
_SURE_SCORE = 6.0  # whatever words they share
_FEW_SENTENCES = 10
_MOST_RATIO = 1.4  # between the lengths of a whole prompt and its translation
_REPEATED_SHARE = 0.7  # of a piece's words. With so many from the prompt, it is the original beside its translation.
_MOST_TOKENS = 2.5  # for each of the original's, where no spelling tells their letters


class Prompted(NamedTuple):
    """Prompts and their outputs, in turn."""

    tokens: Tokens
    offsets: Ints
    words: TextWords


class Dictation(NamedTuple):
    """One entry for each word."""

    dictated: Bools  # its whole output is
    converted: Bools


class _Echo(NamedTuple):
    """How many of the distinct words of an output a stretch of its prompt has."""

    distinct: int
    in_order: int
    out_of_order: int


@kernel
def searched_tokens(output_tokens: int) -> int:
    """How far from its end a prompt is searched for what dictated an output."""
    return _SEARCHED * output_tokens + _SEARCHED_BEYOND


@kernel
def _between(words: TextWords, start: int, end: int) -> Shorts:
    return words.values[np.searchsorted(words.first_tokens, start) : np.searchsorted(words.first_tokens, end)]


@kernel
def _echo(prompt: Shorts, output: Shorts, ranks: Tokens) -> _Echo:
    """`ranks` has a zero for every word, and is left so."""
    distinct = 0
    for word in output:
        if not ranks[word]:
            distinct += 1
            ranks[word] = distinct
    is_shared = np.zeros(distinct + 1, np.bool_)
    tails = np.empty(distinct, np.int32)  # for each length of a rising run, the least rank at which one ends
    longest = 0
    for word in prompt:
        rank = ranks[word]
        if rank:
            is_shared[rank] = True
            length = np.searchsorted(tails[:longest], rank)
            tails[length] = rank
            longest = max(longest, length + 1)
    for word in output:
        ranks[word] = 0
    return _Echo(distinct, longest, int(is_shared.sum()) - longest)


@kernel
def _mark_converted(output: Shorts, uses: Tokens, ranks: Tokens, converted: Bools) -> None:
    """A word counts only where it first occurs, so a format's keywords cost little."""
    total = 0
    best = 0
    opened = 0
    for at, word in enumerate(output):
        is_first = not ranks[word]
        ranks[word] = 1
        total += is_first * (int(uses[word] <= _MOST_USES) if uses[word] else -_CHOSEN_WORD_COST)
        if total < 0:
            total = best = 0
            opened = at + 1
        elif total >= max(best, _CONVERTED_WORDS):
            converted[opened : at + 1] = True
            best = total
            opened = at + 1
    for word in output:
        ranks[word] = 0


@kernel
def _not_repeated(pieces: Pieces, words: TextWords, uses: Tokens) -> Pieces:
    is_own = np.ones(len(pieces.widths), np.bool_)
    for number in range(len(is_own)):
        own = _between(words, pieces.starts[number], pieces.ends[number])
        is_own[number] = np.count_nonzero(uses[own]) < _REPEATED_SHARE * len(own)
    return Pieces(pieces.widths[is_own], pieces.starts[is_own], pieces.ends[is_own])


@kernel
def _in_pieces(words: TextWords, pieces: Pieces, start: int, end: int) -> Shorts:
    """The words between these tokens, without those that lie between the pieces."""
    first, last = np.searchsorted(words.first_tokens, np.array([start, end]))
    tokens = words.first_tokens[first:last]
    piece_ends = pieces.ends[np.searchsorted(pieces.starts, tokens, "right") - 1]
    return np.asarray(words.values[first:last][tokens < piece_ends])


@kernel
def _is_foreign(prompt: Shorts, output: Shorts, score: float, ranks: Tokens) -> bool:
    short = output[output < LONG]
    ranks[prompt] = 1
    shared = np.count_nonzero(ranks[short])
    ranks[prompt] = 0
    if shared > max(_MOST_SHORT_SHARED * len(short), _FEW_SHORT):
        return False
    echo = _echo(prompt, output, ranks)
    return echo.out_of_order <= (_MOST_OUT_OF_ORDER + _OUT_OF_ORDER_PER_POINT * max(score, 0)) * echo.distinct


@kernel
def _is_translated(prompted: Prompted, edges: Ints, spelling: Spelling, uses: Tokens, ranks: Tokens) -> bool:
    """`edges` are the tokens at which the searched prompt starts, and the output starts and ends."""
    words = prompted.words
    searched, start, end = edges
    for cuts in (AT_LINES, AT_STOPS, AT_LINES | AT_STOPS):
        prompt = pieces_of(prompted.tokens, searched, start, spelling, cuts)
        output = _not_repeated(pieces_of(prompted.tokens, start, end, spelling, cuts), words, uses)
        found = best_alignment(prompt, output, _LEAST_TRANSLATED)
        if found.score >= _SURE_SCORE:
            return True
        needed = _LEAST_SCORE + _SCORE_PER_PIECE * len(output.widths) + _SCORE_PER_LETTER * output.widths.sum()
        if found.score >= needed:
            original = _between(words, found.prompt_start, found.prompt_end)
            if _is_foreign(original, _in_pieces(words, output, found.start, found.end), found.score, ranks):
                return True
    # A few sentences may have been cut differently, and then only the whole lengths agree. A prompt in which something
    # was undone is here twice.
    ratio = prompt.widths.sum() / max(output.widths.sum(), 1)
    is_as_long = len(output.widths) <= _FEW_SENTENCES and 1 / _MOST_RATIO <= ratio <= 2 * _MOST_RATIO
    return is_as_long and _is_foreign(_between(words, searched, start), _between(words, start, end), 0.0, ranks)


@kernel
def dictation_in(prompted: Prompted, spelling: Spelling | None) -> Dictation:
    words = prompted.words
    found = Dictation(np.zeros(len(words.values), np.bool_), np.zeros(len(words.values), np.bool_))
    ranks = np.zeros(1 << 16, np.int32)
    uses = np.zeros(1 << 16, np.int32)  # of each word in the prompt
    for text in range(1, len(prompted.offsets) - 1, 2):
        prompt_start, start, end = prompted.offsets[text - 1 : text + 2]
        searched = max(prompt_start, start - searched_tokens(end - start))
        prompt = _between(words, searched, start)
        first, last = words.offsets[text : text + 2]
        output = words.values[first:last]
        if not len(prompt) or not len(output):
            continue
        for word in prompt:
            uses[word] += 1
        _mark_converted(output, uses, ranks, found.converted[first:last])
        echo = _echo(prompt, output, ranks)
        if echo.in_order >= _LEAST_IN_ORDER * echo.distinct:
            found.dictated[first:last] = True
            chosen = echo.distinct - echo.in_order - echo.out_of_order
            is_varied = len(prompt) < _MOST_REPEATS * echo.distinct  # else its words come in every order
            if is_varied and chosen < _FEWEST_CHOSEN and echo.in_order >= _CONVERTED_IN_ORDER * echo.distinct:
                found.converted[first:last] = True
        elif spelling is None:  # any two texts share pieces of words, so the length alone has to tell
            found.dictated[first:last] = _MOST_TOKENS * (start - searched) >= end - start
        else:
            edges = np.array([searched, start, end])
            found.dictated[first:last] = _is_translated(prompted, edges, spelling, uses, ranks)
        uses[prompt] = 0
    return found
