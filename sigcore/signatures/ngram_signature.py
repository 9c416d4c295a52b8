"""What paper mode learns: a list of n-grams, which is applied to every text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import msgspec
import numpy as np

from sigcore.base.arrays import Hashes, Ints, Tokens, offsets_of
from sigcore.base.ngrams import ngram_hashes
from sigcore.base.packing import pack, unpack
from sigcore.errors import BagError
from sigcore.log.ids import RecordId
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.storage.blob import Blob

_TOKENS_PER_NGRAM = 6  # indexed, one of these n-grams takes about as much memory as so many logged tokens


class _Stored(msgspec.Struct, omit_defaults=True):
    order: int
    passage_sizes: bytes
    ngrams: bytes
    records: list[str] = []
    digests: list[int] = []


@dataclass(frozen=True, eq=False, kw_only=True)
class NgramSignature(Signature):
    """Its n-grams may be divided into passages, which calibrated mode applies one by one."""

    packed: Blob = field(repr=False)

    @classmethod
    def of(cls, ngrams: Tokens, report: SolveReport, ids: Sequence[RecordId] = (), digests: Sequence[int] = ()) -> Self:
        """`ids` and `digests` are of the outputs that it was learned from."""
        sizes = np.array([len(ngrams)], "<u4").tobytes()
        stored = _Stored(ngrams.shape[1], sizes, ngrams.astype("<i4").tobytes(), list(map(str, ids)), list(digests))
        return cls(packed=Blob(pack(stored)), report=report)

    @property
    def blob(self) -> Blob:
        return self.packed

    def _stored(self) -> _Stored:
        return unpack(self.blob.data, _Stored, f"part {self.blob.name} of the bag")

    def unpacked(self) -> tuple[Tokens, Ints]:
        """One row per n-gram, and the offsets between passages."""
        stored = self._stored()
        if 1 <= stored.order <= 8 and len(stored.passage_sizes) % 4 == 0:
            offsets = offsets_of(np.frombuffer(stored.passage_sizes, "<u4"))
            if len(stored.ngrams) == 4 * stored.order * offsets[-1]:
                return np.frombuffer(stored.ngrams, "<i4").astype(np.int32).reshape(-1, stored.order), offsets
        raise BagError(f"part {self.blob.name} of the bag is corrupt: its sizes do not add up")

    @cached_property
    def hashed(self) -> tuple[int, Hashes, Ints]:
        """The order, each n-gram's hash, and the offsets between passages."""
        ngrams, offsets = self.unpacked()
        order = ngrams.shape[1]
        hashes = ngram_hashes(ngrams.ravel(), np.array([0, ngrams.size]), order)
        return order, hashes[order - 1 :: order].copy(), offsets

    @property
    def order(self) -> int:
        return self.hashed[0]

    @property
    def ngram_count(self) -> int:
        return len(self.hashed[1])

    @property
    def size(self) -> int:
        """What it counts for against a bag's capacity, in tokens."""
        return _TOKENS_PER_NGRAM * self.ngram_count

    def examples(self) -> Tokens:
        return self.unpacked()[0]

    @property
    def ids(self) -> list[str]:
        return self._stored().records

    @cached_property
    def digests(self) -> Hashes:
        return np.array(self._stored().digests, np.uint64)
