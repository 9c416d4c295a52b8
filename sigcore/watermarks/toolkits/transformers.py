"""Hugging Face transformers: `WatermarkingConfig` and `SynthIDTextWatermarkingConfig`."""

from collections.abc import Callable
from typing import cast

import numpy as np

from sigcore.base.arrays import Hashes, Ints, inlined
from sigcore.watermarks.toolkits.keying import Keying, Variant, reduced, reduced_product, wrapped_key
from sigcore.watermarks.watermark import Watermark

TABLE_SIZE = 1_000_003
_MULTIPLIER = np.uint64(6364136223846793005)


def _kgw(watermark: Watermark) -> Keying:
    if watermark.seeding == "lefthash":  # a wider context is skipped when scoring, but never seeds
        return Keying(
            watermark.context_width,
            lambda ngrams: reduced_product(watermark.key, ngrams[:, -2]),
            by_previous_token=True,
        )
    table = watermark.generator.permutation(watermark.key, TABLE_SIZE) + 1

    def seeds(ngrams: Ints) -> Hashes:
        hashed = table[ngrams % TABLE_SIZE]
        return reduced((wrapped_key(watermark.key) * hashed * hashed[:, -1:]).min(axis=1))

    return Keying(watermark.context_width - 1, seeds)


def accumulate(hashes: Hashes, words: Hashes | np.uint64) -> Hashes:
    """One step of SynthID-Text's hash, a linear congruential generator."""
    return (hashes + words) * _MULTIPLIER + np.uint64(1)


accumulate_one = cast(Callable[[np.uint64, np.uint64], np.uint64], inlined(accumulate))  # for kernels


def _synthid(watermark: Watermark) -> Keying:
    def seeds(ngrams: Ints) -> Hashes:
        hashes = np.ones(len(ngrams), np.uint64)
        for column in ngrams.view(np.uint64).T[:-1]:
            hashes = accumulate(hashes, column)
        return hashes

    return Keying(watermark.context_width, seeds, repeats="context")


VARIANTS = {
    "kgw": Variant(
        _kgw,
        {"gamma": 0.25, "context_width": 1, "seeding": "lefthash", "bos_token_id": None},
        seedings=("lefthash", "selfhash"),
        logits_width=True,
    ),
    "synthid": Variant(
        _synthid,
        {
            "context_width": 4,
            "sampling_table_size": 65536,
            "sampling_table_seed": 0,
            "context_history_size": 1024,
            "ignore_repeated_ngrams": True,
        },
        key_counts=range(1, 1025),
        needs_vocab_size=False,
    ),
}
