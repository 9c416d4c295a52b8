"""lm-watermarking, the reference code of Kirchenbauer et al. (2023, 2024)."""

import re
from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from sigcore.base.arrays import Hashes, Ints
from sigcore.errors import ConfigError, nearest
from sigcore.watermarks.rng.devices import Cpu
from sigcore.watermarks.toolkits.keying import Keying, Variant, reduced, reduced_product, wrapped_key
from sigcore.watermarks.toolkits.transformers import TABLE_SIZE
from sigcore.watermarks.watermark import Watermark

_NAMED = {
    "simple_1": "ff-additive_prf-1-False",
    "lefthash": "ff-additive_prf-1-False",
    "selfhash": "ff-anchored_minhash_prf-4-True",
    "algorithm-3": "ff-anchored_minhash_prf-4-True",
    "minhash": "ff-minhash_prf-4-False",
    "skipgram": "ff-skipgram_prf-5-False",
}


@cache
def _table() -> Ints:
    return Cpu().permutation(2971215073, TABLE_SIZE) + 1  # made on the CPU wherever the model runs


def _hash(numbers: Ints) -> Ints:
    return _table()[numbers % TABLE_SIZE]


def _noncommutative(context: Ints, key: np.int64) -> Ints:
    state = np.full(len(context), key)
    for column in context.T:
        state = state * _hash(state * column) % 2**32
    return state


def _least_pair_product(context: Ints, key: np.int64) -> Ints:
    return np.asarray(np.min([a * b for a, b in combinations(_hash(key * context).T, 2)], axis=0))


# These multiply by the key in Python's unbounded integers; the others wrap around in int64.
_BEFORE_KEY: dict[str, Callable[[Ints], Ints]] = {
    "multiplicative_prf": lambda context: context.prod(axis=1),
    "additive_prf": lambda context: context.sum(axis=1),
    "minfunc_prf": lambda context: context.min(axis=1),
}
_WRAPPING: dict[str, Callable[[Ints, np.int64], Ints]] = {
    "simple_skip_prf": lambda context, key: _hash(key * context[:, ::2]).prod(axis=1),
    "skipgram_prf": lambda context, key: _hash(key * context[:, 0]),
    "anchored_skipgram_prf": lambda context, key: _hash(key * context[:, 0]) * _hash(key * context[:, -1]),
    "minhash_prf": lambda context, key: _hash(key * context).min(axis=1),
    "anchored_minhash_prf": lambda context, key: (key * _hash(context) * _hash(context[:, -1:])).min(axis=1),
    "minskipgram_prf": _least_pair_product,
    "noncomm_prf": _noncommutative,
    "position_prf": lambda context, key: (key * context * np.arange(1, context.shape[1] + 1)).sum(axis=1),
}


def _parse(seeding: str) -> tuple[str, int, bool]:
    parts = re.fullmatch(r"ff-(\w+)-([1-9]\d?)-(True|False)", _NAMED.get(seeding, seeding))
    if not parts:  # not echoed: the toolkit lets the name end in the key
        raise ConfigError(
            f"seeding must be ff-<prf>-<width>-<True|False>, with the key given in `key` alone, "
            f"or a named scheme; {nearest(seeding, _NAMED)}"
        )
    if parts[1] not in _BEFORE_KEY and parts[1] not in _WRAPPING:
        raise ConfigError(f"seeding names the unknown prf {parts[1]!r}; {nearest(parts[1], _BEFORE_KEY | _WRAPPING)}")
    if parts[1] == "minskipgram_prf" and parts[2] == "1":
        raise ConfigError("seeding: minskipgram_prf needs a width of at least 2")
    return parts[1], int(parts[2]), parts[3] == "True"


def _kgw(watermark: Watermark) -> Keying:
    prf, width, self_salt = _parse(watermark.seeding)
    if watermark.context_width not in (0, width):
        raise ConfigError(f"context_width = {watermark.context_width} conflicts with seeding, whose width is {width}")

    def seeds(ngrams: Ints) -> Hashes:
        context = ngrams[:, :width]
        if prf in _BEFORE_KEY:
            return reduced_product(watermark.key, _BEFORE_KEY[prf](context))
        return reduced(_WRAPPING[prf](context, wrapped_key(watermark.key)))

    return Keying(width - self_salt, seeds, by_previous_token=width == 1 and not self_salt)


VARIANTS = {
    "kgw": Variant(_kgw, {"gamma": 0.25, "seeding": "selfhash", "context_width": 0, "ignore_repeated_ngrams": True}),
}
