"""A group of logged outputs, and which of their n-grams a signature may learn."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Ints, Shorts, owners, piece_offsets
from sigcore.base.ngrams import first_positions, ngram_hashes
from sigcore.signatures.passage_signature import BLANK, FAINT, PASSAGE, PROMPTED, UNPROMPTED, fingerprints_of
from sigcore.signatures.signature import RecordId
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

# An n-gram in a larger share of the group's texts is common, and would turn up in natural text.
# By experiment: a larger share rescues more repetitive texts, and raises the gate.
_MAX_SHARE, _ALWAYS_RARE = 0.003, 3

# What a model only copies carries no mark. Without a prompt, that is the one sign of a copy: a z-score that falls short
# of its group's by this many deviations. A smaller shortfall protects more copies, and gives up more real outputs.
_FAINT_SHORTFALL, _UNMARKED_SHORTFALL = 1.9, 3.5
_SURELY_MARKED = 2.33  # a z-score that one unmarked text in a hundred reaches
_FEWEST_TO_COMPARE = 20
_UPPER_QUARTILE = 0.6745  # of a standard normal


class Group(NamedTuple):
    evidence: Evidence
    ids: Sequence[RecordId]
    prompted: Sequence[bool]

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        """Texts without prompts, named by their positions."""
        return cls(evidence, range(len(evidence)), [False] * len(evidence))


class Learnable(NamedTuple):
    passages: Ints  # offsets, in tokens
    fingerprints: Shorts
    first: Ints  # per token: where its passage first has its fingerprint
    rare: Bools  # per token
    droppable: Bools  # per token
    trust: Bytes  # per text


def _rare(evidence: Evidence, order: int) -> Bools:
    """An output that was logged several times counts as one text."""
    ngrams, offsets = ngram_hashes(evidence.tokens, evidence.offsets, order), evidence.offsets
    last_copies = {evidence.tokens[start:end].tobytes(): n for n, (start, end) in enumerate(pairwise(offsets.tolist()))}
    distinct = np.isin(np.arange(len(evidence)), list(last_copies.values()))
    once = (first_positions(ngrams, offsets) == np.arange(len(ngrams))) & distinct[owners(offsets)]
    which = first_positions(ngrams, offsets[[0, -1]])
    sharing = np.bincount(which[once], minlength=len(which))
    return (sharing <= max(_MAX_SHARE * len(last_copies), _ALWAYS_RARE))[which]


def _shortfalls(evidence: Evidence, null: Null) -> Floats:
    """The group's strength and spread are taken from its upper half, which copies do not reach."""
    total, count = totals(evidence.values, evidence.unique, evidence.offsets)
    if len(evidence) < _FEWEST_TO_COMPARE:
        return np.zeros(len(evidence))
    z, roots = null.z(total, count), np.sqrt(np.maximum(count, 1))
    above = z - np.median(z / roots) * roots
    deviation = max(float(np.quantile(above, 0.75)) / _UPPER_QUARTILE, 1.0)
    return np.where(z < _SURELY_MARKED, -above / deviation, 0.0)


def learnable(group: Group, null: Null, order: int) -> Learnable:
    evidence = group.evidence
    fingerprints = fingerprints_of(evidence.tokens, evidence.offsets, order)
    if evidence.quoted is not None:
        fingerprints[evidence.quoted] = BLANK
    passages = piece_offsets(evidence.offsets, PASSAGE)
    first = first_positions(fingerprints.astype(np.uint64), passages)
    rare = _rare(evidence, order)[first] & (fingerprints != BLANK)
    shortfalls = np.where(group.prompted, 0.0, _shortfalls(evidence, null))
    trust = np.where(group.prompted, PROMPTED, np.where(shortfalls > _FAINT_SHORTFALL, FAINT, UNPROMPTED))
    droppable = rare & (shortfalls <= _UNMARKED_SHORTFALL)[owners(evidence.offsets)]
    return Learnable(passages, fingerprints, first, rare, droppable, trust.astype(np.uint8))
