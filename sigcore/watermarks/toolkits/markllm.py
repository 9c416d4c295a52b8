"""MarkLLM (Pan et al., 2024)."""

import hashlib

import numpy as np

from sigcore.base.arrays import Hashes, Ints
from sigcore.watermarks.toolkits import transformers
from sigcore.watermarks.toolkits.keying import Keying, Variant, times_key
from sigcore.watermarks.watermark import Watermark


def _product(context: Ints, modulus: int) -> Ints:
    product = context[:, 0]
    for column in context.T[1:]:
        product = product * column % modulus
    return product


def _kgw(watermark: Watermark) -> Keying:
    size = watermark.vocabulary
    shuffled = watermark.generator.permutation(watermark.key, size)
    keyed = shuffled * (watermark.key % size) % size

    def seeds(ngrams: Ints) -> Hashes:
        context = ngrams[:, :-1]
        if watermark.seeding == "time":
            index = _product(context, size)
        elif watermark.seeding == "additive":
            index = context.sum(axis=1) % size
        elif watermark.seeding == "skip":
            index = context[:, 0]
        else:
            index = context[np.arange(len(context)), shuffled[context].argmin(axis=1)]
        seed = keyed[index] if watermark.window == "left" else shuffled[index] * shuffled[ngrams[:, -1]] % size
        return seed.view(np.uint64)

    return Keying(
        watermark.context_width, seeds, by_previous_token=(watermark.context_width, watermark.window) == (1, "left")
    )


def _key_times_product(watermark: Watermark) -> Keying:
    return Keying(
        watermark.context_width,
        lambda ngrams: times_key(watermark.key, _product(ngrams[:, :-1], watermark.vocabulary)),
        by_previous_token=watermark.context_width == 1,
    )


def _unigram(watermark: Watermark) -> Keying:
    digest = hashlib.sha256((watermark.key % 2**64).to_bytes(8, "little")).digest()
    green = np.arange(watermark.vocabulary) < int(watermark.gamma * watermark.vocabulary)
    np.random.default_rng(int.from_bytes(digest[:4], "little")).shuffle(green)
    colours = green.astype(np.float64)
    return Keying(0, evidence=lambda ngrams: colours[ngrams[:, 0]])


VARIANTS = {
    "kgw": Variant(
        _kgw,
        {"gamma": 0.5, "context_width": 1, "seeding": "time", "window": "left"},
        seedings=("time", "additive", "skip", "min"),
    ),
    "sweet": Variant(_key_times_product, {"gamma": 0.5, "context_width": 1, "entropy_threshold": 0.9}),
    "unigram": Variant(_unigram, {"gamma": 0.5}),
    "exp": Variant(_key_times_product, {"context_width": 4}),
    "synthid": transformers.VARIANTS["synthid"],
}
