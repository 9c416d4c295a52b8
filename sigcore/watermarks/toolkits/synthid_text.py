"""google-deepmind/synthid-text. Until June 2025 it had the sampling table that transformers still has."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Ints, kernel
from sigcore.watermarks.rng.devices import as_seed
from sigcore.watermarks.toolkits import transformers
from sigcore.watermarks.toolkits.keying import Keying, Layers, Variant
from sigcore.watermarks.toolkits.transformers import accumulate, accumulate_one
from sigcore.watermarks.watermark import Watermark

_TABLED = transformers.VARIANTS["synthid"]


@kernel
def _coins(hashes: Hashes, key: np.uint64) -> Bools:
    coins = np.empty(len(hashes), np.bool_)
    for i in range(len(hashes)):
        mixed = np.int64(accumulate_one(hashes[i], key))
        for _ in range(12):
            mixed = np.int64(accumulate_one(np.uint64(mixed), np.uint64(1))) >> 5
        coins[i] = mixed & (1 << 30) != 0
    return coins


def _synthid(watermark: Watermark) -> Keying:
    if watermark.seeding == "table":
        return _TABLED.keying(watermark)
    keys = [as_seed(key) for key in watermark.keys]
    digest = hashlib.sha256(np.array(keys, "<u8").tobytes()).digest()
    initial = int.from_bytes(digest, "big") % (2**63 - 1)

    def coins(ngrams: Ints) -> Iterator[Bools]:
        hashes = np.full(len(ngrams), initial, np.uint64)
        for column in ngrams.view(np.uint64).T:
            hashes = accumulate(hashes, column)
        for key in keys:
            yield _coins(hashes, key)

    return Keying(watermark.context_width, layers=Layers(len(keys), coins), repeats="context")


VARIANTS: dict[str, Variant] = {
    "synthid": replace(
        _TABLED, keying=_synthid, defaults={"seeding": "sha256", **_TABLED.defaults}, seedings=("sha256", "table")
    ),
}
