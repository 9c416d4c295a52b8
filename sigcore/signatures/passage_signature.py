"""A signature that remembers each logged output: what calibrated mode learns.

A record is cut into passages. For every token a passage holds a fingerprint, which is a 16-bit hash of the n-gram that
ends there, and a role. Since format 3 the record's words are held too.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Bytes, Hashes, Ints, Shorts, Tokens, Words, kernel, offsets_of, owners
from sigcore.base.ngrams import ngram_hashes
from sigcore.base.packing import Count
from sigcore.errors import BagError
from sigcore.signatures.layout import Contents, Passages, Wording, as_blob, contents_of, packed_pairs, unpacked_pairs
from sigcore.signatures.signature import RecordId, Signature, SolveReport
from sigcore.storage.blob import Blob

BLANK = 0  # instead of a fingerprint or a word, where there is none or it must not be learned

# The role of an n-gram. Only those that are rare in their group are dropped.
COMMON, RARE, DROPPED = range(3)
# How far a record can be trusted to be the model's own words: its prompt is known; it is not; nor is it well marked.
PROMPTED, UNPROMPTED, FAINT = range(3)


@kernel
def _shorten(hashes: Hashes, found: Shorts) -> None:
    for i in range(len(found)):
        found[i] = max(hashes[i] >> np.uint64(48), hashes[i] & np.uint64(1))  # every real hash is odd


def fingerprints_of(tokens: Tokens, offsets: Ints, order: int) -> Shorts:
    found = np.empty(len(tokens), np.uint16)
    _shorten(ngram_hashes(tokens, offsets, order), found)
    starts = offsets[:-1]
    found[starts[starts < len(tokens)]] = BLANK  # so that no run of fingerprints reaches into the text before
    return found


def packed_ids(ids: Sequence[RecordId]) -> tuple[Words, Bytes]:
    encoded = list(map(msgspec.json.encode, ids))
    return offsets_of(list(map(len, encoded))).astype(np.uint32), np.frombuffer(b"".join(encoded), np.uint8)


def roles_of(passages: Passages) -> Bytes:
    return unpacked_pairs(passages.packed_roles, len(passages.fingerprints))


def _emptied(offsets: Words, stays: Bools) -> Words:
    return offsets_of(np.diff(offsets) * stays).astype(np.uint32)


def _passages_of(passages: Passages, stays: Bools) -> Passages:
    passage_stays = stays[owners(passages.records.astype(np.int64))]
    token_stays = passage_stays[owners(passages.offsets.astype(np.int64))]
    example_records = passages.examples[:, 0]
    return Passages(
        records=_emptied(passages.records, stays),
        offsets=offsets_of(np.diff(passages.offsets)[passage_stays]).astype(np.uint32),
        id_offsets=_emptied(passages.id_offsets, stays),
        examples=passages.examples[np.isin(example_records, np.flatnonzero(stays))],
        fingerprints=passages.fingerprints[token_stays],
        packed_roles=packed_pairs(roles_of(passages)[token_stays]),
        trust=passages.trust * stays,
        ids=passages.ids[stays[owners(passages.id_offsets.astype(np.int64))]],
    )


def _wording_of(wording: Wording, stays: Bools) -> Wording:
    word_stays = stays[owners(wording.word_offsets.astype(np.int64))]
    echoes = unpacked_pairs(wording.packed_echoes, len(wording.words))
    return Wording(
        word_offsets=_emptied(wording.word_offsets, stays),
        words=wording.words[word_stays],
        packed_echoes=packed_pairs(echoes[word_stays]),
        marks=np.where(stays, wording.marks, np.float32("nan")),
    )


def blob_of(contents: Contents) -> Blob:
    """With its dropped n-grams counted afresh."""
    dropped = int((roles_of(contents.passages) == DROPPED).sum())
    return Blob(as_blob(contents._replace(dropped=dropped)))


class Outline(msgspec.Struct, frozen=True, omit_defaults=True):
    """All that a bag needs to know of a signature until a text matches it."""

    order: Annotated[int, msgspec.Meta(ge=1, le=8)]
    tokens: Count
    records: Count
    outputs: Count  # records that have not been erased
    dropped: Count
    words: Literal["spelt", "tokens"] | None = None  # format 2 has none
    members: Count = 0  # only a bundle has any
    newest: float = 0.0  # of them

    @classmethod
    def of(cls, contents: Contents) -> Self:
        passages = contents.passages
        members = contents.members
        return cls(
            order=contents.order,
            tokens=len(passages.fingerprints),
            records=len(passages.trust),
            outputs=int(np.count_nonzero(np.diff(passages.id_offsets))),
            dropped=contents.dropped,
            words=None if contents.wording is None else "spelt" if contents.spelt else "tokens",
            members=0 if members is None else len(members),
            newest=0.0 if members is None else float(members["created"].max()),
        )


@dataclass(frozen=True, eq=False)
class PassageSignature(Signature):
    stated: Outline | None = field(default=None, repr=False)  # by a manifest, so that the blob need not be read

    @classmethod
    def of(cls, order: int, passages: Passages, wording: Wording | None, spelt: bool, report: SolveReport) -> Self:
        return cls(blob_of(Contents(order, 0, passages, wording, spelt)), report)

    @cached_property
    def contents(self) -> Contents:
        contents = contents_of(self.blob.data)
        if contents is None or (self.stated and self.stated != Outline.of(contents)):
            raise BagError(f"signature {self.id} is corrupt: its sizes do not add up")
        return contents

    @cached_property
    def outline(self) -> Outline:
        return self.stated or Outline.of(self.contents)

    @property
    def passages(self) -> Passages:
        return self.contents.passages

    @cached_property
    def order(self) -> int:
        return self.outline.order

    @property
    def ngram_count(self) -> int:
        return self.outline.dropped

    @cached_property
    def size(self) -> int:
        return self.outline.tokens

    @cached_property
    def record_count(self) -> int:
        """Erased records count too, as they keep their numbers."""
        return self.outline.records

    @property
    def output_count(self) -> int:
        return self.outline.outputs

    @cached_property
    def member_count(self) -> int:
        return self.outline.members or 1

    @property
    def newest(self) -> float:
        return self.outline.newest or self.created

    @cached_property
    def member_offsets(self) -> Ints:
        """In records."""
        members = self.contents.members
        return offsets_of([self.record_count] if members is None else members["records"])

    def signature_id(self, record: int) -> str:
        """Of the signature that learned the record, which it keeps in a bundle."""
        members = self.contents.members
        if members is None:
            return self.id
        return f"{members['id'][np.searchsorted(self.member_offsets, record, 'right') - 1]:016x}"

    @cached_property
    def record_offsets(self) -> Words:
        """In tokens."""
        return self.passages.offsets[self.passages.records]

    @cached_property
    def addresses(self) -> dict[object, bytes]:
        """Where `recognition.log` notes how a kernel finds these arrays, which live as long as this object does."""
        return {}

    def examples(self) -> Tokens:
        return self.passages.examples[:, 1:]

    def record_id(self, record: int) -> RecordId:
        held = self.passages
        try:
            found: RecordId = _decode_id(held.ids.data[held.id_offsets.item(record) : held.id_offsets.item(record + 1)])
        except (msgspec.MsgspecError, UnicodeError):  # erased
            return ""
        return found

    def ids_by_record(self) -> list[str]:
        held = self.passages
        data = held.ids.tobytes()
        listed = b",".join(data[start:end] or b'""' for start, end in pairwise(held.id_offsets.tolist()))
        try:
            return list(map(str, msgspec.json.decode(b"[%s]" % listed, type=list[RecordId])))
        except (msgspec.MsgspecError, UnicodeError):
            raise BagError(f"signature {self.id} is corrupt: a record's id cannot be read") from None

    def record_ids(self) -> list[str]:
        return list(filter(None, self.ids_by_record()))

    def holds(self, record: int) -> bool:
        id_offsets = self.passages.id_offsets
        return record < self.record_count and bool(id_offsets[record] < id_offsets[record + 1])

    def without(self, ids: Collection[str]) -> Self | None:
        """An erased record keeps its number, with no tokens, words or id, so that the others keep theirs."""
        contents = self.contents
        passages = contents.passages
        erased_before = np.diff(passages.id_offsets) == 0
        stays = np.array([known not in ids for known in self.ids_by_record()], np.bool_) & ~erased_before
        if not stays.any():
            return None
        wording = contents.wording and _wording_of(contents.wording, stays)
        rest = contents._replace(passages=_passages_of(passages, stays), wording=wording)
        return replace(self, blob=blob_of(rest), stated=None)


_decode_id = msgspec.json.Decoder(RecordId).decode
