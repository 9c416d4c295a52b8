"""Which n-grams of some logged outputs a signature may learn."""

from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints, Shorts, owners, piece_offsets
from sigcore.base.ngrams import NO_NGRAM, first_positions, ngram_hashes
from sigcore.log.fingerprints import BLANK, PASSAGE, own_fingerprints
from sigcore.log.prompts import HAS_PROMPT
from sigcore.log.scored_texts import ScoredTexts
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals

# An n-gram in a larger share of the group's texts is common, and would turn up in natural text.
# By experiment: a larger share rescues more repetitive texts, and drops more from a text that is taken for a copy.
_MAX_SHARE = 0.003
_ALWAYS_RARE = 3
# A text repeats earlier ones of its group if they hold this share of its runs of so many tokens.
_REPEAT_SHARE = 0.6
_REPEAT_RUN = 8

# What a model only copies carries no mark. Without a prompt, that is the one sign of a copy: a z-score that falls short
# of its group's by this many deviations. A smaller shortfall protects more copies, and gives up more real outputs.
_FAINT_SHORTFALL = 2.8  # one real output in 400
_UNMARKED_SHORTFALL = 3.5
_SURELY_MARKED = 2.33  # a z-score that one unmarked text in a hundred reaches
_FEWEST_TO_COMPARE = 20
_UPPER_QUARTILE = 0.6745  # of a standard normal


class Learnable(NamedTuple):
    fingerprints: Shorts
    first: Ints  # per token: where its passage first has its fingerprint
    rare: Bools  # per token
    droppable: Bools  # per token
    faint: Bools  # per text


def _repeats(evidence: Evidence) -> Bools:
    """The texts that earlier ones hold most of, as with a cached answer or a template."""
    offsets = evidence.offsets
    text_of = owners(offsets)
    runs = ngram_hashes(evidence.tokens, offsets, _REPEAT_RUN)
    is_run = runs != NO_NGRAM
    in_earlier_text = is_run & (first_positions(runs, offsets[[0, -1]]) < offsets[text_of])
    repeated = np.bincount(text_of, in_earlier_text, len(evidence))
    return np.asarray(repeated > _REPEAT_SHARE * np.bincount(text_of, is_run, len(evidence)))


def _rare(evidence: Evidence, order: int) -> Bools:
    """An output and its repeats count as one text."""
    offsets = evidence.offsets
    ngrams = ngram_hashes(evidence.tokens, offsets, order)
    original = ~_repeats(evidence)
    first_in_text = first_positions(ngrams, offsets) == np.arange(len(ngrams))
    which = first_positions(ngrams, offsets[[0, -1]])
    sharing = np.bincount(which[first_in_text & original[owners(offsets)]], minlength=len(which))
    return np.asarray(sharing <= max(_MAX_SHARE * original.sum(), _ALWAYS_RARE))[which]


def _shortfalls(evidence: Evidence, null: Null) -> Floats:
    """The group's strength and spread are taken from its upper half, which copies do not reach."""
    total, count = totals(evidence.values, evidence.unique, evidence.offsets)
    if len(evidence) < _FEWEST_TO_COMPARE:
        return np.zeros(len(evidence))
    z, roots = null.z(total, count), np.sqrt(np.maximum(count, 1))
    above = z - np.median(z / roots) * roots
    deviation = max(float(np.quantile(above, 0.75)) / _UPPER_QUARTILE, 1.0)
    return np.where(z < _SURELY_MARKED, -above / deviation, 0.0)


def learnable(outputs: ScoredTexts, null: Null, order: int) -> Learnable:
    evidence = outputs.evidence
    fingerprints = own_fingerprints(evidence, order)
    first = first_positions(fingerprints.astype(np.uint64), piece_offsets(evidence.offsets, PASSAGE))
    rare = _rare(evidence, order)[first] & (fingerprints != BLANK)
    shortfalls = np.where(outputs.prompted & HAS_PROMPT, 0.0, _shortfalls(evidence, null))
    droppable = rare & (shortfalls <= _UNMARKED_SHORTFALL)[owners(evidence.offsets)]
    return Learnable(fingerprints, first, rare, droppable, faint=shortfalls > _FAINT_SHORTFALL)
