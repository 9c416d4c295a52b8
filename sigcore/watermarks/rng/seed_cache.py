"""Which row of a fixed-size store holds what was computed for a seed."""

from collections.abc import Callable, Iterator

import numpy as np

from sigcore.base.arrays import Hashes, Ints, kernel

BYTES_PER_ROW = 64  # this module's own tables, at their fullest
_MAX_ROWS = 1 << 19

# It is not kept: that would tie the cache and its store in a cycle, which only a garbage collection frees.
Fill = Callable[[Hashes, Ints], None]


@kernel
def _slot_of(seed: np.uint64, table: Ints, row_seeds: Hashes) -> int:
    mask = len(table) - 1
    slot = int((seed * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)) & mask
    while table[slot] >= 0 and row_seeds[table[slot]] != seed:
        slot = (slot + 1) & mask
    return slot


@kernel
def _find(seeds: Hashes, table: Ints, row_seeds: Hashes, last_used: Ints, now: int) -> Ints:
    rows = np.empty(len(seeds), np.int64)
    for i in range(len(seeds)):
        rows[i] = table[_slot_of(seeds[i], table, row_seeds)]
        if rows[i] >= 0:
            last_used[rows[i]] = now
    return rows


@kernel
def _enter(rows: Ints, table: Ints, row_seeds: Hashes) -> None:
    for row in rows:
        table[_slot_of(row_seeds[row], table, row_seeds)] = row


class SeedCache:
    """Hands out rows by seed. When all are taken, the quarter that was used longest ago is given up."""

    def __init__(self, capacity: int) -> None:
        self.capacity = min(max(capacity, 4), _MAX_ROWS)
        self._table = np.full(1 << (2 * self.capacity - 1).bit_length(), -1, np.int64)
        self._row_seeds = np.zeros(self.capacity, np.uint64)
        self._last_used = np.zeros(self.capacity, np.int64)
        self._free = np.arange(self.capacity)
        self._now = 0

    def find(self, seeds: Hashes) -> Ints:
        """Each seed's row, or -1. Rows are valid only until `rows` is next called."""
        self._now += 1
        return _find(seeds, self._table, self._row_seeds, self._last_used, self._now)

    def rows(self, seeds: Hashes, fill: Fill) -> Iterator[tuple[Ints | slice, Ints]]:
        """Yield positions in `seeds` with their filled rows. Rows are valid only until the next step."""
        rows = self.find(seeds)
        if rows.min(initial=0) >= 0:
            yield slice(None), rows
            return
        known, missing = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        yield known, rows[known]
        new_seeds, which = np.unique(seeds[missing], return_inverse=True)
        step = self.capacity // 4
        for start in range(0, len(new_seeds), step):
            admitted = self._admit(new_seeds[start : start + step], fill)
            served = (which >= start) & (which < start + step)
            yield missing[served], admitted[which[served] - start]

    def _admit(self, seeds: Hashes, fill: Fill) -> Ints:
        if len(self._free) < len(seeds):
            by_age = np.argsort(self._last_used, kind="stable")
            self._free, staying = np.split(by_age, [self.capacity // 4])
            self._last_used[self._free] = 0
            self._table[:] = -1
            _enter(staying, self._table, self._row_seeds)
        rows, self._free = np.split(self._free, [len(seeds)])
        fill(seeds, rows)
        self._row_seeds[rows] = seeds
        self._last_used[rows] = self._now
        _enter(rows, self._table, self._row_seeds)
        return rows
