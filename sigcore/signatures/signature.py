"""A signature: the n-grams whose tokens are dropped before a text is tested again."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import msgspec
import numpy as np

from sigcore.base.arrays import Hashes, Ints, Tokens, offsets_of
from sigcore.base.ngrams import ngram_hashes
from sigcore.base.packing import blob_id, pack, unpack
from sigcore.errors import BagError


class SolveReport(msgspec.Struct, frozen=True, kw_only=True):
    """How a signature was learned."""

    texts: int
    objective: int  # texts that meet the program's condition
    bound: int  # no choice of n-grams makes more texts meet it
    status: str  # optimal | within_gap | time_limit
    seconds: float
    expected_gain: float = 0.0  # what it should add to the z-score of a fresh text like those it was learned from

    @property
    def gap(self) -> float:
        return (self.bound - self.objective) / max(self.bound, 1)


class _Stored(msgspec.Struct):
    order: int
    passage_sizes: bytes
    ngrams: bytes


@dataclass(frozen=True)
class Signature:
    """N-grams, grouped by the passage of training text that each came from. In paper mode there is one group."""

    blob: bytes = field(repr=False)
    report: SolveReport
    created: float = 0.0

    @classmethod
    def of(cls, ngrams: Tokens, passage_sizes: Ints, report: SolveReport) -> Self:
        stored = _Stored(ngrams.shape[1], passage_sizes.astype("<u4").tobytes(), ngrams.astype("<i4").tobytes())
        return cls(pack(stored), report)

    @cached_property
    def id(self) -> str:
        return blob_id(self.blob)

    def unpacked(self) -> tuple[Tokens, Ints]:
        """One row per n-gram, and the offsets between passages."""
        stored = unpack(self.blob, _Stored, f"signature {self.id}")
        if 1 <= stored.order <= 8 and len(stored.passage_sizes) % 4 == 0:
            offsets = offsets_of(np.frombuffer(stored.passage_sizes, "<u4"))
            if len(stored.ngrams) == 4 * stored.order * offsets[-1]:
                return np.frombuffer(stored.ngrams, "<i4").astype(np.int32).reshape(-1, stored.order), offsets
        raise BagError(f"signature {self.id} is corrupt: its sizes do not add up")

    @cached_property
    def hashed(self) -> tuple[int, Hashes, Ints]:
        """The order, each n-gram's hash, and the offsets between passages."""
        ngrams, offsets = self.unpacked()
        order = ngrams.shape[1]
        return (
            order,
            ngram_hashes(ngrams.ravel(), np.array([0, ngrams.size]), order)[order - 1 :: order].copy(),
            offsets,
        )
