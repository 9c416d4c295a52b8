"""What has been decided about a batch of texts. Each step of a rule makes one of these records, and changes none."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.detection.stretches import Marked
from sigcore.recognition.index import Index
from sigcore.recognition.log import Rows
from sigcore.signatures.ngram_index import Matches
from sigcore.stats.nulls import Null
from sigcore.verdict import Caveat
from sigcore.watermarks.evidence import Evidence, totals

STAGES = ("baseline", "signature", "window", "predictor")
BASELINE, SIGNATURE, WINDOW, PREDICTOR = range(4)
NO_SIGNATURE = -1  # instead of a place in the index


def _with_values(array: np.ndarray, texts: Ints, values: np.ndarray | int) -> np.ndarray:
    changed = array.copy()
    changed[texts] = values
    return changed


class Counts(NamedTuple):
    """What the toolkit's own detector counts in each text."""

    total: Floats
    scored: Floats
    z: Floats

    @classmethod
    def of(cls, evidence: Evidence, null: Null) -> Self:
        total, scored = totals(evidence.values, evidence.counted, evidence.offsets)
        return cls(total, scored, null.z(total, scored))

    def replacing(self, texts: Ints, others: "Counts") -> "Counts":
        return Counts(
            total=_with_values(self.total, texts, others.total),
            scored=_with_values(self.scored, texts, others.scored),
            z=_with_values(self.z, texts, others.z),
        )


class Retest(NamedTuple):
    """Some of the texts, each tested again without the tokens that a signature drops."""

    texts: Ints
    signature: Ints  # its group's place in the index
    z: Floats
    kept: Floats
    threshold: Floats


@dataclass(frozen=True)
class Ruling:
    """For each text, the test that decides it so far."""

    sufficient: Bools  # it has enough tokens to be decided at all
    stage: Ints
    score: Floats
    threshold: Floats

    @classmethod
    def by_first_test(cls, sufficient: Bools, score: Floats, threshold: Floats) -> Self:
        return cls(sufficient, np.full(len(score), BASELINE), score, threshold)

    @property
    def flagged(self) -> Bools:
        return self.sufficient & (self.score >= self.threshold)

    def overruled(self, texts: Ints, stage: int, score: Floats, threshold: Floats) -> Self:
        return replace(
            self,
            stage=_with_values(self.stage, texts, stage),
            score=_with_values(self.score, texts, score),
            threshold=_with_values(self.threshold, texts, threshold),
        )

    def after(self, retests: list[Retest]) -> Self:
        """Each text is decided by the test that is furthest over its threshold."""
        ruling = self
        for retest in retests:
            margin = ruling.score[retest.texts] - ruling.threshold[retest.texts]
            ahead = retest.z - retest.threshold > margin
            ruling = ruling.overruled(retest.texts[ahead], SIGNATURE, retest.z[ahead], retest.threshold[ahead])
        return ruling


class BestRetests(NamedTuple):
    """For each text, its retest with the highest score."""

    signature: Ints  # its group's place in the index; NO_SIGNATURE if none ran
    z: Floats
    kept: Floats

    @classmethod
    def among(cls, retests: list[Retest], texts: int) -> Self:
        best = cls(np.full(texts, NO_SIGNATURE), np.zeros(texts), np.zeros(texts))
        for retest in retests:
            is_first = best.signature[retest.texts] == NO_SIGNATURE
            better = is_first | (retest.z > best.z[retest.texts])
            improved = retest.texts[better]
            best.signature[improved] = retest.signature[better]
            best.z[improved] = retest.z[better]
            best.kept[improved] = retest.kept[better]
        return best


class Listed(NamedTuple):
    """What the texts share with the bag's lists of n-grams."""

    applied: Matches  # those that are dropped
    gate: int
    dropped_share: Floats  # of each text's tokens, those that any list covers
    retests: list[Retest]


class Copies(NamedTuple):
    """What the texts share with the bag's logged outputs."""

    sources: Rows  # in the order of the texts, and for each the closest first
    caveats: list[Caveat | None]  # for each source
    gate: float
    held_share: Floats  # of each text's keys, those that the bag has anywhere
    dropped: Bools  # for each token, by the source that its text was tested again with
    retests: list[Retest]


@dataclass(frozen=True)
class LookUp:
    """`listed` is None if the bag has no list of n-grams, and `copies` if it has no log."""

    index: Index
    listed: Listed | None
    copies: Copies | None

    @property
    def retests(self) -> list[Retest]:
        return [retest for part in (self.listed, self.copies) if part for retest in part.retests]


@dataclass(frozen=True)
class Decisions:
    """All arrays have one entry for each text."""

    evidence: Evidence
    counts: Counts
    first_score: Floats
    unfamiliar: Bools  # unlike the calibration's texts, and so allowed to lean more
    look_up: LookUp
    has_windows: Bools  # they were tested
    windows: dict[int, Marked]  # by text, where they passed their threshold
    ruling: Ruling

    @property
    def flagged(self) -> Bools:
        return self.ruling.flagged

    @property
    def best_retests(self) -> BestRetests:
        return BestRetests.among(self.look_up.retests, len(self.evidence))

    @property
    def named(self) -> Bools:
        """Whether each text has a source."""
        named = np.zeros(len(self.evidence), np.bool_)
        if copies := self.look_up.copies:
            named[copies.sources["text"]] = True
        return named

    @property
    def unplaced(self) -> Bools:
        """Whether each text is flagged as a whole, although neither its windows nor a source tell where the mark is."""
        unplaced = self.flagged & self.has_windows & ~self.named
        unplaced[list(self.windows)] = False
        return unplaced

    @property
    def dropped_share(self) -> Floats:
        """Of each text's n-grams, those that the bag holds anywhere."""
        share = np.zeros(len(self.evidence))
        if listed := self.look_up.listed:
            share = listed.dropped_share
        if copies := self.look_up.copies:
            share = np.maximum(share, copies.held_share)
        return share

    @property
    def used(self) -> set[str]:
        """The ids of the groups that recognised a text, or that flagged one."""
        copies = self.look_up.copies
        recognising = copies.sources["group"].tolist() if copies else []
        flagging = self.best_retests.signature[self.flagged & (self.ruling.stage == SIGNATURE)]
        return {self.look_up.index.ids[place] for place in {*recognising, *flagging.tolist()}}
