"""From a false-positive budget, and a calibration if there is one, to the numbers that decide."""

import math

import numpy as np
from scipy import special

from sigcore.base.arrays import Floats
from sigcore.calibration.measurement import LengthClass, Measurement
from sigcore.recognition.policy import gate_for
from sigcore.stats.nulls import Null

# For all keys but this many deviations' worth, no kind of text is flagged at over this multiple of the budget.
_PROMISES = ((2.58, 3.0), (3.75, 10.0))
_PROMISES_ON_A_GUESS = ((2.75, 3.0),)  # at the overlap, which needs some room for error and cannot bear the second
_MIN_ALLOWANCE = 0.02  # for what no estimate foresees. By experiment: without it, rates sit right at the budget.

# This part more than the budget's share of the natural texts may pass by luck. Texts that hardly overlap say next to
# nothing of each other's scores, so more of them may. A large share allows only the root of its growth.
_LUCK, _LUCK_WITHOUT_LEAN = 0.25, 0.6
_OVERLAP_WITHOUT_LEAN = 0.01
_LARGE_SHARE = 10  # texts

# A plain sum, as in a stretch, is allowed a lean of this many deviations per token, more where colours have no
# context, and up to half less for a familiar text. By experiment: more costs recall.
_LEAN, _LEAN_WITHOUT_CONTEXT, _MOST_FAMILIAR = 0.016, 0.036, 0.5
_MIN_PLAIN_ALLOWANCE, _MAX_ALLOWANCE = 0.1, 1.2
_WINDOW_LEAN_IN_WIDE_CONTEXT = 0.008  # contexts of several tokens seldom recur from text to text
_MOST_GROWTH = 4  # of a measured lean, past the longest length at which it was measured

# The least gate for a list of n-grams at a budget of 1%, its rise for each tenth of that, and its margin over the
# calibration texts. By experiment: a lower gate recognises heavier edits, and more texts by chance.
_LIST_GATE, _LIST_GATE_STEP = 10, 2
_GATE_MARGIN = 1.25

_SIGNATURE_SHARE = 0.05  # of the budget is left for chance matches with a signature
CONFIDENCE = 0.9  # of the bounds on the natural scores' mean and deviation; it trades recall
_IMPLAUSIBLE = 0.9  # a natural text this far above the threshold is taken for a wrong label...
_MAX_WRONG_LABELS = 0.02  # ...as long as such texts are no more than this share


