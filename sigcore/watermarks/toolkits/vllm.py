"""vLLM's Gumbel watermarks, with the PRF version philox4x32-10-v1."""

import hashlib

import numpy as np

from sigcore.base.arrays import Floats, Ints, kernel
from sigcore.watermarks.rng.devices import as_seed
from sigcore.watermarks.rng.philox import U64, block
from sigcore.watermarks.toolkits.keying import Keying, Variant
from sigcore.watermarks.watermark import Watermark

_CONTEXT_DOMAIN = 0x574D4358
_TOKEN_DOMAIN = 0x574D544B


@kernel
def _exponentials(ngrams: Ints, key: U64) -> Floats:
    width = ngrams.shape[1] - 1
    found = np.empty(len(ngrams))
    words = np.empty((width + 3) // 4 * 4, np.uint64)
    for i in range(width, len(words)):
        words[i] = 0xFFFFFFFF - i % 4
    for row in range(len(ngrams)):
        for i in range(width):
            words[i] = ngrams[row, i] & 0xFFFFFFFF
        a, b, c, d = U64(_CONTEXT_DOMAIN), U64(width), U64(0), U64(0)
        for i in range(0, width, 4):
            a, b, c, d = block(a ^ words[i], b ^ words[i + 1], c ^ words[i + 2], d ^ words[i + 3], key ^ U64(i))
        token = ngrams[row, width]
        word = block(U64(token >> 2), a, b, c, key ^ d ^ (U64(_TOKEN_DOMAIN) << U64(32)))[token & 3]
        uniform = np.float32(((word >> U64(8)) + 1.0) / 16777217.0)
        found[row] = -np.log1p(-np.float64(uniform))
    return found


def _derived(key: int, name: bytes) -> U64:
    return U64(int.from_bytes(hashlib.sha256(name + int(as_seed(key)).to_bytes(8, "big")).digest()[:8], "big"))


def _gumbel(watermark: Watermark) -> Keying:
    share = watermark.second_key_share
    if watermark.seeding == "dual_key_gumbel":
        keys = [(_derived(watermark.key, b"key_a"), 1 - share), (_derived(watermark.key, b"key_b"), share)]
    else:
        keys = [(as_seed(watermark.key), 1.0)]

    def evidence(ngrams: Ints) -> Floats:
        return sum((weight * _exponentials(ngrams, key) for key, weight in keys), np.zeros(len(ngrams)))

    return Keying(
        watermark.context_width,
        evidence=evidence,
        blend=keys[-1][1] % 1,
        short_context="always",
        sees_prompt=False,
        repeats="context",
    )


VARIANTS = {
    "exp": Variant(
        _gumbel,
        {"context_width": 4, "seeding": "gumbel", "second_key_share": 0.1, "ignore_repeated_ngrams": True},
        seedings=("gumbel", "dual_key_gumbel"),
        needs_vocab_size=False,
    ),
}
