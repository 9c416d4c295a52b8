"""The log of a bag as kernels read it, with the roles that its signatures give: in place, by their addresses."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Bytes, Ints, Shorts, Words, array_at, borrowing, inlined, kernel, offsets_of
from sigcore.base.loops import how_many_below
from sigcore.group import Group
from sigcore.log.fingerprints import fingerprints_of
from sigcore.log.part import LogPart
from sigcore.log.prompts import HAS_PROMPT
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.text.spelling import Spelling
from sigcore.text.words import LONG, TextWords, one_to_a_token
from sigcore.watermarks.evidence import Evidence

Rows = NDArray[Any]  # with named fields
UnitName = Literal["word", "token", "fingerprint", "id"]

# How far an output can be trusted to be the model's own words: its prompt is known; it is not; nor is it well marked.
PROMPTED, UNPROMPTED, FAINT = range(3)


class _Addresses(NamedTuple):
    """Of one part's arrays, and of those of its group's signature."""

    output_count: int
    passage_count: int
    token_count: int
    word_count: int
    word_offsets: int
    words: int
    packed_echoes: int
    first_passages: int
    passage_offsets: int
    fingerprints: int
    prompted: int
    marks: int
    solved_count: int  # of its outputs, from the first on
    first_role: int  # the place of its first token among the group's
    packed_roles: int
    faint: int


_ADDRESSES = np.dtype([(name, np.int64) for name in _Addresses._fields])
_UNREAD = bytes(_ADDRESSES.itemsize)


class Unit(NamedTuple):
    """What stands for a word. That is a real word only if both the learner and the detector have a tokenizer."""

    name: UnitName
    order: int  # of the log's n-grams

    @classmethod
    def of(cls, part: LogPart, can_spell: bool) -> "Unit":
        words = part.outline.words
        if words == "none" or (words == "spelt" and not can_spell):
            return cls("fingerprint", part.outline.order)
        return cls("word" if words == "spelt" else "token", part.outline.order)

    @property
    def least_long(self) -> int:
        return LONG if self.name == "word" else 1

    def in_texts(self, texts: Evidence, spelling: Spelling | None) -> TextWords:
        if self.name == "fingerprint":
            return one_to_a_token(fingerprints_of(texts.tokens, texts.offsets, self.order), texts.offsets)
        return texts.words(spelling if self.name == "word" else None)

    def in_part(self, part: LogPart) -> tuple[Shorts, Words]:
        """With the offsets between its outputs."""
        columns = part.columns
        if self.name == "fingerprint":
            return columns.fingerprints, part.token_offsets
        return columns.words, columns.word_offsets


BY_ID = Unit("id", 0)  # for finding an output itself, and not the texts that resemble it


def _addresses_in(group: Group, unit: Unit) -> Iterator[_Addresses]:
    group.check()
    choices = group.signature.choices if isinstance(group.signature, PassageSignature) else None
    first_number = 0
    first_token = 0
    for part in group.log:
        columns = part.columns
        words, word_offsets = unit.in_part(part)
        yield _Addresses(
            output_count=part.outline.numbers,
            passage_count=len(columns.passage_offsets) - 1,
            token_count=part.size,
            word_count=len(words),
            word_offsets=word_offsets.ctypes.data,
            words=words.ctypes.data,
            packed_echoes=0 if unit.name == "fingerprint" else columns.packed_echoes.ctypes.data,
            first_passages=columns.first_passages.ctypes.data,
            passage_offsets=columns.passage_offsets.ctypes.data,
            fingerprints=columns.fingerprints.ctypes.data,
            prompted=columns.prompted.ctypes.data,
            marks=columns.marks.ctypes.data,
            solved_count=len(choices.faint) - first_number if choices else 0,
            first_role=first_token,
            packed_roles=choices.packed_roles.ctypes.data if choices else 0,
            faint=choices.faint.ctypes.data + first_number if choices else 0,
        )
        first_number += part.outline.numbers
        first_token += part.size


def _rows(group: Group, unit: Unit, reading: bool = False) -> bytes:
    rows: bytes | None = group.derived.get(unit)
    if rows is None:
        if not (reading or all(blob.is_checked for blob in group.blobs())):
            return _UNREAD * len(group.log)
        rows = group.derived[unit] = np.array(list(_addresses_in(group, unit)), np.int64).tobytes()
    return rows


class Log(NamedTuple):
    """Its outputs are numbered through the parts of all groups. Whoever holds it keeps those groups alive.

    A group whose blob is unchecked is not read until a text matches it, so that a large bag opens at once.
    """

    addresses: Rows  # a row for each part, of zeros while it is not read
    first_outputs: Ints
    missed: Bools  # the unread parts that a kernel has asked for

    @classmethod
    def of(cls, groups: Sequence[Group], unit: Unit) -> "Log":
        addresses = np.frombuffer(bytearray().join([_rows(group, unit) for group in groups]), _ADDRESSES)
        first_outputs = offsets_of([part.outline.numbers for group in groups for part in group.log])
        return cls(addresses, first_outputs, np.zeros(len(addresses), np.bool_))

    def with_missed_read(self, groups: Sequence[Group], first_parts: Ints, unit: Unit) -> "Log":
        addresses = self.addresses.copy()
        for place in (np.searchsorted(first_parts, np.flatnonzero(self.missed), "right") - 1).tolist():
            rows = _rows(groups[place], unit, reading=True)
            addresses[first_parts[place] : first_parts[place + 1]] = np.frombuffer(rows, _ADDRESSES)
        return Log(addresses, self.first_outputs, np.zeros_like(self.missed))


class OutputWords(NamedTuple):
    words: Shorts
    packed_echoes: Bytes  # of its whole part; empty if there are none
    start: int  # of its words in that part


class OutputTokens(NamedTuple):
    offsets: Words  # between its passages, in its part's tokens
    fingerprints: Shorts  # of its whole part
    packed_roles: Bytes  # of its whole group; empty until the output is solved
    first_role: int  # that of its part's first token
    trust: int
    mark: float


@borrowing
def pair_at(packed: Bytes, at: int) -> int:
    return int((packed[at >> 2] >> 2 * (at & 3)) & 3)


@inlined
def _place_of(log: Log, output: int) -> tuple[int, int]:
    part = how_many_below(log.first_outputs, output + 1) - 1
    return int(part), int(output - log.first_outputs[part])


@kernel
def are_read(log: Log, outputs: Ints) -> bool:
    """A kernel must ask this before it reads outputs that an index gave it."""
    all_read = True
    for output in outputs:
        part, _ = _place_of(log, output)
        if not log.addresses[part]["output_count"]:
            log.missed[part] = True
            all_read = False
    return all_read


@inlined
def words_of_output(log: Log, output: int) -> OutputWords:
    part, number = _place_of(log, output)
    at = log.addresses[part]
    offsets = array_at(at["word_offsets"], at["output_count"] + 1, np.uint32)
    words = array_at(at["words"], at["word_count"], np.uint16)
    echo_bytes = (at["word_count"] + 3) // 4 if at["packed_echoes"] else 0
    packed_echoes = array_at(at["packed_echoes"], echo_bytes, np.uint8)
    return OutputWords(words[offsets[number] : offsets[number + 1]], packed_echoes, int(np.int64(offsets[number])))


@inlined
def prompt_flags(log: Log, output: int) -> int:
    part, number = _place_of(log, output)
    at = log.addresses[part]
    return int(np.int64(array_at(at["prompted"], at["output_count"], np.uint8)[number]))


@borrowing
def echo_at(output: OutputWords, at: int) -> int:
    return pair_at(output.packed_echoes, output.start + at) if len(output.packed_echoes) else 0


@inlined
def tokens_of_output(log: Log, output: int) -> OutputTokens:
    part, number = _place_of(log, output)
    at = log.addresses[part]
    first_passages = array_at(at["first_passages"], at["output_count"] + 1, np.uint32)
    offsets = array_at(at["passage_offsets"], at["passage_count"] + 1, np.uint32)
    is_solved = number < at["solved_count"]
    role_bytes = (at["first_role"] + at["token_count"] + 3) // 4 if is_solved else 0
    trust = PROMPTED if prompt_flags(log, output) & HAS_PROMPT else UNPROMPTED
    if is_solved and array_at(at["faint"], at["solved_count"], np.uint8)[number]:
        trust = FAINT
    return OutputTokens(
        offsets[first_passages[number] : first_passages[number + 1] + 1],
        array_at(at["fingerprints"], at["token_count"], np.uint16),
        array_at(at["packed_roles"], role_bytes, np.uint8),
        at["first_role"],
        trust,
        array_at(at["marks"], at["output_count"], np.float32)[number],
    )
