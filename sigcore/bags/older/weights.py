"""The first test and the thresholds of a calibration in format 1, in force until the bag is calibrated again.

The test gave less weight to the n-grams that natural text makes common or predictable. Its constants cannot change,
since the stored scores were measured with them.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import msgspec
import numpy as np
from scipy import special

from sigcore.base.arrays import Bools, Floats, Hashes, Ints, Tokens, kernel
from sigcore.base.ngrams import ngram_hashes
from sigcore.base.packing import unpack
from sigcore.calibration.calibration import Calibration
from sigcore.calibration.first_test import Scores
from sigcore.calibration.measurement import LengthClass, Measurement
from sigcore.calibration.thresholds import CONFIDENCE, Thresholds
from sigcore.calibration.weighing import Weighing
from sigcore.errors import BagError
from sigcore.stats.nulls import Null
from sigcore.storage.blob import Blob, BlobOf, blob_named
from sigcore.watermarks.evidence import Evidence, totals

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

    blob: Blob = field(repr=False)

    @cached_property
    def table(self) -> tuple[int, Hashes, Floats]:
        """The order, and a direct-mapped table. Of two n-grams that want one slot the more common gets it."""
        stored = unpack(self.blob.data, _Stored, "the table of weights")
        if stored.order not in (1, 2) or len(stored.hashes) % 8 or len(stored.hashes) != 2 * len(stored.weights):
            raise BagError("the table of weights is corrupt: its sizes do not add up")
        hashes, given = np.frombuffer(stored.hashes, "<u8"), np.frombuffer(stored.weights, "<f4")
        if not ((given >= 0) & (given <= 1)).all():
            raise BagError("the table of weights is corrupt: a weight is not between 0 and 1")
        taken, winners = np.unique(hashes >> np.uint64(48), return_index=True)
        slots, weights = np.zeros(1 << 16, np.uint64), np.ones(1 << 16)
        slots[taken], weights[taken] = hashes[winners], given[winners]
        return stored.order, slots, weights


class WeightedTest:
    def __init__(self, null: Null, weights: Weights | None) -> None:
        self._null, self._weights = null, weights

    def scores(self, texts: Evidence) -> Scores:
        """In the place of `overlap` stands the share of a text's n-grams that the weights know."""
        per_token = np.ones(len(texts.tokens))
        if self._weights:
            order, slots, table = self._weights.table
            per_token = _look_up(ngram_hashes(texts.tokens, texts.offsets, order), slots, table)
        weighted, powers = _weighted_sums(texts.tokens, texts.offsets, texts.values, texts.unique, per_token)
        _, count = totals(texts.values, texts.unique, texts.offsets)
        z = np.where(count > 0, self._null.weighted_z(weighted, powers), 0.0)
        return Scores(z, count, powers[:, 3] / np.maximum(count, 1), np.zeros(len(texts), np.bool_))


class WeightedThresholds(Thresholds):
    def for_copies(self, first: Floats) -> Floats:
        return first

    def _allowing_for_lean(self, scored: Floats, overlap: Floats) -> Floats:
        return self._z + self.allowance(scored, familiar=overlap)

    def _passing_by_luck(self, share: float, overlaps: Floats) -> float:
        return 0.0

    def _mean(self, found: LengthClass) -> float:
        """These scores are not centred, so this is an upper bound on their mean."""
        margin = special.stdtrit(found.texts - 1, CONFIDENCE) * found.deviation / math.sqrt(found.texts)
        return float(found.mean + margin)


@dataclass(frozen=True, eq=False)
class _WeightedCalibration(Calibration):
    FORMAT: ClassVar[int] = 1

    weights: Weights | None = None

    @property
    def table(self) -> Blob | None:
        return self.weights.blob if self.weights else None

    def check(self) -> None:
        _ = self.weights and self.weights.table

    def first_test(self, null: Null, context: int, weighing: Weighing) -> WeightedTest:
        return WeightedTest(null, self.weights)

    def thresholds(self, budget: float, null: Null, context: int, bag_size: int) -> Thresholds:
        return WeightedThresholds(budget, null, context, self.measurement, bag_size)


def weighted_calibration(measurement: Measurement, table: str | None, blob_of: BlobOf) -> Calibration:
    return _WeightedCalibration(measurement, None, weights=Weights(blob_named(table, blob_of)) if table else None)
