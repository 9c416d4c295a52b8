"""Philox4x32-10 (Salmon et al., 2011) and torch's CUDA generator, which is built on it."""

import math

import numpy as np

from sigcore.base.arrays import Hashes, Ints, Tokens, Words, inlined, kernel

# Threads resident at once: multiprocessors x threads per multiprocessor. torch launches no more than that, so
# the stream of a longer tensor depends on the GPU model.
GPU_THREADS = {
    "T4": 40_960,
    "L4": 89_088,
    "A10G": 122_880,
    "V100": 163_840,
    "L40S": 218_112,
    "A100": 221_184,
    "H100-PCIe": 233_472,
    "H100": 270_336,
    "H200": 270_336,
}

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
U64 = np.uint64


@inlined
def block(a: U64, b: U64, c: U64, d: U64, key: U64) -> tuple[U64, U64, U64, U64]:
    """Four 32-bit output words for a counter of four 32-bit words and a 64-bit key."""
    key_low, key_high = key & _LOW, key >> _HALF
    for _ in range(10):
        left, right = (a & _LOW) * U64(0xD2511F53), (c & _LOW) * U64(0xCD9E8D57)
        a, b, c, d = (right >> _HALF) ^ b ^ key_low, right, (left >> _HALF) ^ d ^ key_high, left
        key_low += U64(0x9E3779B9)
        key_high += U64(0xBB67AE85)
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@inlined
def _wide_draw(seed: U64, thread: int, slot: int) -> U64:
    a, b, c, d = block(U64(slot >> 1), U64(0), U64(thread), U64(0), seed)
    return (c << _HALF) | d if slot & 1 else (a << _HALF) | b


@kernel
def _sort_key(draw: U64, bits: int) -> U64:
    if bits < 32:
        return ((draw % _LOW) ^ U64(0x80000000)) & ((U64(1) << U64(bits)) - U64(1))
    if bits == 32:  # drawn from the signed range and sorted as signed: the two shifts by 2^31 cancel
        return draw % _LOW
    return draw & ((U64(1) << U64(bits)) - U64(1))


@kernel
def _all_sort_keys(seed: U64, size: int, threads: int, bits: int) -> Hashes:
    keys = np.empty(size, np.uint64)
    for slot in range((size + threads - 1) // threads):
        part = keys[slot * threads : (slot + 1) * threads]
        for thread in range(len(part)):
            part[thread] = _wide_draw(seed, thread, slot)
    for i in range(size):
        keys[i] = _sort_key(keys[i], bits)
    return keys


@kernel
def _ranked(keys: Hashes, bits: int, rank: int) -> U64:
    """The key at `rank` in sorted order. Keys are uniform, so counting their top bits leaves just a few to look at."""
    shift = U64(max(bits - 12, 0))
    counts = np.zeros(1 << 12, np.int32)
    for key in keys:
        counts[key >> shift] += 1
    bucket = 0
    while rank >= counts[bucket]:
        rank -= counts[bucket]
        bucket += 1
    near = [key for key in keys if key >> shift == U64(bucket)]
    for _ in range(rank):
        near.remove(min(near))
    return U64(min(near))


@kernel
def _some_sort_keys(seeds: Hashes, elements: Tokens, threads: int, bits: int) -> Hashes:
    keys = np.empty(len(seeds), np.uint64)
    for i in range(len(seeds)):
        keys[i] = _sort_key(_wide_draw(seeds[i], elements[i] % threads, elements[i] // threads), bits)
    return keys


@kernel
def _narrow_draws(seed: U64, size: int, threads: int) -> Words:
    words = np.empty(size, np.uint32)
    for i in range(size):
        slot = i // threads
        words[i] = block(U64(slot >> 2), U64(0), U64(i % threads), U64(0), seed)[slot & 3]
    return words


class CudaStream:
    """What torch draws for a tensor of `size` elements on a GPU that runs `gpu_threads` threads at once."""

    def __init__(self, size: int, gpu_threads: int) -> None:
        self._size = size
        self._threads = min(256 * math.ceil(size / 256), gpu_threads)
        self._bits = math.ceil(math.log2(size - (6 * size * size + 1) / (12 * math.log(0.9))))

    def sort_keys(self, seed: U64) -> Hashes:
        """``randperm`` orders the elements by these."""
        return _all_sort_keys(seed, self._size, self._threads, self._bits)

    def sort_key_of_rank(self, seed: U64, rank: int) -> U64:
        return _ranked(self.sort_keys(seed), self._bits, rank)

    def sort_keys_at(self, seeds: Hashes, elements: Tokens) -> Hashes:
        return _some_sort_keys(seeds, elements, self._threads, self._bits)

    def permutation(self, seed: U64) -> Ints:
        return np.argsort(self.sort_keys(seed), kind="stable")

    def words(self, seed: U64) -> Words:
        """``randint`` over a small range takes remainders of these."""
        return _narrow_draws(seed, self._size, self._threads)
