"""A part of the log: all that is needed to name some outputs. It is stored as the arrays of `Columns`.

An output is held as its words, and as the fingerprints of its n-grams, which are cut into passages.

A fingerprint is a 16-bit hash of the n-gram that ends at a token, or 0 where the prompt holds that n-gram. A word is a
15-bit hash below a bit that says whether it is long, or 0 inside a stretch that the prompt holds or that only converts
the prompt. Its two bits of `packed_echoes` say whether the prompt holds it, and the three words that end with it. Ids
are JSON, and times are in seconds since 1970.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Bytes, Floats, Hashes, Ints, Shorts, Words, owners, piece_offsets
from sigcore.base.packing import Count, blob_id
from sigcore.log.columns import chained, divides, holds_pairs, packed_pairs, spread, stored_offsets, unpacked_pairs
from sigcore.log.fingerprints import BLANK, PASSAGE, digests_of, own_fingerprints
from sigcore.log.ids import PackedIds
from sigcore.log.prompts import DICTATING
from sigcore.log.scored_texts import ScoredTexts
from sigcore.scoring.echoes import FOLLOWS_PROMPT, HIDDEN, IN_PROMPT, QUOTED
from sigcore.stats.nulls import Null
from sigcore.storage.array_blob import ArrayBlob
from sigcore.text.spelling import Spelling
from sigcore.text.words import words_of
from sigcore.watermarks.evidence import Evidence, totals

# An output's mark is its z-score, less this margin for chance, over the root of its length.
MARK_MARGIN = 1.2816
_FEWEST_FOR_A_MARK = 30  # distinct draws

Order = Annotated[int, msgspec.Meta(ge=1, le=8)]
WordKind = Literal["spelt", "tokens", "none"]  # whether a tokenizer read the words, or tokens stand for them


def word_kind(spelling: Spelling | None) -> WordKind:
    return "spelt" if spelling else "tokens"


class Columns(NamedTuple):
    """An erased output keeps its number, with no tokens, words or id, so that the others keep theirs."""

    first_passages: Words  # offsets between outputs, in passages
    passage_offsets: Words  # in tokens
    fingerprints: Shorts
    word_offsets: Words
    words: Shorts
    packed_echoes: Bytes  # per word
    id_offsets: Words
    ids: Bytes
    prompted: Bytes  # the flags of `prompts`
    marks: NDArray[np.float32]  # NaN for a short output
    logged_at: Floats  # NaN where only its group's time is known

    @classmethod
    def without_words(cls, outputs: ScoredTexts, order: int) -> Self:
        evidence = outputs.evidence
        passage_offsets = piece_offsets(evidence.offsets, PASSAGE)
        ids = PackedIds.of(outputs.ids)
        return cls(
            first_passages=np.searchsorted(passage_offsets, evidence.offsets).astype(np.uint32),
            passage_offsets=passage_offsets.astype(np.uint32),
            fingerprints=own_fingerprints(evidence, order),
            word_offsets=np.zeros(len(outputs) + 1, np.uint32),
            words=np.empty(0, np.uint16),
            packed_echoes=np.empty(0, np.uint8),
            id_offsets=ids.offsets,
            ids=ids.content,
            prompted=outputs.prompted,
            marks=np.full(len(outputs), np.nan, np.float32),
            logged_at=outputs.logged_at,
        )

    @property
    def echoes(self) -> Bytes:
        return unpacked_pairs(self.packed_echoes, len(self.words))

    @property
    def token_offsets(self) -> Words:
        """Between outputs."""
        return self.passage_offsets[self.first_passages]

    @property
    def packed_ids(self) -> PackedIds:
        return PackedIds(self.id_offsets, self.ids)

    def is_sound(self) -> bool:
        """Checked once, because kernels read these arrays without bounds."""
        outputs = len(self.prompted)
        passages = len(self.passage_offsets) - 1
        conditions = [
            divides(self.first_passages, outputs, passages),
            divides(self.passage_offsets, passages, len(self.fingerprints), PASSAGE),
            divides(self.word_offsets, outputs, len(self.words)),
            holds_pairs(self.packed_echoes, len(self.words)),
            divides(self.id_offsets, outputs, len(self.ids)),
            len(self.marks) == len(self.logged_at) == outputs,
        ]
        return all(conditions)

    def keeping(self, stays: Bools) -> "Columns":
        passage_stays = spread(stays, self.first_passages)
        word_stays = spread(stays, self.word_offsets)
        return Columns(
            first_passages=stored_offsets(np.diff(self.first_passages) * stays),
            passage_offsets=stored_offsets(np.diff(self.passage_offsets)[passage_stays]),
            fingerprints=self.fingerprints[spread(passage_stays, self.passage_offsets)],
            word_offsets=stored_offsets(np.diff(self.word_offsets) * stays),
            words=self.words[word_stays],
            packed_echoes=packed_pairs(self.echoes[word_stays]),
            id_offsets=stored_offsets(np.diff(self.id_offsets) * stays),
            ids=self.ids[spread(stays, self.id_offsets)],
            prompted=self.prompted * stays,
            marks=np.where(stays, self.marks, np.float32("nan")),
            logged_at=np.where(stays, self.logged_at, np.nan),
        )


_OFFSETS = ("first_passages", "passage_offsets", "word_offsets", "id_offsets")
_TYPES = dict.fromkeys(_OFFSETS, "<u4") | {
    "fingerprints": "<u2",
    "words": "<u2",
    "packed_echoes": "|u1",
    "ids": "|u1",
    "prompted": "|u1",
    "marks": "<f4",
    "logged_at": "<f8",
}


def columns_in(stored: ArrayBlob) -> Columns:
    columns = Columns(**{name: stored.array(name, kind) for name, kind in _TYPES.items()})
    if not columns.is_sound():
        raise stored.corrupt()
    return columns


def _marks(evidence: Evidence, null: Null) -> Floats:
    own = evidence.unique if evidence.quoted is None else evidence.unique & ~evidence.quoted
    total, count = totals(evidence.sharpest, own, evidence.offsets)
    marks = (null.z(total, count) - MARK_MARGIN) / np.sqrt(np.maximum(count, 1))
    return np.where(count >= _FEWEST_FOR_A_MARK, marks, np.nan)


class PartOutline(msgspec.Struct, frozen=True, gc=False):
    """All that a bag needs to know of a part until a text matches it."""

    name: str  # by which the index knows it. It changes with the part's outputs, and not with its blob.
    order: Order
    words: WordKind
    tokens: Count
    numbers: Count  # that its outputs take, erased ones too
    outputs: Count

    @classmethod
    def of(cls, columns: Columns, name: str, order: int, words: WordKind) -> Self:
        outputs = int(columns.packed_ids.present.sum())
        return cls(name, order, words, len(columns.fingerprints), len(columns.prompted), outputs)


class LogPart:
    def __init__(self, stored: ArrayBlob, outline: PartOutline) -> None:
        self.stored = stored
        self.outline = outline

    @classmethod
    def of(cls, columns: Columns, order: int, words: WordKind, made_from: str = "") -> Self:
        """`made_from` keeps the names of two parts apart where erasing leaves the same outputs in both."""
        stored = ArrayBlob.of(columns._asdict())
        name = blob_id(f"{made_from}{stored.blob.name}".encode())
        return cls(stored, PartOutline.of(columns, name, order, words))

    @classmethod
    def of_outputs(cls, outputs: ScoredTexts, order: int, spelling: Spelling | None, null: Null) -> Self:
        evidence = outputs.evidence
        words = words_of(evidence.tokens, evidence.offsets, spelling)
        echoes = np.zeros(len(words.values), np.uint8)
        if evidence.echoes is not None:
            echoes = evidence.echoes[words.first_tokens]
        is_dictated = np.bincount(owners(words.offsets), echoes & FOLLOWS_PROMPT, len(outputs)) > 0
        columns = Columns.without_words(outputs, order)._replace(
            prompted=outputs.prompted | is_dictated * np.uint8(DICTATING),
            word_offsets=words.offsets.astype(np.uint32),
            words=np.where(echoes & HIDDEN, BLANK, words.values).astype(np.uint16),
            packed_echoes=packed_pairs(echoes & np.uint8(IN_PROMPT | QUOTED)),
            marks=_marks(evidence, null).astype(np.float32),
        )
        return cls.of(columns, order, word_kind(spelling))

    @classmethod
    def without_words(cls, outputs: ScoredTexts, order: int) -> Self:
        return cls.of(Columns.without_words(outputs, order), order, "none")

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """They must have the same order, and the same kind of words."""
        if len(parts) == 1:
            return parts[0]
        own = [part.columns for part in parts]
        arrays: dict[str, NDArray[Any]] = {
            name: (chained if name in _OFFSETS else np.concatenate)([getattr(columns, name) for columns in own])
            for name in Columns._fields
        }
        arrays["packed_echoes"] = packed_pairs(np.concatenate([columns.echoes for columns in own]))
        return cls.of(Columns(**arrays), parts[0].outline.order, parts[0].outline.words)

    def __reduce__(self) -> tuple[type[Self], tuple[ArrayBlob, PartOutline]]:
        return type(self), (self.stored, self.outline)

    @cached_property
    def columns(self) -> Columns:
        columns = columns_in(self.stored)
        outline = self.outline
        if outline != PartOutline.of(columns, outline.name, outline.order, outline.words):
            raise self.stored.corrupt()
        return columns

    @property
    def size(self) -> int:
        """In tokens."""
        return self.outline.tokens

    @cached_property
    def token_offsets(self) -> Words:
        """Those of its columns, in an array that lives as long as the part does."""
        return self.columns.token_offsets

    def digests(self, first: int = 0, end: int | None = None) -> Hashes:
        """Of the outputs with these numbers. That of an erased one matches nothing."""
        columns = self.columns
        end = self.outline.numbers if end is None else end
        offsets: Ints = columns.passage_offsets[columns.first_passages[first : end + 1]].astype(np.int64)
        ids = PackedIds(columns.id_offsets[first : end + 1], columns.ids)
        prompted = columns.prompted[first:end]
        return digests_of(columns.fingerprints, offsets, ids, prompted, self.outline.words != "none")

    def keeping(self, stays: Bools) -> Self:
        """With nothing left of the other outputs."""
        outline = self.outline
        return self if stays.all() else self.of(self.columns.keeping(stays), outline.order, outline.words, outline.name)
