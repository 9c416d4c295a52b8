"""A fair sample of the judged texts, which costs next to nothing for a text that it passes over."""

import math
import random
import threading
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Hashes, Ints, Tokens, offsets_of
from sigcore.watermarks.evidence import Evidence

LONGEST = 4096  # tokens that are kept of a text


class Unvalued(NamedTuple):
    """A copy of one text's evidence, without the values that the key gave it."""

    tokens: Tokens
    draws: Hashes
    counted: Bools
    unique: Bools

    @classmethod
    def of(cls, evidence: Evidence, text: int) -> Self:
        start = evidence.offsets.item(text)
        own = slice(start, min(evidence.offsets.item(text + 1), start + LONGEST))
        return cls(
            tokens=evidence.tokens[own].copy(),
            draws=evidence.draws[own].copy(),
            counted=evidence.counted[own].copy(),
            unique=evidence.unique[own].copy(),
        )


def joined(texts: Sequence[Unvalued]) -> Evidence:
    """With values of 0."""
    tokens, draws, counted, unique = map(np.concatenate, zip(*texts, strict=True))
    offsets = offsets_of([len(text.tokens) for text in texts])
    return Evidence(tokens, offsets, np.zeros(len(tokens)), draws, counted, unique)


class Reservoir:
    """Every text since the last `drain` is as likely to be in it as any other (Li's Algorithm L). For any thread."""

    def __init__(self, size: int, chance: random.Random) -> None:
        self._size = size
        self._chance = chance
        self._lock = threading.Lock()
        self._empty()

    def __len__(self) -> int:
        return len(self._texts)

    def add(self, evidence: Evidence, texts: Ints) -> None:
        with self._lock:
            entering = {}
            while self._to_skip < len(texts):
                entering[self._next_slot()] = texts.item(self._to_skip)
                self._to_skip += 1 + self._next_gap()
            self._to_skip -= len(texts)
            for slot, text in entering.items():
                self._texts[slot] = Unvalued.of(evidence, text)

    def drain(self) -> list[Unvalued]:
        """In random order, so that any first part is a fair sample too."""
        with self._lock:
            texts = list(self._texts.values())
            self._chance.shuffle(texts)
            self._empty()
        return texts

    def _empty(self) -> None:
        self._texts: dict[int, Unvalued] = {}
        self._filled = 0
        self._to_skip = 0
        self._entry_chance = 1.0

    def _next_slot(self) -> int:
        if self._filled == self._size:
            return self._chance.randrange(self._size)
        self._filled += 1
        return self._filled - 1

    def _next_gap(self) -> int:
        if self._filled < self._size:
            return 0
        self._entry_chance *= math.exp(-self._chance.expovariate(self._size))
        return int(self._chance.expovariate(-math.log1p(-self._entry_chance)))
