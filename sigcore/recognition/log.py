"""The logged outputs of many signatures, as kernels read them: in place, by the addresses of their arrays."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Bytes, Ints, Shorts, Words, array_at, borrowing, inlined, kernel, offsets_of
from sigcore.signatures.passage_signature import PassageSignature, fingerprints_of
from sigcore.text.spelling import Spelling
from sigcore.text.words import LONG, TextWords, one_to_a_token, words_of
from sigcore.watermarks.evidence import Evidence

Rows = NDArray[Any]  # with named fields

_ADDRESSES = np.dtype(
    [
        (name, np.int64)
        for name in (
            "record_count", "passage_count", "token_count", "word_count",
            "word_offsets", "words", "packed_echoes", "records", "offsets", "fingerprints", "packed_roles", "trust",
        )
    ]
)  # fmt: skip
_UNREAD = bytes(_ADDRESSES.itemsize)


class Unit(NamedTuple):
    """What stands for a word. That is a real word only if both the learner and the detector have a tokenizer."""

    name: Literal["word", "token", "fingerprint"]
    order: int  # of the signatures' n-grams

    @classmethod
    def of(cls, signature: PassageSignature, can_spell: bool) -> "Unit":
        words = signature.outline.words
        if words is None or (words == "spelt" and not can_spell):
            return cls("fingerprint", signature.order)
        return cls("word" if words == "spelt" else "token", signature.order)

    @property
    def least_long(self) -> int:
        return LONG if self.name == "word" else 1

    def in_texts(self, texts: Evidence, spelling: Spelling | None) -> TextWords:
        if self.name == "fingerprint":
            return one_to_a_token(fingerprints_of(texts.tokens, texts.offsets, self.order), texts.offsets)
        return words_of(texts.tokens, texts.offsets, spelling if self.name == "word" else None)

    def in_signature(self, signature: PassageSignature) -> tuple[Shorts, Words]:
        """With the offsets between its records."""
        wording = signature.contents.wording
        if wording is None or self.name == "fingerprint":
            return signature.passages.fingerprints, signature.record_offsets
        return wording.words, wording.word_offsets


def _addresses(signature: PassageSignature, unit: Unit) -> bytes:
    if unit in signature.addresses:
        return signature.addresses[unit]
    passages = signature.passages
    wording = signature.contents.wording
    words, word_offsets = unit.in_signature(signature)
    has_echoes = wording is not None and unit.name != "fingerprint"
    row = {name: array.ctypes.data for name, array in passages._asdict().items()} | {
        "record_count": signature.record_count,
        "passage_count": len(passages.offsets) - 1,
        "token_count": signature.size,
        "word_count": len(words),
        "word_offsets": word_offsets.ctypes.data,
        "words": words.ctypes.data,
        "packed_echoes": wording.packed_echoes.ctypes.data if wording and has_echoes else 0,
    }
    signature.addresses[unit] = np.array(tuple(row[name] for name in _ADDRESSES.names or ()), _ADDRESSES).tobytes()
    return signature.addresses[unit]


class Log(NamedTuple):
    """Its outputs are numbered through all signatures. Whoever holds it keeps those signatures alive.

    A signature whose blob is unchecked is not read until a text matches it, so that a large bag opens at once.
    """

    addresses: Rows  # a row for each signature, of zeros while it is not read
    first_outputs: Ints
    missed: Bools  # the unread signatures that a kernel has asked for

    @classmethod
    def of(cls, signatures: Sequence[PassageSignature], unit: Unit) -> "Log":
        rows = bytearray().join([_addresses(own, unit) if own.blob.is_checked else _UNREAD for own in signatures])
        first_outputs = offsets_of([signature.record_count for signature in signatures])
        return cls(np.frombuffer(rows, _ADDRESSES), first_outputs, np.zeros(len(signatures), np.bool_))

    def with_read(self, members: Ints, signatures: Sequence[PassageSignature], unit: Unit) -> "Log":
        addresses = self.addresses.copy()
        rows = b"".join(_addresses(signatures[member], unit) for member in members.tolist())
        addresses[members] = np.frombuffer(rows, _ADDRESSES)
        return Log(addresses, self.first_outputs, np.zeros_like(self.missed))


class OutputWords(NamedTuple):
    words: Shorts
    packed_echoes: Bytes  # of its whole signature; empty if there are none
    start: int  # of its words in that signature


class OutputTokens(NamedTuple):
    offsets: Words  # between its passages, in its signature's tokens
    fingerprints: Shorts  # of its whole signature
    packed_roles: Bytes
    trust: int


@borrowing
def pair_at(packed: Bytes, at: int) -> int:
    return int((packed[at >> 2] >> 2 * (at & 3)) & 3)


@inlined
def _place_of(log: Log, output: int) -> tuple[int, int]:
    member = np.searchsorted(log.first_outputs, output, "right") - 1
    return int(member), int(output - log.first_outputs[member])


@kernel
def are_read(log: Log, outputs: Ints) -> bool:
    """A kernel must ask this before it reads outputs that an index gave it."""
    all_read = True
    for output in outputs:
        member, _ = _place_of(log, output)
        if not log.addresses[member]["record_count"]:
            log.missed[member] = True
            all_read = False
    return all_read


@inlined
def words_of_output(log: Log, output: int) -> OutputWords:
    member, record = _place_of(log, output)
    at = log.addresses[member]
    offsets = array_at(at["word_offsets"], at["record_count"] + 1, np.uint32)
    words = array_at(at["words"], at["word_count"], np.uint16)
    echo_bytes = (at["word_count"] + 3) // 4 if at["packed_echoes"] else 0
    packed_echoes = array_at(at["packed_echoes"], echo_bytes, np.uint8)
    return OutputWords(words[offsets[record] : offsets[record + 1]], packed_echoes, int(np.int64(offsets[record])))


@borrowing
def echo_at(output: OutputWords, at: int) -> int:
    return pair_at(output.packed_echoes, output.start + at) if len(output.packed_echoes) else 0


@inlined
def tokens_of_output(log: Log, output: int) -> OutputTokens:
    member, record = _place_of(log, output)
    at = log.addresses[member]
    records = array_at(at["records"], at["record_count"] + 1, np.uint32)
    offsets = array_at(at["offsets"], at["passage_count"] + 1, np.uint32)
    return OutputTokens(
        offsets[records[record] : records[record + 1] + 1],
        array_at(at["fingerprints"], at["token_count"], np.uint16),
        array_at(at["packed_roles"], (at["token_count"] + 3) // 4, np.uint8),
        array_at(at["trust"], at["record_count"], np.uint8)[record],
    )
