"""Colour-blind token weights.

A predictable token carries little watermark, and an n-gram common to many texts has the same colour in all of them,
which makes every text lean alike. Both get less weight. The weights never see the key, so the null distribution holds.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, Tokens, kernel
from sigcore.base.ngrams import NO_NGRAM, first_occurrences, ngram_hashes
from sigcore.base.packing import blob_id, pack, unpack
from sigcore.errors import BagError
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

_MIN_TEXTS = 3  # an n-gram in fewer texts says little about others
_MAX_NGRAMS = 1 << 15  # half of the slots of a table that stays in the CPU's cache
# Both by experiment: weighing such tokens less takes out more lean, and also more of the watermark.
_COMMONNESS = 3.0  # an n-gram that is in every text keeps 1 / (1 + this) of its weight
_SEEN_BEFORE = 0.8  # for a token that the same text has already used


class _Stored(msgspec.Struct):
    order: int
    hashes: bytes
    weights: bytes


@kernel
def _weighted_sums(
    tokens: Tokens, offsets: Ints, values: Floats, chosen: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    sums, powers = np.zeros(len(offsets) - 1), np.zeros((len(offsets) - 1, 4))
    last_text = np.full(1 << 16, -1, np.int32)  # ids that share their low 16 bits pass for one token, which is harmless
    for text in range(len(sums)):
        total = first = second = third = known = 0.0
        for i in range(np.uint64(offsets[text]), np.uint64(offsets[text + 1])):
            slot = np.uint16(tokens[i])
            weight = weights[i] * chosen[i] * (1.0 - (1.0 - _SEEN_BEFORE) * (last_text[slot] == text))
            last_text[slot] = text
            total += weight * values[i]
            first += weight
            second += weight * weight
            third += weight * weight * weight
            known += chosen[i] & (weights[i] < 1)
        sums[text], powers[text] = total, (first, second, third, known)
    return sums, powers


@kernel
def _look_up(ngrams: Hashes, slots: Hashes, weights: Floats) -> Floats:
    found = np.empty(len(ngrams))
    for i in range(len(ngrams)):
        slot = ngrams[i] >> np.uint64(48)
        found[i] = 1.0 + (weights[slot] - 1.0) * (slots[slot] == ngrams[i])
    return found


@dataclass(frozen=True, eq=False)
class Weights:
    """Weights of the n-grams that natural text uses often. All others weigh 1."""

    blob: bytes = field(repr=False)

    @cached_property
    def blob_name(self) -> str:
        return blob_id(self.blob)

    @classmethod
    def fit(cls, natural: Evidence, order: int) -> Self:
        """`order` is 1 where a token's colour has no context, else 2."""
        ngrams = ngram_hashes(natural.tokens, natural.offsets, order)
        positions = np.flatnonzero(ngrams != NO_NGRAM)
        hashes, first, which, uses = np.unique(
            ngrams[positions], return_index=True, return_inverse=True, return_counts=True
        )
        once_per_text = first_occurrences(ngrams, ngrams != NO_NGRAM, natural.offsets, 0)[positions]
        texts = np.bincount(which[once_per_text], minlength=len(hashes))
        chance = np.zeros(len(hashes))
        if order > 1:
            _, token_of, token_uses = np.unique(natural.tokens, return_inverse=True, return_counts=True)
            chance = uses / (token_uses[token_of[positions[first] - 1]] + 1)
        weights = (1 - chance) / (1 + _COMMONNESS * texts / max(len(natural), 1))
        common = np.flatnonzero(texts >= _MIN_TEXTS)
        kept = common[np.argsort(-texts[common], kind="stable")[:_MAX_NGRAMS]]
        return cls(pack(_Stored(order, hashes[kept].astype("<u8").tobytes(), weights[kept].astype("<f4").tobytes())))

    @cached_property
    def table(self) -> tuple[int, Hashes, Floats]:
        """The order, and a direct-mapped table. Of two n-grams that want one slot the more common gets it."""
        stored = unpack(self.blob, _Stored, "the table of weights")
        if stored.order not in (1, 2) or len(stored.hashes) % 8 or len(stored.hashes) != 2 * len(stored.weights):
            raise BagError("the table of weights is corrupt: its sizes do not add up")
        hashes, given = np.frombuffer(stored.hashes, "<u8"), np.frombuffer(stored.weights, "<f4")
        if not ((given >= 0) & (given <= 1)).all():
            raise BagError("the table of weights is corrupt: a weight is not between 0 and 1")
        taken, winners = np.unique(hashes >> np.uint64(48), return_index=True)
        slots, weights = np.zeros(1 << 16, np.uint64), np.ones(1 << 16)
        slots[taken], weights[taken] = hashes[winners], given[winners]
        return stored.order, slots, weights


class Scores(NamedTuple):
    """Per text, over its unique evidence."""

    z: Floats  # weighted
    total: Floats  # not weighted
    unique: Floats
    familiar: Floats  # the share of its n-grams that the weights know


def first_scores(evidence: Evidence, weights: Weights | None, null: Null) -> Scores:
    if weights is None:
        per_token = np.ones(len(evidence.tokens))
    else:
        order, slots, table = weights.table
        per_token = _look_up(ngram_hashes(evidence.tokens, evidence.offsets, order), slots, table)
    weighted, powers = _weighted_sums(evidence.tokens, evidence.offsets, evidence.values, evidence.unique, per_token)
    total, count = totals(evidence.values, evidence.unique, evidence.offsets)
    z = np.where(count > 0, null.weighted_z(weighted, powers), 0.0)
    return Scores(z, total, count, powers[:, 3] / np.maximum(count, 1))
