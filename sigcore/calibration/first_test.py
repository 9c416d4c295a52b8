"""The test that every text gets first: its centred score, and how far one key may make texts like it lean.

One key gives the common n-grams of a kind of text their colours for good, so all texts of the kind lean the same way.
Over keys that lean has a variance equal to the texts' *overlap*, the mean cosine between their coefficients. The
overlap does not depend on the key, and is estimated here for each text.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Ints
from sigcore.calibration.centring import ChanceTable, known_shares, sums_over_pairs, sums_over_tokens, uncentred_sums
from sigcore.calibration.expectations import NO_TABLE, Expectations, Kind, Recurrence, misfits
from sigcore.calibration.weighing import Weighing
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals


class _Overlaps(NamedTuple):
    """All by experiment, on some thirty kinds of text. Larger values hold the budget for more keys, and cost recall."""

    worst: float  # of any kind but the most rigid templates
    uncalibrated: float  # of prose and code of 200 tokens
    draws: float  # distinct ones in such a text
    monotony: float  # what is added to that for a text made of very few tokens, such as digits or bytes


# By the width of a colour's context: none, one token, more.
_OVERLAPS = (_Overlaps(0.75, 0.17, 120, 1.0), _Overlaps(0.45, 0.08, 180, 0.5), _Overlaps(0.25, 0.02, 190, 0.2))
_PROSE_VARIETY = 1.3, 0.82  # prose has at least 1.3 * n^0.82 distinct tokens in n distinct pairs
_GROWTH = 0.7  # the odds of the overlap grow as this power of a text's distinct draws
_GROWTH_OF_REST = 1.8  # the same for what centring leaves of it, where colours have no context
_UNKNOWN_BELOW = 0.55  # share of a kind's usual known pairs at which a text is no longer taken for one of it
_NEW_PAIRS_LENIENCY = 3  # a power. With a context, a text that only uses more new pairs than its kind leans little.
# Multiples of its kind's usual misfit between which doubt about a text grows from none to full. Colours without a
# context feel any change in the frequencies of tokens; others only a gross one.
_MISFITS_WITHOUT_CONTEXT, _MISFITS = (1.3, 2.4), (1.9, 2.9)
_NOTED_DOUBT = 0.5
_WORST_OVER_GUESS = 3  # by experiment: no kind's overlap was over 2.4 times what its length and variety suggest
_WORST_OVER_LEAST = 20  # by experiment: with a wide context, the overlap of data or of a script over that of prose


class Scores(NamedTuple):
    """One entry per text."""

    z: Floats
    unique: Floats  # distinct draws
    overlap: Floats
    unfamiliar: Bools


def _at_length(overlap: Floats | float, draws: Floats, reference: Floats | float, growth: float = _GROWTH) -> Floats:
    odds = overlap / np.maximum(1 - np.asarray(overlap), 1e-3) * (draws / np.maximum(reference, 1)) ** growth
    return np.asarray(odds / (1 + odds))


def _nearest_kinds(texts: Evidence, repeats: Recurrence, described: list[Kind], by_pair: Bytes) -> tuple[Ints, Floats]:
    """The kind that knows most of each text's pairs, or -1; and the doubt that the text is of it, from 0 to 1."""
    shares = known_shares(repeats.pairs, repeats.new_pair, texts.offsets, by_pair)[:, : len(described)]
    kinds = shares.argmax(axis=1)
    usual = np.array([kind.known for kind in described])[kinds]
    doubt = np.clip((usual - shares.max(axis=1)) / np.maximum((1 - _UNKNOWN_BELOW) * usual, 1e-9), 0, 1)
    return np.where(doubt < 1, kinds, -1), doubt


