"""What each kind of natural text makes likely. It is never estimated from watermarked texts, which hold the signal.

Its blob is the bytes `SGE2`, and then `_Stored` as zlib-compressed MessagePack.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Tokens, owners
from sigcore.base.ngrams import first_occurrences, first_positions, ngram_hashes
from sigcore.base.packing import Size, pack, unpack
from sigcore.calibration.centring import ANY_TOKEN, NO_CONTEXT, PAIR_BITS, ChanceTable, sums_over_tokens, table_of
from sigcore.calibration.kinds import MOST_KINDS
from sigcore.errors import BagError
from sigcore.stats.nulls import Null
from sigcore.storage.blob import Blob
from sigcore.watermarks.evidence import Evidence

MAGIC = b"SGE2"

_MOST_ROWS = 1 << 15  # of one kind
_MISFIT_GROWTH = 1.15  # by experiment: the squared coefficients of prose grow as this power of its length
_DISCOUNT = 0.5  # from every count, for what the texts did not happen to show
# Quantiles, by experiment. Stricter ones doubt more of the kind's own texts, at a cost in recall.
_USUAL_KNOWN, _USUAL_MISFIT = 0.2, 0.7


class Kind(msgspec.Struct, frozen=True):
    """What is usual in the texts of one kind."""

    known: Size  # share of a text's distinct pairs of tokens that two other texts have too; a low quantile
    overlap: Size  # the mean cosine between the sets of draws of two texts
    draws: Size  # distinct ones in a text
    misfit: Size  # a high quantile


class _Stored(msgspec.Struct):
    kinds: Annotated[list[Kind], msgspec.Meta(max_length=MOST_KINDS)]
    kinds_by_pair: bytes
    triples: bytes  # kind, context, token
    rows: bytes


class Recurrence(NamedTuple):
    """Per token."""

    pairs: Hashes  # of the token and the one before it
    new_pair: Bools  # it can be scored, and its text has not had that pair
    first: Ints  # where its text first has the token

    @classmethod
    def of(cls, texts: Evidence) -> Self:
        pairs = ngram_hashes(texts.tokens, texts.offsets, 2)
        new_pair = first_occurrences(pairs, texts.draws != 0, texts.offsets, 0)
        return cls(pairs, new_pair, first_positions(texts.tokens.astype(np.uint64), texts.offsets))


def misfits(token_sums: Floats) -> Floats:
    """How far each text's token frequencies are from its kind's, on a scale that hardly depends on its length."""
    return np.asarray(token_sums[:, 1] / np.maximum(token_sums[:, 3], 1) ** _MISFIT_GROWTH)


NO_TABLE = ChanceTable(np.zeros(1, np.uint64), np.zeros((1, 3), np.float32))


def _chances(texts: Evidence, counted: Bools, kind: int, context: int, null: Null) -> tuple[Tokens, Floats]:
    """The kind's part of the table: its tokens in their contexts, and then the contexts."""
    ends = np.flatnonzero(
        counted & (np.arange(len(counted)) > np.repeat(texts.offsets[:-1], texts.lengths) - (context == 0))
    )
    before = texts.tokens[ends - 1].astype(np.int64) if context else np.full(len(ends), NO_CONTEXT)
    codes, first, which, uses = np.unique(
        before << 32 | texts.tokens[ends], return_index=True, return_inverse=True, return_counts=True
    )
    once = first_occurrences(
        which.astype(np.uint64), np.ones(len(ends), np.bool_), np.searchsorted(ends, texts.offsets), 0
    )
    spread = np.bincount(which[once], minlength=len(codes))
    kept = spread >= max(2, np.sort(spread)[-_MOST_ROWS - 1] + 1 if len(spread) > _MOST_ROWS else 0)
    contexts, context_of = np.unique(codes >> 32, return_inverse=True)
    chances = (uses - _DISCOUNT) * kept / (np.bincount(context_of, np.where(kept, uses, spread)) + 1)[context_of]
    excess = texts.sharpest[ends[first]] - null.mean
    sums = np.column_stack(
        [np.bincount(context_of, terms, len(contexts)) for terms in (chances * excess, chances**2, chances**3)]
    )
    centred = sums[:, 1] > 0
    keys = np.concatenate([codes[kept], contexts[centred] << 32 | (ANY_TOKEN & 0xFFFFFFFF)])
    triples = np.column_stack([np.full(len(keys), kind), keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)
    return triples, np.vstack([chances[kept, None] * [1, 0, 0], sums[centred]]).astype(np.float32).astype(np.float64)


def _overlap(texts: Evidence) -> tuple[float, float]:
    """The mean cosine between two texts' sets of draws, and the median size of such a set."""
    text_of = owners(texts.offsets)[texts.unique]
    sizes = np.bincount(text_of, minlength=len(texts))
    summed = np.bincount(np.unique(texts.draws[texts.unique], return_inverse=True)[1], sizes[text_of] ** -0.5)
    count = int(np.count_nonzero(sizes))
    return max(float(summed @ summed - count) / max(count * (count - 1), 1), 0.0), float(np.median(sizes))


@dataclass(frozen=True, eq=False)
class Expectations:
    blob: bytes = field(repr=False)

    @classmethod
    def fit(cls, natural: Evidence, kinds: Ints, context: int, null: Null) -> Self:
        by_pair = np.zeros(1 << PAIR_BITS, np.uint8)
        described, parts = [], [(np.empty((0, 3), np.int32), np.empty((0, 3)))]
        for number, kind in enumerate(np.unique(kinds[kinds >= 0])):
            texts = natural.take(np.flatnonzero(kinds == kind))
            repeats, text_of = Recurrence.of(texts), owners(texts.offsets)
            distinct, which, spread = np.unique(
                repeats.pairs[repeats.new_pair], return_inverse=True, return_counts=True
            )
            by_pair[distinct[spread >= 2] >> np.uint64(64 - PAIR_BITS)] |= 1 << number
            known, pairs = (
                np.bincount(text_of[repeats.new_pair], part, len(texts)) for part in (spread[which] > 2, None)
            )
            parts.append(_chances(texts, repeats.new_pair, number, 0, null))
            own, table = np.full(len(texts), number), table_of(*parts[-1])
            sums = sums_over_tokens(
                texts.tokens, texts.offsets, texts.values, repeats.new_pair, repeats.first, own, table
            )
            usual_known = float(np.quantile(known / np.maximum(pairs, 1), _USUAL_KNOWN))
            described.append(Kind(usual_known, *_overlap(texts), float(np.quantile(misfits(sums), _USUAL_MISFIT))))
            if context == 1:
                parts.append(_chances(texts, texts.unique, number, context, null))
        all_triples, all_rows = zip(*parts, strict=True)
        arrays = np.vstack(all_triples).astype("<i4").tobytes(), np.vstack(all_rows).astype("<f4").tobytes()
        return cls(MAGIC + pack(_Stored(described, by_pair.tobytes(), *arrays)))

    @cached_property
    def stored(self) -> Blob:
        return Blob(self.blob)

    def triples(self) -> Tokens:
        """The kind, the context and the token of each row of the chances but the first."""
        return np.frombuffer(self._unpacked().triples, "<i4").astype(np.int32).reshape(-1, 3)

    def _unpacked(self) -> _Stored:
        return unpack(self.blob.removeprefix(MAGIC), _Stored, "the table of expectations")

    @cached_property
    def table(self) -> tuple[list[Kind], Bytes, ChanceTable]:
        """The kinds; for each slot of a pair of tokens, a bit for each kind that knows it; and the chances."""
        stored = self._unpacked()
        if (
            len(stored.kinds_by_pair) != 1 << PAIR_BITS
            or len(stored.triples) != len(stored.rows)
            or len(stored.rows) % 12
        ):
            raise BagError("the table of expectations is corrupt: its sizes do not add up")
        rows = np.frombuffer(stored.rows, "<f4").astype(np.float64).reshape(-1, 3)
        if len(rows) >> 24 or not (np.abs(rows) < 100).all():
            raise BagError("the table of expectations is corrupt: a value is out of range")
        triples = np.frombuffer(stored.triples, "<i4").astype(np.int32).reshape(-1, 3)
        return stored.kinds, np.frombuffer(stored.kinds_by_pair, np.uint8), table_of(triples, rows)
