"""What a generator draws on its device: permutations, coin flips, and the green lists cut from permutations."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Ints, Tokens
from sigcore.watermarks.rng import mersenne
from sigcore.watermarks.rng.philox import CudaStream
from sigcore.watermarks.rng.seed_cache import BYTES_PER_ROW, SeedCache

IsGreen = Callable[[Hashes, Tokens], Bools]


class Device(Protocol):
    def permutation(self, seed: int, size: int) -> Ints: ...

    def coin_flips(self, seed: int, size: int) -> Ints: ...

    def green_lists(self, vocab_size: int, green_size: int, cache_bytes: int) -> IsGreen: ...


def as_seed(number: int) -> np.uint64:
    return np.uint64(number % 2**64)


class Cpu:
    def permutation(self, seed: int, size: int) -> Ints:
        return mersenne.permutation(as_seed(seed), size)

    def coin_flips(self, seed: int, size: int) -> Ints:
        return (mersenne.outputs(as_seed(seed), size) & 1).astype(np.int64)

    def green_lists(self, vocab_size: int, green_size: int, cache_bytes: int) -> IsGreen:
        """Caches one bit per token and seed."""
        order = np.arange(vocab_size, dtype=np.uint16 if vocab_size <= 1 << 16 else np.uint32)
        width = (vocab_size + 7) // 8

        def fill(seeds: Hashes, rows: Ints) -> None:
            mersenne.fill_green_rows(seeds, rows, bits, order, green_size)

        cache = SeedCache(cache_bytes // (width + BYTES_PER_ROW), fill)
        bits = np.empty((cache.capacity, width), np.uint8)  # pages take memory only once written

        def is_green(seeds: Hashes, tokens: Tokens) -> Bools:
            found = np.empty(len(tokens), np.uint8)
            for positions, rows in cache.rows(seeds & np.uint64(0xFFFFFFFF)):
                found[positions] = bits.reshape(-1).take(rows * width + (tokens[positions] >> 3))
            return ((found >> (tokens & 7).astype(np.uint8)) & 1).view(np.bool_)

        return is_green


class Cuda:
    def __init__(self, gpu_threads: int) -> None:
        self._gpu_threads = gpu_threads

    def permutation(self, seed: int, size: int) -> Ints:
        return CudaStream(size, self._gpu_threads).permutation(as_seed(seed))

    def coin_flips(self, seed: int, size: int) -> Ints:
        return (CudaStream(size, self._gpu_threads).words(as_seed(seed)) & 1).astype(np.int64)

    def green_lists(self, vocab_size: int, green_size: int, cache_bytes: int) -> IsGreen:
        """Caches, per seed, the sort key of the first red token: every token with a smaller key is green."""
        stream = CudaStream(vocab_size, self._gpu_threads)

        def fill(seeds: Hashes, rows: Ints) -> None:
            cutoffs[rows] = [stream.sort_key_of_rank(seed, green_size) for seed in seeds]

        cache = SeedCache(cache_bytes // (8 + BYTES_PER_ROW), fill)
        cutoffs = np.empty(cache.capacity, np.uint64)

        def is_green(seeds: Hashes, tokens: Tokens) -> Bools:
            limits = np.empty(len(tokens), np.uint64)
            for positions, rows in cache.rows(seeds):
                limits[positions] = cutoffs[rows]
            return stream.sort_keys_at(seeds, tokens) < limits

        return is_green
