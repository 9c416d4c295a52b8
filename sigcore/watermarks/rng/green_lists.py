"""Whether a token is in a seed's green list, with as little work as the seed's past allows.

Making a whole list costs several times as much as finding one token's colour, and pays only if the seed comes back with
other tokens. So a seed's first few tokens are coloured alone, and those colours are remembered.
"""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Hashes, Ints, Tokens
from sigcore.base.ngrams import pair_hashes
from sigcore.base.turns import Turns
from sigcore.watermarks.rng import mersenne
from sigcore.watermarks.rng.philox import DOUBTFUL, CudaStream
from sigcore.watermarks.rng.seed_cache import BYTES_PER_ROW, SeedCache

_BYTES_PER_SLOT, _MOST_SLOTS = 22, 1 << 20
_SLOTS_SHARE = 32  # they take this small a part of the cache
_LISTS_A_TURN = 32


def bits_at(bits: Bytes, rows: Ints, tokens: Tokens) -> Bools:
    found: Bytes = bits.reshape(-1).take(rows * bits.shape[1] + (tokens >> 3))
    return ((found >> (tokens & 7).astype(np.uint8)) & 1).view(np.bool_)


class GreenLists(ABC):
    """Threads share the caches in short turns, so that a long text holds no other up."""

    def __init__(self, cache_bytes: int, list_bytes: int, worth_a_list: int) -> None:
        """A seed's list is made once it has come with `worth_a_list` different tokens."""
        slots = min(max(cache_bytes // (_SLOTS_SHARE * _BYTES_PER_SLOT), 1), _MOST_SLOTS) if worth_a_list > 1 else 0
        self._cache = SeedCache((cache_bytes - slots * _BYTES_PER_SLOT) // (list_bytes + BYTES_PER_ROW))
        self._worth_a_list = worth_a_list
        self._turn = Turns()
        self._pair_seeds, self._pair_tokens = np.zeros(slots, np.uint64), np.full(slots, -1, np.int32)
        self._pair_colours = np.zeros(slots, np.bool_)
        self._counted_seeds, self._counts = np.zeros(slots, np.uint64), np.zeros(slots, np.uint8)

    @abstractmethod
    def _fill(self, seeds: Hashes, rows: Ints) -> None:
        """Put the seeds' lists into these rows."""

    @abstractmethod
    def _look_up(self, rows: Ints, seeds: Hashes, tokens: Tokens) -> Bools: ...

    @abstractmethod
    def _colour_alone(self, seeds: Hashes, tokens: Tokens) -> Bools: ...

    def colours(self, ngrams: Ints, seeds: Hashes) -> Bools:
        return self(seeds, ngrams[:, -1].astype(np.int32))

    def __call__(self, seeds: Hashes, tokens: Tokens) -> Bools:
        green = np.empty(len(tokens), np.bool_)
        with self._turn:
            rows = self._cache.find(seeds)
            listed = np.flatnonzero(rows >= 0)
            green[listed] = self._look_up(rows[listed], seeds[listed], tokens[listed])
        rest = np.flatnonzero(rows < 0)
        colour = self._from_new_lists if self._worth_a_list == 1 else self._unlisted
        green[rest] = colour(seeds[rest], tokens[rest])
        return green

    def _from_new_lists(self, seeds: Hashes, tokens: Tokens) -> Bools:
        green = np.empty(len(tokens), np.bool_)
        by_seed = np.argsort(seeds, kind="stable")
        _, firsts = np.unique(seeds[by_seed], return_index=True)
        for start, end in pairwise([*firsts[::_LISTS_A_TURN].tolist(), len(seeds)]):
            some = by_seed[start:end]
            with self._turn:
                for positions, rows in self._cache.rows(seeds[some], self._fill):
                    own = some[positions]
                    green[own] = self._look_up(rows, seeds[own], tokens[own])
        return green

    def _unlisted(self, seeds: Hashes, tokens: Tokens) -> Bools:
        slots = (pair_hashes(seeds, tokens) % np.uint64(len(self._counts))).astype(np.int64)
        with self._turn:
            green = self._pair_colours[slots]
            new = np.flatnonzero((self._pair_seeds[slots] != seeds) | (self._pair_tokens[slots] != tokens))
        new = new[np.lexsort((tokens[new], seeds[new]))]
        is_first = np.ones(len(new), np.bool_)
        is_first[1:] = (np.diff(seeds[new]) != 0) | (np.diff(tokens[new]) != 0)
        firsts = new[is_first]
        seeds, tokens, colours = seeds[firsts], tokens[firsts], np.empty(len(firsts), np.bool_)
        with self._turn:
            often = self._count(seeds) >= self._worth_a_list
        colours[often] = self._from_new_lists(seeds[often], tokens[often])
        colours[~often] = self._colour_alone(seeds[~often], tokens[~often])
        green[new] = colours[np.cumsum(is_first) - 1]
        slots, kept = np.unique(slots[firsts], return_index=True)
        with self._turn:
            self._pair_seeds[slots], self._pair_tokens[slots] = seeds[kept], tokens[kept]
            self._pair_colours[slots] = colours[kept]
        return green

    def _count(self, seeds: Hashes) -> Ints:
        """How often each seed has been counted, these times included.

        A count starts again when it has earned a list, or when another seed takes its slot.
        """
        distinct, which, times = np.unique(seeds, return_inverse=True, return_counts=True)
        slots = pair_hashes(distinct, np.zeros(len(distinct), np.int32)) % np.uint64(len(self._counts))
        times += self._counts[slots] * (self._counted_seeds[slots] == distinct)
        self._counted_seeds[slots], self._counts[slots] = distinct, times * (times < self._worth_a_list)
        return times[which]


class CpuGreenLists(GreenLists):
    """A list is one bit for each token."""

    def __init__(self, vocab_size: int, green_size: int, cache_bytes: int) -> None:
        self._vocab_size, self._green_size, self._width = vocab_size, green_size, (vocab_size + 7) // 8
        super().__init__(cache_bytes, self._width, worth_a_list=4)
        self._order = mersenne.in_order(vocab_size)
        self._bits = np.empty((self._cache.capacity, self._width), np.uint8)  # pages take memory only once written
        self._divisors = mersenne.divisor_tests(vocab_size, green_size)

    def __call__(self, seeds: Hashes, tokens: Tokens) -> Bools:
        return super().__call__(seeds & np.uint64(0xFFFFFFFF), tokens)

    def _fill(self, seeds: Hashes, rows: Ints) -> None:
        mersenne.fill_green_rows(seeds, rows, self._bits, self._order, self._green_size)

    def _look_up(self, rows: Ints, seeds: Hashes, tokens: Tokens) -> Bools:
        return bits_at(self._bits, rows, tokens)

    def _colour_alone(self, seeds: Hashes, tokens: Tokens) -> Bools:
        return mersenne.reach_the_front(seeds, tokens, self._vocab_size, *self._divisors)


class CudaGreenLists(GreenLists):
    """A list is the sort key of its first red token: every token with a smaller key is green."""

    def __init__(self, stream: CudaStream, green_size: int, cache_bytes: int, exact: bool) -> None:
        super().__init__(cache_bytes, 8, 1 if exact else 3)
        self._stream, self._green_size, self._exact = stream, green_size, exact
        self._cutoffs = np.empty(self._cache.capacity, np.uint64)

    def __call__(self, seeds: Hashes, tokens: Tokens) -> Bools:
        if self._exact:
            return super().__call__(seeds, tokens)
        colours = self._stream.likely_colours(seeds, tokens, self._green_size, count=False)
        doubtful = np.flatnonzero(colours == DOUBTFUL)
        colours[doubtful] = super().__call__(seeds[doubtful], tokens[doubtful])
        return colours.view(np.bool_)

    def _fill(self, seeds: Hashes, rows: Ints) -> None:
        self._cutoffs[rows] = [self._stream.sort_key_of_rank(seed, self._green_size) for seed in seeds]

    def _look_up(self, rows: Ints, seeds: Hashes, tokens: Tokens) -> Bools:
        return self._stream.sort_keys_at(seeds, tokens) < self._cutoffs[rows]

    def _colour_alone(self, seeds: Hashes, tokens: Tokens) -> Bools:
        return self._stream.likely_colours(seeds, tokens, self._green_size, count=True).view(np.bool_)
