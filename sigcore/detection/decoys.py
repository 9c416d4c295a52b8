"""The first test's false-positive rate without labels: under any other key, all traffic is natural text.

A decoy stands for such a key. It gives each distinct draw a value from the scheme's null, at random.
"""

import random
from dataclasses import replace

import numpy as np

from sigcore.base.arrays import Hashes, offsets_of
from sigcore.base.ngrams import NO_NGRAM, first_positions, ngram_hashes
from sigcore.calibration.centring import NO_CONTEXT
from sigcore.calibration.other_keys import OtherKeys, short_draws
from sigcore.detection.decisions import Decisions, Ruling
from sigcore.detection.decoy_tally import FEWEST_TEXTS, DecoyTally
from sigcore.detection.engine import Engine
from sigcore.detection.rules import Rule
from sigcore.detection.text_sample import Reservoir, Unvalued, joined
from sigcore.watermarks.evidence import Evidence
from sigcore.watermarks.schemes.base import Scheme

_MOST_TEXTS = 512  # of a round
_MOST_TOKENS = 1 << 18  # of a round; enough for FEWEST_TEXTS of the longest
_DECOYS = 256  # of a round
_FEWEST_DECOYS = 32  # for a first tally, before its round has ended
_RENEWAL = 0.1  # the share of new texts that is worth another round
_TOKENS_A_STEP = 1 << 18
_DECOY_OVERHEAD = 20_000  # tokens that take as long as a decoy's thresholds


def _names_of_draws(texts: Evidence, context: int) -> Hashes:
    """Tokens with one name share their value under every key. Short contexts are named as a calibration names them."""
    if context == 0:
        return short_draws(np.full_like(texts.tokens, NO_CONTEXT), texts.tokens)
    ngrams = ngram_hashes(texts.tokens, texts.offsets, context + 1)
    if context == 1:
        return np.where(ngrams == NO_NGRAM, texts.draws, short_draws(np.roll(texts.tokens, 1), texts.tokens))
    return np.where(texts.draws == 0, ngrams, texts.draws)  # a toolkit may count a token that has no draw of its own


class _Round:
    """The same texts under one new decoy after another."""

    def __init__(self, texts: Evidence, rule: Rule, scheme: Scheme) -> None:
        context = scheme.keying.context
        self._texts = texts
        self._null = scheme.null
        self._other_keys = OtherKeys(rule.calibration, context) if rule.calibration else None
        names = _names_of_draws(texts, context)
        if self._other_keys:
            names = np.concatenate([names, self._other_keys.draws])
        self._first_of_name = first_positions(names, offsets_of([len(names)]))
        self._rulings: list[Ruling] = []

    @property
    def decoys(self) -> int:
        return len(self._rulings)

    def step(self, rule: Rule, chance: np.random.Generator) -> None:
        decoys = max(_TOKENS_A_STEP // (len(self._first_of_name) + _DECOY_OVERHEAD), 1)
        for _ in range(min(decoys, _DECOYS - self.decoys)):
            self._rulings.append(self._under_a_decoy(rule, chance))

    def tally(self) -> DecoyTally:
        flagged = np.array([ruling.flagged for ruling in self._rulings])
        scores = np.array([ruling.score for ruling in self._rulings])
        thresholds = np.array([ruling.threshold for ruling in self._rulings])
        sufficient = self._rulings[0].sufficient
        if sufficient.sum() < 2:
            return DecoyTally()
        return DecoyTally.of(flagged[:, sufficient], scores[:, sufficient], thresholds[:, sufficient])

    def _under_a_decoy(self, rule: Rule, chance: np.random.Generator) -> Ruling:
        values = self._null.sample(len(self._first_of_name), chance)[self._first_of_name]
        of_texts, of_expected = np.split(values, [len(self._texts.tokens)])
        calibration = self._other_keys.calibration(of_expected - self._null.mean, chance) if self._other_keys else None
        return rule.first_ruling(replace(self._texts, values=of_texts), calibration)


class Decoys:
    """Of one profile. `offer` and `tally` are for any thread, and `work` is for one at a time.

    Work goes in rounds. Each scores the latest texts under new decoys, and its tally replaces that of the last.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._chance = np.random.default_rng(seed)
        self._waiting = Reservoir(_MOST_TEXTS, random.Random(seed))
        self._recent: list[Unvalued] = []  # the newest first
        self._round: _Round | None = None
        self._standard: object = None  # what the last round's texts were held to
        self._tally = DecoyTally()

    @property
    def tally(self) -> DecoyTally:
        return self._tally

    def offer(self, decisions: Decisions) -> None:
        self._waiting.add(decisions.evidence, decisions.ruling.sufficient.nonzero()[0])

    def work(self, engine: Engine) -> bool:
        """One short step. Returns whether another would have anything to do."""
        rule = engine.rule
        if self._round:
            self._go_on(self._round, rule)
        elif self._is_due(rule):
            self._begin(rule, engine.scorer.scheme)
        return self._round is not None or self._is_due(rule)

    def _is_due(self, rule: Rule) -> bool:
        waiting = len(self._waiting)
        if waiting + len(self._recent) < FEWEST_TEXTS:
            return False
        return waiting >= _RENEWAL * len(self._recent) or _standard_of(rule) != self._standard

    def _begin(self, rule: Rule, scheme: Scheme) -> None:
        texts = (self._waiting.drain() + self._recent)[:_MOST_TEXTS]
        ends = np.cumsum([len(text.tokens) for text in texts])
        self._recent = texts[: np.searchsorted(ends, _MOST_TOKENS, side="right")]
        self._standard = _standard_of(rule)
        self._round = _Round(joined(self._recent), rule, scheme)

    def _go_on(self, current: _Round, rule: Rule) -> None:
        """A round keeps its calibration to the end, or a bag that changes often would let none finish."""
        current.step(rule, self._chance)
        if current.decoys == _DECOYS:
            self._tally = current.tally()
            self._round = None
        elif current.decoys >= _FEWEST_DECOYS and not self._tally.trials:
            self._tally = current.tally()


def _standard_of(rule: Rule) -> object:
    """It changes with the budget and with the natural texts, but not with the rest of a bag."""
    return rule.budget, rule.calibration and rule.calibration.measurement.top
