"""How often the latest logged outputs use each word, and each pair and triple of words.

The counts are derived from the log and never stored, so an output that is erased has no part in the next bag's.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self
from weakref import WeakValueDictionary

import numpy as np

from sigcore.base.arrays import Hashes, Ints, Shorts, Words, borrowing, inlined, kernel
from sigcore.log.columns import chained
from sigcore.log.fingerprints import BLANK
from sigcore.log.part import LogPart, WordKind

MOST_WORDS = 1 << 19  # that are counted: some two thousand answers

_SLOT_BITS = 19
_SHORT = np.uint64(16)  # bits of a word, of a count, and of a slot's check
_WORD = np.uint64(0xFFFF)
_PAIR = np.uint64(0xFFFF_FFFF)
_TRIPLE = np.uint64(0xFFFF_FFFF_FFFF)
_PRIOR = 2.0  # uses of a context at which it is trusted as much as the next shorter one. By experiment.


class Tables(NamedTuple):
    """A *run* is the hashes of up to four words in one number, with the last word in its lowest bits."""

    words: Words
    phrases: Words  # by slot, a check and a count. Of two runs that want one slot, the commoner has it.


@inlined
def extended(run: np.uint64, word: int) -> np.uint64:
    return run << _SHORT | np.uint64(word)


@inlined
def _slot_and_check(run: np.uint64) -> tuple[np.uint64, np.uint64]:
    hashed = run * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(48 - _SLOT_BITS)
    return hashed >> _SHORT, hashed & _WORD


@borrowing
def _uses(run: np.uint64, phrases: Words) -> float:
    slot, check = _slot_and_check(run)
    return float((phrases[slot] & _WORD) * (phrases[slot] >> _SHORT == check))


@borrowing
def chance_of_last(run: np.uint64, tables: Tables) -> float:
    """After the two words before it. One use of each phrase is left out, as it may be that of the text at hand."""
    before = run >> _SHORT
    after_one = max(_uses(run & _PAIR, tables.phrases) - 1, 0.0) / (tables.words[before & _WORD] + _PRIOR)
    if run <= _PAIR:
        return float(min(after_one, 1.0))
    after_two = max(_uses(run & _TRIPLE, tables.phrases) - 1, 0.0) + _PRIOR * after_one
    return float(min(after_two / (_uses(before & _PAIR, tables.phrases) + _PRIOR), 1.0))


@kernel
def _runs(words: Shorts, offsets: Ints) -> Hashes:
    runs = np.zeros(len(words), np.uint64)
    for output in range(len(offsets) - 1):
        run = np.uint64(0)
        for at in range(offsets[output], offsets[output + 1]):
            run = np.uint64(0) if words[at] == BLANK else extended(run, words[at])
            runs[at] = run
    return runs


@kernel
def _enter(runs: Hashes, counts: Ints, phrases: Words) -> None:
    for at, run in enumerate(runs):
        slot, check = _slot_and_check(run)
        if counts[at] > max(phrases[slot] & _WORD, 1):
            phrases[slot] = check << _SHORT | min(np.uint64(counts[at]), _WORD)


@dataclass(frozen=True, eq=False)
class WordCounts:
    """Four words in a row count once, however often they recur.

    One key makes a model repeat itself, and such repeats tell more of the key than of the language.
    """

    tables: Tables
    total: int

    @classmethod
    def of(cls, words: Shorts, offsets: Ints) -> Self:
        # Asked for counts, NumPy sorts, which is quicker here than the hashing that it does otherwise.
        runs, _ = np.unique(_runs(words, offsets), return_counts=True)
        runs = runs[runs > _TRIPLE]
        phrases = np.zeros(1 << _SLOT_BITS, np.uint32)
        for last_words in (_PAIR, _TRIPLE):
            _enter(*np.unique(runs & last_words, return_counts=True), phrases)
        by_word = np.bincount((runs & _WORD).astype(np.int64), minlength=1 << 16).astype(np.uint32)
        return cls(Tables(by_word, phrases), len(runs))


# By the names of the parts. Most changes of a bag leave them as they are.
_in_use: WeakValueDictionary[tuple[str, ...], WordCounts] = WeakValueDictionary()


def _latest(newest_first: Iterable[LogPart], kind: WordKind) -> Iterator[LogPart]:
    room = MOST_WORDS
    for part in newest_first:
        if part.outline.words == kind:
            yield part
            room -= len(part.columns.words)
            if room <= 0:
                return


def counts_in(newest_first: Iterable[LogPart], kind: WordKind) -> WordCounts | None:
    """Of the latest outputs whose words are of this kind."""
    parts = list(_latest(newest_first, kind))[::-1]
    if not parts:
        return None
    names = tuple(part.outline.name for part in parts)
    counts = _in_use.get(names)
    if counts is None:
        words = np.concatenate([part.columns.words for part in parts])
        offsets = chained([part.columns.word_offsets for part in parts]).astype(np.int64)
        surplus = max(len(words) - MOST_WORDS, 0)
        counts = WordCounts.of(words[surplus:], np.maximum(offsets - surplus, 0))
        _in_use[names] = counts
    return counts
