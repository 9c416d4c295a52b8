"""Labelled texts that a bag keeps whole: natural ones for calibration, and outputs until they are solved.

Their evidence would give the key away, so only their tokens are stored, and they are scored again when needed.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Tokens, Words
from sigcore.log.columns import chained, divides, holds_pairs, packed_pairs, spread, stored_offsets, unpacked_pairs
from sigcore.log.ids import PackedIds, RecordId
from sigcore.log.scored_texts import ScoredTexts
from sigcore.scoring.scorer import Scorer
from sigcore.storage.array_blob import ArrayBlob
from sigcore.storage.disks import Disk

_DRAWN = 1  # the token has evidence
_QUOTED = 2  # its n-gram must not be learned


class _Columns(NamedTuple):
    offsets: Words  # between texts, in tokens
    tokens: Tokens
    packed_flags: Bytes  # per token
    id_offsets: Words
    ids: Bytes
    prompted: Bytes
    logged_at: Floats
    digests: Hashes
    numbers: Words

    @property
    def flags(self) -> Bytes:
        return unpacked_pairs(self.packed_flags, len(self.tokens))


_TYPES = {
    "offsets": ["<u4"],
    "tokens": ["<u2", "<i4"],
    "packed_flags": ["|u1"],
    "id_offsets": ["<u4"],
    "ids": ["|u1"],
    "prompted": ["|u1"],
    "logged_at": ["<f8"],
    "digests": ["<u8"],
    "numbers": ["<u4"],
}


def _stored(columns: _Columns) -> ArrayBlob:
    is_narrow = columns.tokens.max(initial=0) < 1 << 16
    return ArrayBlob.of(columns._asdict() | {"tokens": columns.tokens.astype("<u2" if is_narrow else "<i4")})


class KeptTexts:
    def __init__(self, stored: ArrayBlob, scored: Sequence[ScoredTexts] = ()) -> None:
        """`scored` are the same texts, while they happen to be in memory."""
        self.stored = stored
        self._scored = scored

    @classmethod
    def of(cls, texts: ScoredTexts, numbers: Ints | None = None) -> Self:
        """`numbers` are those of outputs in their group."""
        evidence = texts.evidence
        flags = (evidence.draws != 0) * np.uint8(_DRAWN)
        if evidence.quoted is not None:
            flags |= evidence.quoted * np.uint8(_QUOTED)
        ids = PackedIds.of(texts.ids)
        columns = _Columns(
            offsets=evidence.offsets.astype(np.uint32),
            tokens=evidence.tokens,
            packed_flags=packed_pairs(flags),
            id_offsets=ids.offsets,
            ids=ids.content,
            prompted=texts.prompted,
            logged_at=texts.logged_at,
            digests=texts.digests,
            numbers=np.asarray(np.zeros(len(texts)) if numbers is None else numbers, np.uint32),
        )
        return cls(_stored(columns), [texts])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        own = [part._columns for part in parts]
        plain = {name: np.concatenate([getattr(columns, name) for columns in own]) for name in _Columns._fields}
        columns = _Columns(**plain)._replace(
            offsets=chained([columns.offsets for columns in own]),
            packed_flags=packed_pairs(np.concatenate([columns.flags for columns in own])),
            id_offsets=chained([columns.id_offsets for columns in own]),
        )
        in_memory = all(part._scored for part in parts)
        return cls(_stored(columns), [texts for part in parts for texts in part._scored] if in_memory else ())

    def __reduce__(self) -> tuple[type[Self], tuple[ArrayBlob]]:
        return type(self), (self.stored,)

    @cached_property
    def _columns(self) -> _Columns:
        columns = _Columns(**{name: self.stored.array(name, *kinds) for name, kinds in _TYPES.items()})
        count = len(columns.numbers)
        conditions = [
            divides(columns.offsets, count, len(columns.tokens)),
            holds_pairs(columns.packed_flags, len(columns.tokens)),
            divides(columns.id_offsets, count, len(columns.ids)),
            len(columns.prompted) == len(columns.logged_at) == len(columns.digests) == count,
        ]
        if not all(conditions):
            raise self.stored.corrupt()
        return columns

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def size(self) -> int:
        """In tokens."""
        return len(self._columns.tokens)

    @property
    def numbers(self) -> Words:
        return self._columns.numbers

    @property
    def logged_at(self) -> Floats:
        return self._columns.logged_at

    @property
    def digests(self) -> Hashes:
        return self._columns.digests

    @property
    def ids(self) -> list[RecordId]:
        return PackedIds(self._columns.id_offsets, self._columns.ids).unpacked()

    def only(self, chosen: Bools) -> Self | None:
        if chosen.all():
            return self
        if not chosen.any():
            return None
        columns = self._columns
        chosen_tokens = spread(chosen, columns.offsets)
        fewer = _Columns(
            offsets=stored_offsets(np.diff(columns.offsets)[chosen]),
            tokens=columns.tokens[chosen_tokens],
            packed_flags=packed_pairs(columns.flags[chosen_tokens]),
            id_offsets=stored_offsets(np.diff(columns.id_offsets)[chosen]),
            ids=columns.ids[spread(chosen, columns.id_offsets)],
            prompted=columns.prompted[chosen],
            logged_at=columns.logged_at[chosen],
            digests=columns.digests[chosen],
            numbers=columns.numbers[chosen],
        )
        return type(self)(_stored(fewer))

    def stored_only(self) -> Self:
        """Without the evidence that happens to be in memory."""
        return type(self)(self.stored)

    def kept_on(self, disk: Disk) -> Self:
        """With nothing of it left in memory."""
        stored = self.stored.kept_on(disk)
        return self if stored is self.stored and not self._scored else type(self)(stored)

    def scored(self, scorer: Scorer) -> ScoredTexts:
        if self._scored:
            return ScoredTexts.join(self._scored)
        columns = self._columns
        flags = columns.flags
        evidence = scorer.rescore(
            columns.tokens.astype(np.int32),
            columns.offsets.astype(np.int64),
            drawn=flags & _DRAWN != 0,
            quoted=flags & _QUOTED != 0,
        )
        return ScoredTexts(evidence, self.ids, columns.prompted, columns.logged_at, columns.digests)