class FirstTest:
    def __init__(self, null: Null, context: int, expectations: Expectations | None, weighing: Weighing) -> None:
        self._null = null
        self._context = context
        self._expectations = expectations
        self._weighing = weighing
        self._overlaps = _OVERLAPS[min(context, 2)]

    def scores(self, texts: Evidence) -> Scores:
        _, unique = totals(texts.values, texts.unique, texts.offsets)
        described, kinds_by_pair, table = self._expectations.table if self._expectations else ([], None, NO_TABLE)
        repeats, kinds, doubt = Recurrence.of(texts), np.full(len(texts), -1), np.ones(len(texts))
        if described and kinds_by_pair is not None:
            kinds, doubt = _nearest_kinds(texts, repeats, described, kinds_by_pair)
            doubt **= _NEW_PAIRS_LENIENCY if self._context else 1
        excess = texts.sharpest - self._null.mean
        if described or not self._context:
            by_token = sums_over_tokens(
                texts.tokens, texts.offsets, excess, repeats.new_pair, repeats.first, kinds, table
            )
        if not self._context:
            sums = by_token
        elif self._context == 1 and described:
            weights = self._weights(texts, repeats, kinds, table)
            sums = sums_over_pairs(texts.tokens, texts.offsets, excess, weights, repeats.first, kinds, table)
        else:
            sums = uncentred_sums(texts.offsets, excess, self._weights(texts, repeats, kinds, table))
        z = np.where(unique > 0, self._null.normal_score(sums[:, 0], sums[:, 1], sums[:, 2]), 0.0)
        if self._expectations is None:
            return Scores(z, unique, self._uncalibrated_overlap(texts, repeats, unique), np.zeros(len(texts), np.bool_))

        own = np.zeros(len(texts))
        if described:
            own = self._overlap_of_kind(described, kinds, unique)
            doubt = np.maximum(doubt, self._doubt_by_misfit(described, kinds, by_token))
        unknown = self._overlap_if_unknown(texts, repeats, unique, described)
        return Scores(z, unique, own + doubt * np.maximum(unknown - own, 0), doubt >= _NOTED_DOUBT)

    def _weights(self, texts: Evidence, repeats: Recurrence, kinds: Ints, table: ChanceTable) -> Floats:
        return self._weighing.weights(texts, repeats)

    def _doubt_by_misfit(self, described: list[Kind], kinds: Ints, by_token: Floats) -> Floats:
        usual = np.array([kind.misfit for kind in described])[kinds]
        low, high = _MISFITS if self._context else _MISFITS_WITHOUT_CONTEXT
        return np.asarray(np.clip((misfits(by_token) / np.maximum(usual, 1e-9) - low) / (high - low), 0, 1))

    def _overlap_of_kind(self, described: list[Kind], kinds: Ints, unique: Floats) -> Floats:
        """Centring takes out the lean of the kind itself, but not that of texts which only resemble it."""
        overlap, draws = np.array([(kind.overlap, kind.draws) for kind in described])[kinds].T
        if self._context > 1:  # where nothing is centred, so that a template keeps all its lean
            return _at_length(overlap, unique, draws)
        if self._context:
            return np.minimum(_at_length(overlap, unique, draws), self._overlaps.worst)
        # Without a context most of the overlap is in frequent tokens, where the misfit would show a difference.
        return np.minimum(_at_length(overlap**2, unique, draws, _GROWTH_OF_REST), self._overlaps.worst)

    def _overlap_if_unknown(
        self, texts: Evidence, repeats: Recurrence, unique: Floats, described: list[Kind]
    ) -> Floats:
        if not described:
            return np.full(len(texts), self._overlaps.worst)
        guess = self._uncalibrated_overlap(texts, repeats, unique)
        if self._context <= 1:
            return np.minimum(_WORST_OVER_GUESS * guess, self._overlaps.worst)
        # Some seedings use only one token of a wide context, and so lean far more. Any known kind shows that.
        least = min(described, key=lambda kind: kind.overlap)
        by_seeding = _WORST_OVER_LEAST * _at_length(least.overlap, unique, least.draws)
        return np.asarray(np.clip(by_seeding, guess, self._overlaps.worst))

    def _uncalibrated_overlap(self, texts: Evidence, repeats: Recurrence, unique: Floats) -> Floats:
        _, pairs = totals(texts.values, repeats.new_pair, texts.offsets)
        _, tokens = totals(texts.values, repeats.first == np.arange(len(repeats.first)), texts.offsets)
        known, variety = self._overlaps, tokens / (_PROSE_VARIETY[0] * np.maximum(pairs, 1) ** _PROSE_VARIETY[1])
        overlap = _at_length(known.uncalibrated, unique, known.draws) + known.monotony * np.maximum(1 - variety, 0)
        return np.asarray(np.minimum(overlap, known.worst))
