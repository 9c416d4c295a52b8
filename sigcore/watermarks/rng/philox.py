"""Philox4x32-10 (Salmon et al., 2011) and torch's CUDA generator, which is built on it."""

import math

import numpy as np

from sigcore.base.arrays import Bytes, Hashes, Ints, Tokens, Words, inlined, kernel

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

RED, GREEN, DOUBTFUL = 0, 1, 2
_SURENESS = 29.0  # a token is judged twice at most, and 2 exp(-29) is under 10⁻¹²
_STRIDE = 2048  # keys that are counted between two looks at the count
_BUCKET_BITS = 12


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
def _draw_all_keys(seed: U64, threads: int, bits: int, keys: Hashes) -> None:
    for slot in range((len(keys) + threads - 1) // threads):
        part = keys[slot * threads : (slot + 1) * threads]
        for thread in range(len(part)):
            part[thread] = _wide_draw(seed, thread, slot)
    for i in range(len(keys)):
        keys[i] = _sort_key(keys[i], bits)


@kernel
def _bring_bucket_forward(keys: Hashes, shift: U64, rank: int, counts: Tokens) -> tuple[int, int]:
    """Overwrite the first keys with those that share their top bits with the key at `rank` in sorted order.

    It gives their number, and that key's rank among them.
    """
    for key in keys:
        counts[key >> shift] += 1
    bucket = 0
    while rank >= counts[bucket]:
        rank -= counts[bucket]
        bucket += 1
    found = 0
    for key in keys:
        if key >> shift == U64(bucket):
            keys[found] = key
            found += 1
    return found, rank


@kernel
def _draw_some_keys(seeds: Hashes, elements: Tokens, threads: int, bits: int, keys: Hashes) -> None:
    for i in range(len(seeds)):
        keys[i] = _sort_key(_wide_draw(seeds[i], elements[i] % threads, elements[i] // threads), bits)


@kernel
def _likely_colour(room: int, uncounted: int, share: float) -> int:
    """Green if no more than `room` of the uncounted keys lie below the token's, as each does with the chance `share`.

    The margin is Bernstein's, and one more for the token's own key. Keys are independent, so one may stop at any time.
    """
    margin = 1 + _SURENESS / 3 + math.sqrt(_SURENESS**2 / 9 + 2 * _SURENESS * uncounted * share * (1 - share))
    spare = room - uncounted * share
    return GREEN if spare > margin else RED if spare < -margin else DOUBTFUL


@inlined
def _count_up_to(key: U64, seed: U64, first: int, last: int, slot: int, bits: int) -> int:
    count, mask = 0, (U64(1) << U64(bits)) - U64(1)
    if bits <= 32:
        for thread in range(first, last):
            count += 1 if _sort_key(_wide_draw(seed, thread, slot), bits) <= key else 0
    elif slot & 1:  # these two have no branch inside, and so vectorise
        for thread in range(first, last):
            count += 1 if (_wide_draw(seed, thread, slot | 1) & mask) <= key else 0
    else:
        for thread in range(first, last):
            count += 1 if (_wide_draw(seed, thread, slot & ~1) & mask) <= key else 0
    return count


@kernel
def _counted_colour(key: U64, seed: U64, size: int, green_size: int, threads: int, bits: int) -> int:
    room, counted, share = green_size, 0, (key + 1.0) / 2.0**bits
    while counted < size:
        colour = _likely_colour(room, size - counted, share)
        if colour != DOUBTFUL:
            return colour
        slot, first = counted // threads, counted % threads
        stride = min(_STRIDE, threads - first, size - counted)
        room -= _count_up_to(key, seed, first, first + stride, slot, bits)
        counted += stride
    return GREEN if room >= 0 else RED


@kernel
def _colour(
    keys: Hashes, seeds: Hashes, size: int, green_size: int, threads: int, bits: int, count: bool, colours: Bytes
) -> None:
    scale = 0.5**bits
    for i in range(len(keys)):
        colours[i] = _likely_colour(green_size, size, (keys[i] + 1.0) * scale)
    for i in range(len(keys) if count else 0):
        colours[i] = _counted_colour(keys[i], seeds[i], size, green_size, threads, bits)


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
        keys = np.empty(self._size, np.uint64)
        _draw_all_keys(seed, self._threads, self._bits, keys)
        return keys

    def sort_key_of_rank(self, seed: U64, rank: int) -> U64:
        """Keys are uniform, so counting their top bits leaves just a few to sort."""
        keys = self.sort_keys(seed)
        shift = U64(max(self._bits - _BUCKET_BITS, 0))
        near, rank = _bring_bucket_forward(keys, shift, rank, np.zeros(1 << _BUCKET_BITS, np.int32))
        return U64(np.sort(keys[:near])[rank])

    def sort_keys_at(self, seeds: Hashes, elements: Tokens) -> Hashes:
        keys = np.empty(len(seeds), np.uint64)
        _draw_some_keys(seeds, elements, self._threads, self._bits, keys)
        return keys

    def likely_colours(self, seeds: Hashes, elements: Tokens, green_size: int, count: bool) -> Bytes:
        """Whether each element is among the first `green_size`, with a chance of error under 10⁻¹².

        Most are settled by their own key. The others are `DOUBTFUL`, unless other keys are counted to settle them.
        """
        keys = self.sort_keys_at(seeds, elements)
        colours = np.empty(len(keys), np.uint8)
        _colour(keys, seeds, self._size, green_size, self._threads, self._bits, count, colours)
        return colours

    def permutation(self, seed: U64) -> Ints:
        return np.argsort(self.sort_keys(seed), kind="stable")

    def words(self, seed: U64) -> Words:
        """``randint`` over a small range takes remainders of these."""
        return _narrow_draws(seed, self._size, self._threads)