class Thresholds:
    """The score that a text needs, by its number of scored tokens, and the gates.

    A text is given a source when its support reaches `gate`. A list of n-grams is applied to a
    text that shares `list_gate` of them with one of its passages.
    """

    def __init__(self, budget: float, null: Null, context: int, measured: Measurement | None, bag_size: int) -> None:
        self._null = null
        self._lean = _LEAN if context else _LEAN_WITHOUT_CONTEXT
        self._window_lean = _WINDOW_LEAN_IN_WIDE_CONTEXT if context > 1 else self._lean
        self._z = float(-special.ndtri(budget * (1 - _SIGNATURE_SHARE)))
        promises = _PROMISES if measured else _PROMISES_ON_A_GUESS
        self._promises = [(keys, float(-special.ndtri(min(factor * budget, 0.5)))) for keys, factor in promises]
        self._classes = sorted(measured.lengths, key=lambda found: found.scored) if measured else []
        self._limits = [self._limit(found) for found in self._classes]
        self.lowest, self.shift = self._z + _MIN_ALLOWANCE, 0.0
        stricter = max(math.log10(0.01 / budget) - 1e-9, 0)
        self.gate = gate_for(budget, bag_size, (), 0)
        self.list_gate = _LIST_GATE + math.ceil(_LIST_GATE_STEP * stricter)
        if measured:
            self.shift = self._conformal_shift(measured, budget)
            self.gate = gate_for(budget, bag_size, measured.chance_supports, measured.texts)
            self.list_gate = max(self.list_gate, math.ceil(_GATE_MARGIN * measured.most_shared) + 1)

    def _half_step(self, scored: Floats) -> Floats:
        return np.asarray(self._null.step / 2 / np.sqrt(self._null.variance * np.maximum(scored, 1)))

    def allowance(self, scored: Floats, familiar: Floats | float = 0.0) -> Floats:
        """What a plain sum needs above the normal quantile, for the key's lean or for the coarseness of a short one."""
        lean = self._lean * (1 - np.minimum(familiar, _MOST_FAMILIAR))
        for_lean = np.clip(lean * np.sqrt(scored), _MIN_PLAIN_ALLOWANCE, _MAX_ALLOWANCE)
        return np.asarray(np.maximum(for_lean, self._half_step(scored)))

    def window_allowance(self, scored: Floats) -> Floats:
        """It has no floor, since windows that overlap already pay for more tests than they make."""
        lean = np.minimum(self._window_lean * np.sqrt(scored), _MAX_ALLOWANCE)
        if self._classes:
            longest = self._classes[-1]
            growth = np.minimum(np.sqrt(scored / max(longest.scored, 1)), _MOST_GROWTH)
            lean = np.maximum(lean, longest.mean * growth)
        return np.asarray(np.maximum(lean, self._half_step(scored)))

    def for_plain_sum(self, scored: Floats) -> Floats:
        return self._z + self.allowance(scored) + self.shift

    def for_copies(self, first: Floats) -> Floats:
        """Given the first test's thresholds. The gate keeps natural texts from a retest, so lean is no matter."""
        return np.minimum(first, self.lowest)

    def at(self, scored: Floats, overlap: Floats) -> Floats:
        threshold = self._allowing_for_lean(scored, overlap)
        if self._classes:
            known = np.array([found.scored for found in self._classes])
            limit = np.interp(np.log1p(scored), np.log1p(known), self._limits)
            # Past the longest class the measured lean goes on growing with the root of the length.
            growth = np.clip(np.sqrt(scored / max(known[-1], 1)) - 1, 0, _MOST_GROWTH - 1)
            threshold = np.maximum(threshold, limit + max(self._classes[-1].mean, 0) * growth)
        return threshold + self.shift

    def _allowing_for_lean(self, scored: Floats, overlap: Floats) -> Floats:
        """The key's lean has the variance `overlap`, and leaves the texts' scores the rest around it."""
        threshold = self._z + np.maximum(self._half_step(scored), _MIN_ALLOWANCE)
        for over_keys, over_texts in self._promises:
            promised = over_keys * np.sqrt(overlap) + over_texts * np.sqrt(np.maximum(1 - overlap, 0))
            threshold = np.maximum(threshold, promised)
        return threshold

    def _limit(self, found: LengthClass) -> float:
        """z deviations above the mean. The deviation is 1 unless shown to be larger."""
        freedom = found.texts - 1
        deviation = found.deviation * math.sqrt(freedom / special.chdtri(freedom, 1 - CONFIDENCE))
        return float(self._mean(found) + self._z * max(deviation, 1))

    def _mean(self, found: LengthClass) -> float:
        """Centred scores are expected to have a mean of 0, so the measured one needs no margin."""
        return found.mean

    def _passing_by_luck(self, share: float, overlaps: Floats) -> float:
        luck = _LUCK_WITHOUT_LEAN if np.median(overlaps) < _OVERLAP_WITHOUT_LEAN else _LUCK
        return share + luck * min(share, math.sqrt(_LARGE_SHARE * share))

    def _conformal_shift(self, measured: Measurement, budget: float) -> float:
        """Raise the curve past the r-th highest of n natural texts: a further one passes with chance r / (n + 1).

        That is done only if too many pass. The r-th highest score is noisy, and following it would cost recall.
        """
        if not measured.top:
            return 0.0
        scores, counts, overlaps = np.array(measured.top).T
        excess = np.sort(scores - self.at(counts, overlaps))[::-1]
        ranks = int(budget * (measured.texts + 1))
        if ranks > 1 and (excess >= 0).sum() <= self._passing_by_luck(budget * measured.texts, overlaps):
            return 0.0
        rank = max(ranks - (ranks > 2), 1)  # one is left for the gate, unless the highest score alone would then decide
        # Texts that stand far above the curve are set aside. Raising it brings a heavy tail back within reach.
        shift, wrong = 0.0, -1
        while wrong != (wrong := int((excess > shift + _IMPLAUSIBLE).sum())):
            set_aside = wrong if wrong <= _MAX_WRONG_LABELS * measured.texts else 0
            shift = max(float(excess[min(set_aside + rank, len(excess)) - 1]) + 1e-3, shift)
        return shift
