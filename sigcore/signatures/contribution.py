"""A signature's contribution: what dropping its n-grams adds to the z-score of texts that it was not learned from.

No verdict depends on it. While it lasts, the model still writes as it did when the signature was learned.
"""

from typing import Self

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Shorts, Words, kernel
from sigcore.log.fingerprints import BLANK, fingerprints_of
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import DROPPED
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals


@kernel
def _slot(table: Words, pair: int) -> int:
    slot = ((pair * 0x9E3779B1) >> 12) & (len(table) - 1)
    while table[slot] and table[slot] != pair:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _enter_pairs(fingerprints: Shorts, roles: Bytes, table: Words) -> None:
    for i in range(1, len(fingerprints)):
        if roles[i] == DROPPED and fingerprints[i - 1] != BLANK:
            pair = np.int64(fingerprints[i - 1]) << 16 | fingerprints[i]
            table[_slot(table, pair)] = pair


@kernel
def _covered(fingerprints: Shorts, table: Words, order: int) -> Bools:
    covered = np.zeros(len(fingerprints), np.bool_)
    for i in range(order, len(fingerprints)):
        if table[_slot(table, np.int64(fingerprints[i - 1]) << 16 | fingerprints[i])]:
            covered[i + 1 - order : i + 1] = True
    return covered


class Contribution:
    def __init__(self, table: NgramIndex | Words, order: int) -> None:
        self._table, self._order = table, order

    @classmethod
    def of_passages(cls, fingerprints: Shorts, roles: Bytes, order: int) -> Self:
        """Among a whole signature's, one fingerprint says nothing, so it must follow the same one as it did there."""
        table = np.zeros(1 << (4 * int((roles == DROPPED).sum())).bit_length(), np.uint32)
        _enter_pairs(fingerprints, roles, table)
        return cls(table, order)

    @classmethod
    def of_list(cls, signature: NgramSignature) -> Self:
        return cls(NgramIndex([signature]), signature.order)

    def to(self, texts: Evidence, null: Null) -> Floats:
        """For each text, from 0 to 1."""
        if isinstance(self._table, NgramIndex):
            dropped = self._table.match(texts).mask()
        else:
            dropped = _covered(fingerprints_of(texts.tokens, texts.offsets, self._order), self._table, self._order)
        before, after = (
            null.z(*totals(texts.values, kept, texts.offsets)) for kept in (texts.unique, texts.unique & ~dropped)
        )
        return np.clip(after - before, 0, 1)
