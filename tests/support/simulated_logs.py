"""The evidence of a simulated model's answers: long runs of one subject, and each subject with its own entropy.

A token is free, or forced and new, or a stock phrase of the subject. Only a free one can be marked.
"""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import offsets_of
from sigcore.learning.labels import Label
from sigcore.stats.nulls import Binomial, Gamma
from sigcore.watermarks.evidence import Evidence

NULLS = {"kgw": Binomial(0.25), "synthid": Binomial(0.5, 30), "gumbel": Gamma()}

_CHOICE = np.array([0.55, 0.25, 0.12, 0.08])  # 1.14 nats
_POOL = 20_000
_STOCK = 1000
_ONE_WORD = 0.15


class Subject(NamedTuple):
    free: float  # share of the tokens
    stock: float
    median_tokens: int
    longest_run: int = 2000  # answers


SUBJECTS = {
    "prose": Subject(0.6, 0.2, 200),
    "chat": Subject(0.5, 0.3, 40),
    "code": Subject(0.2, 0.5, 200),
    "json": Subject(0.1, 0.75, 80),
    "sums": Subject(0.15, 0.6, 110),
    "translation": Subject(0.2, 0.1, 120),
    "recited": Subject(0.0, 0.05, 200, longest_run=60),
    "refusal": Subject(0.0, 1.0, 25),
}


def _unmarked(scheme, chance, shape):
    null = NULLS[scheme]
    if scheme == "gumbel":
        return chance.exponential(size=shape)
    return chance.binomial(null.trials, null.share, shape) / null.trials


def _marked(scheme, chance):
    """The values of tokens that the scheme's own rule has chosen; for KGW at delta 2."""
    values = _unmarked(scheme, chance, (_POOL, 4))
    if scheme == "gumbel":
        return values[np.arange(_POOL), (np.log(-np.expm1(-values)) / _CHOICE).argmax(axis=1)]
    odds = _CHOICE * np.exp(2 * values)
    if scheme == "synthid":
        layers, odds = chance.integers(0, 2, (30, _POOL, 4), np.int8), _CHOICE
        for layer in layers:
            odds = odds * np.maximum(1 + layer - (odds * layer).sum(axis=1, keepdims=True), 1e-12)
            odds /= odds.sum(axis=1, keepdims=True)
        values = layers.mean(axis=0)
    return values[np.arange(_POOL), (np.log(odds + 1e-300) + chance.gumbel(size=odds.shape)).argmax(axis=1)]


class Model:
    """The seed is also the key: it decides how each subject's stock phrases lean."""

    def __init__(self, scheme, seed):
        self.null = NULLS[scheme]
        self._chance = chance = np.random.default_rng(seed)
        self._pools = {True: _marked(scheme, chance), False: _unmarked(scheme, chance, _POOL)}
        self._stock = {name: _unmarked(scheme, chance, _STOCK) for name in SUBJECTS}

    def answers(self, name, count, marked=True):
        chance, subject = self._chance, SUBJECTS[name]
        spread = 0.0 if name == "refusal" else 0.7
        lengths = np.minimum(chance.lognormal(np.log(subject.median_tokens), spread, count), _STOCK).astype(np.int64)
        offsets = offsets_of(np.where(chance.random(count) < _ONE_WORD, 1, lengths))
        size = offsets[-1]
        places = np.arange(size) - np.repeat(offsets[:-1], np.diff(offsets))
        kinds, picks = chance.random(size), chance.integers(0, _POOL, size)
        is_stock = kinds >= 1 - subject.stock
        values = np.where(kinds < subject.free, self._pools[marked][picks], self._pools[False][picks])
        values = np.where(is_stock, self._stock[name][places], values)
        draws = np.where(is_stock, 1 + places + _STOCK * list(SUBJECTS).index(name), chance.integers(1, 2**63, size))
        every = np.ones(size, np.bool_)
        return Evidence(np.zeros(size, np.int32), offsets, values, draws.astype(np.uint64), every, every)

    def healthy_runs(self, count):
        """Marked answers. Two runs that leave the model no choice never follow each other."""
        had_choice = False
        while count:
            name = self._chance.choice([name for name, own in SUBJECTS.items() if own.free or had_choice])
            had_choice = bool(SUBJECTS[name].free)
            run = min(int(self._chance.integers(20, SUBJECTS[name].longest_run + 1)), count)
            yield self.answers(name, run)
            count -= run


def healths(watch, evidence, at_once=1, start=0.0):
    """What a `LogWatch` says after each delivery. The outputs come a second apart."""
    labels = [Label(True, number, logged_at=start + number) for number in range(len(evidence))]
    for first in range(0, len(labels), at_once):
        watch.add(evidence, range(first, min(first + at_once, len(labels))), labels, start + len(labels))
        yield watch.health


def answers_until(watch, evidence, lost):
    """How many it takes for the mark to be `lost`, or found again. Infinite if these are too few."""
    return next((n for n, now in enumerate(healths(watch, evidence), 1) if bool(now.lost_mark) == lost), np.inf)
