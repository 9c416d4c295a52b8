"""The CPU-made green lists of a one-token context, where the cache has room for them all."""

import mmap

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Ints
from sigcore.watermarks.rng import mersenne
from sigcore.watermarks.rng.green_lists import bits_at


class TokenLists:
    """Each token has a row, which is filled when the token is first met.

    Threads and forked processes share the rows. They need no lock: two that fill one row write the same bytes.
    """

    def __init__(self, vocab_size: int, green_size: int) -> None:
        self._vocab_size, self._green_size = vocab_size, green_size
        rows, width = vocab_size + 1, (vocab_size + 7) // 8  # the last row is for a context that is MISSING
        memory = np.frombuffer(mmap.mmap(-1, self.size(vocab_size)), np.uint8)  # pages take memory only once written
        self._bits, self._filled = memory[: rows * width].reshape(rows, width), memory[rows * width :].view(np.bool_)

    @staticmethod
    def size(vocab_size: int) -> int:
        return (vocab_size + 1) * ((vocab_size + 7) // 8 + 1)

    def colours(self, ngrams: Ints, seeds: Hashes) -> Bools:
        previous = ngrams[:, -2]
        rows = np.where(previous < 0, self._vocab_size, previous)
        if len(unfilled := np.flatnonzero(~self._filled[rows])):
            new, first = np.unique(rows[unfilled], return_index=True)
            order = mersenne.in_order(self._vocab_size)
            mersenne.fill_green_rows(seeds[unfilled[first]], new, self._bits, order, self._green_size)
            self._filled[new] = True
        return bits_at(self._bits, rows, ngrams[:, -1].astype(np.int32))
