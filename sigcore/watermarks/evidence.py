"""Per-token evidence: all that filtering, learning and deciding know about a text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Tokens, kernel, offsets_of, ranges
from sigcore.base.ngrams import first_occurrences
from sigcore.text.spelling import Spelling
from sigcore.text.words import TextWords, words_of


@kernel
def _add_up(values: Floats, chosen: Bools, offsets: Ints, sums: Floats, counts: Floats) -> None:
    for document in range(len(sums)):
        total = 0.0
        count = 0
        for i in range(np.uint64(offsets[document]), np.uint64(offsets[document + 1])):
            total += values[i] * chosen[i]
            count += chosen[i]
        sums[document] = total
        counts[document] = count


def totals(values: Floats, chosen: Bools, offsets: Ints) -> tuple[Floats, Floats]:
    """Per document, the sum and the number of the chosen values."""
    sums = np.empty(len(offsets) - 1)
    counts = np.empty(len(offsets) - 1)
    _add_up(values, chosen, offsets, sums, counts)
    return sums, counts


_spelt_words: WeakKeyDictionary["Evidence", TextWords] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Evidence:
    """Texts laid end to end, without their prompts. Every array but `offsets` has one entry per token."""

    tokens: Tokens
    offsets: Ints
    values: Floats  # larger is more watermarked
    draws: Hashes  # names the random draw behind a value: tokens that share it are not independent; 0 for none
    counted: Bools  # what the toolkit's own detector counts
    unique: Bools  # each draw once: what calibrated mode counts
    quoted: Bools | None = None  # not to be learned: the n-gram that ends here is in the prompt too, or is padding
    weighted: Floats | None = None  # where a scheme has better evidence than its toolkit counts, under the same null
    echoes: Bytes | None = None  # of a logged output: how its prompt holds the words that start here

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def sharpest(self) -> Floats:
        return self.values if self.weighted is None else self.weighted

    def words(self, spelling: Spelling | None) -> TextWords:
        """They are spelt out once, for the first test and for recognition."""
        if spelling is None:
            return words_of(self.tokens, self.offsets, None)
        if self not in _spelt_words:
            _spelt_words[self] = words_of(self.tokens, self.offsets, spelling)
        return _spelt_words[self]

    def _gather(self, positions: Ints | slice, offsets: Ints) -> Self:
        columns = {
            name: column[positions] for name, column in vars(self).items() if name != "offsets" and column is not None
        }
        return type(self)(offsets=offsets, **columns)

    def text(self, number: int, longest: int | None = None) -> Self:
        """One text, as a view that keeps all others in memory."""
        start, end = self.offsets[number : number + 2].tolist()
        end = min(end, start + (longest or end))
        return self._gather(slice(start, end), np.array([0, end - start]))

    def take(self, texts: Sequence[int] | Ints, longest: int | None = None) -> Self:
        """A copy of some texts, each cut to `longest` tokens."""
        chosen = np.asarray(texts, np.int64)
        lengths = self.offsets[chosen + 1] - self.offsets[chosen]
        if longest is not None:
            lengths = np.minimum(lengths, longest)
        return self.between(self.offsets[chosen], lengths)

    def between(self, starts: Ints, lengths: Ints) -> Self:
        """A copy of some runs of tokens, each as a text."""
        return self._gather(ranges(starts, lengths), offsets_of(lengths))

    def recut(self, length: int) -> Self:
        """The same tokens as texts of exactly `length` tokens."""
        return self._with_offsets(np.arange(0, len(self.tokens) + 1, length))

    def _with_offsets(self, offsets: Ints) -> Self:
        cut = self._gather(np.arange(offsets[-1]), offsets)
        cut.unique[:] = first_occurrences(cut.draws, cut.draws != 0, offsets, 0)
        return cut

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All texts of one or more parts, in order."""
        quoted = [np.zeros(len(part.tokens), np.bool_) if part.quoted is None else part.quoted for part in parts]
        echoes = [np.zeros(len(part.tokens), np.uint8) if part.echoes is None else part.echoes for part in parts]
        return cls(
            np.concatenate([part.tokens for part in parts]),
            offsets_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.draws for part in parts]),
            np.concatenate([part.counted for part in parts]),
            np.concatenate([part.unique for part in parts]),
            np.concatenate(quoted),
            None if parts[0].weighted is None else np.concatenate([part.sharpest for part in parts]),
            np.concatenate(echoes),
        )
