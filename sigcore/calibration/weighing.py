"""How much each token counts in the first test. The likelier a token was, the less room it left for a mark.

The factors were fitted to the true chances of a chat model's tokens. Those of words were then drawn a little towards 1,
which suits other models better. docs/method.md says why they keep to the budget.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints, Words, kernel
from sigcore.calibration.expectations import Recurrence
from sigcore.group import Group
from sigcore.log.part import word_kind
from sigcore.log.word_counts import Tables, WordCounts, chance_of_last, counts_in, extended
from sigcore.scoring.scorer import Scorer
from sigcore.text.spelling import Spelling
from sigcore.text.words import TextWords
from sigcore.watermarks.evidence import Evidence

_USED_TOKEN = 0.7  # the text has had it before
_USED_PAIR = 0.5  # and after the same token, too
_INSIDE_A_WORD = 0.39
_BETWEEN_WORDS = 0.55
_OPENING_WORD = 0.78  # after its first word, an answer repeats the question
_OPENING_WORDS = 10
_AFTER_A_COMMON_WORD = 1.21  # such as "the", which leaves the choice open
_POWER_OF_ROOM = 1.7
_COMMON_SHARE = 1 / 1800  # of the log's words
_FEWEST_IF_COMMON = 12
_NARROWEST_FOR_COUNTS = 3  # tokens of context. With fewer, a triple covers a whole draw, and its count follows the key.


@kernel
def _by_repeats(unique: Bools, first: Ints, new_pair: Bools) -> Floats:
    weights = np.empty(len(unique))
    for i in range(len(weights)):
        weights[i] = unique[i] * (1.0 if first[i] == i else _USED_TOKEN) * (1.0 if new_pair[i] else _USED_PAIR)
    return weights


@kernel
def _by_place(words: TextWords, tokens: int) -> Floats:
    factors = np.full(tokens, _BETWEEN_WORDS)
    for text in range(len(words.offsets) - 1):
        start = words.offsets[text]
        for word in range(start, words.offsets[text + 1]):
            first = words.first_tokens[word]
            factors[first] = _OPENING_WORD if start < word < start + _OPENING_WORDS else 1.0
            for inside in range(first + 1, words.last_tokens[word] + 1):
                factors[inside] = _INSIDE_A_WORD
    return factors


@kernel
def _chances(words: TextWords, tables: Tables) -> Floats:
    chances = np.empty(len(words.values))
    for text in range(len(words.offsets) - 1):
        run = np.uint64(0)
        for word in range(np.uint64(words.offsets[text]), np.uint64(words.offsets[text + 1])):
            run = extended(run, words.values[word])
            chances[word] = chance_of_last(run, tables)
    return chances


@kernel
def _apply_rooms(words: TextWords, rooms: Floats, uses: Words, common: float, factors: Floats) -> None:
    for text in range(len(words.offsets) - 1):
        is_after_common = False
        for word in range(np.uint64(words.offsets[text]), np.uint64(words.offsets[text + 1])):
            factors[words.first_tokens[word]] *= rooms[word] * (_AFTER_A_COMMON_WORD if is_after_common else 1)
            is_after_common = uses[words.values[word]] >= common


class Weighing(NamedTuple):
    """What is known of a text's words, beside the text itself."""

    spelling: Spelling | None = None
    counts: WordCounts | None = None
    for_colours: bool = False

    @classmethod
    def of(cls, scorer: Scorer, groups: Sequence[Group]) -> Self:
        """Where a context is short, words tell little that centring does not."""
        scheme = scorer.scheme
        if scheme.keying.context <= 1:
            return cls()
        counts = None
        if scheme.keying.context >= _NARROWEST_FOR_COUNTS:
            closed = sorted((group for group in groups if not group.is_open), key=lambda group: group.created)
            newest_first = (part for group in reversed(closed) for part in reversed(group.log))
            counts = counts_in(newest_first, word_kind(scorer.spelling))
        return cls(scorer.spelling, counts, scheme.has_colours)

    def weights(self, texts: Evidence, repeats: Recurrence) -> Floats:
        """One for each token; 0 for a draw that has counted already."""
        weights = _by_repeats(texts.unique, repeats.first, repeats.new_pair)
        if self.spelling or self.counts:
            weights *= self._by_words(texts)
        # One colour says no more for a rare token than for a fairly likely one, as a uniform or a tournament does.
        return np.sqrt(weights) if self.for_colours else weights

    def _by_words(self, texts: Evidence) -> Floats:
        words = texts.words(self.spelling)
        factors = _by_place(words, len(texts.tokens))
        if counts := self.counts:
            # Outside a kernel, since NumPy raises many numbers to a power at once.
            rooms = (1 - np.sqrt(_chances(words, counts.tables))) ** _POWER_OF_ROOM
            common = max(_COMMON_SHARE * counts.total, float(_FEWEST_IF_COMMON))
            _apply_rooms(words, rooms, counts.tables.words, common, factors)
        return factors
