"""Evidence and a bag to a decision, for whole batches: the published rule, and the calibrated one."""

from dataclasses import dataclass, field

import numpy as np

from sigcore.bags.bag import Bag, FprCorrection
from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.base.ngrams import first_occurrences
from sigcore.calibration.thresholds import Thresholds
from sigcore.calibration.weights import first_scores
from sigcore.detection.winmax import Stretch, scan
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.index import Index
from sigcore.signatures.ngram_index import Matches
from sigcore.signatures.passage_signature import FAINT
from sigcore.signatures.recognition import Recognitions
from sigcore.signatures.retest import FEWEST_UNIQUE, fewest_kept
from sigcore.watermarks.evidence import Evidence, totals

STAGES = ("baseline", "signature", "window")
BASELINE, SIGNATURE, WINDOW = range(3)
_WINDOW_SHARE = 0.25  # of the budget, where windows are tested


@dataclass
class Decisions:
    """One entry per text."""

    total: Floats  # of the evidence that the toolkit's own detector counts
    scored: Floats
    z: Floats
    first_score: Floats
    score: Floats
    threshold: Floats
    sufficient: Bools
    stage: Ints
    signature: Ints  # the place in the bag of the one that scored best; -1 if none ran
    filtered_z: Floats
    kept: Floats
    signatures: list[str]  # the ids in the bag; the same for all texts
    source: Ints  # the place in the bag of the signature that holds the record which the text reproduces; else -1
    dropped_share: Floats  # of the text's n-grams, those that the bag holds anywhere
    recognitions: Recognitions | None = None
    applied: Matches | None = None  # the n-grams of lists that were dropped
    windows: dict[int, Stretch] = field(default_factory=dict)

    @property
    def flagged(self) -> Bools:
        return self.sufficient & (self.score >= self.threshold)

    @property
    def used(self) -> set[str]:
        """The signatures that recognised a text, or that flagged one."""
        places = np.concatenate(
            [self.source[self.source >= 0], self.signature[self.flagged & (self.stage == SIGNATURE)]]
        )
        return {self.signatures[place] for place in set(places.tolist())}


class Rule:
    """The decision rule of one profile with one bag."""

    def __init__(self, scorer: Scorer, bag: Bag | None) -> None:
        profile, null, context = scorer.profile, scorer.scheme.null, scorer.scheme.keying.context
        self.bag = bag
        self._settings, self._z_threshold, self._null = profile.decision, profile.z_threshold, null
        self._paper = profile.decision.mode == "paper"
        self._fewest = max(profile.decision.min_kept - context, 1)
        self._correction = (bag and bag.correction) or FprCorrection()
        calibration = bag.calibration if bag else None
        texts, needed = calibration.texts if calibration else 0, profile.decision.min_natural
        self.calibrated = not self._paper and texts >= needed
        budget = profile.decision.fpr_budget * (1 - _WINDOW_SHARE * profile.decision.windows)
        self.thresholds = Thresholds(
            budget, null, context, calibration if self.calibrated else None, bag.size if bag else 0
        )
        self._weights = bag.weights if bag and self.calibrated else None
        self._index = bag.index if bag and bag.signatures else None
        self._ids = self._index.ids if self._index else []
        vouched = set(calibration.signatures if calibration else ())
        self._vouched = np.fromiter(map(vouched.__contains__, self._ids), np.bool_, len(self._ids))
        self._may_flag = self._paper | (self._vouched & self.calibrated & (not self._correction.suspended))
        self.note: str | None = None
        if self._paper:
            self.note = "paper mode: the false-positive rate is not controlled"
        elif not self.calibrated:
            self.note = f"baseline only: calibration needs {needed} labelled natural texts"
        elif self._correction.suspended:
            self.note = "baseline only: signatures are suspended, as the live false-positive rate passed the budget"
        elif not self._vouched.all():
            self.note = f"{(~self._vouched).sum()} signatures are not used until the bag is calibrated again"

    @property
    def raised(self) -> float:
        """What single natural texts, in calibration or live, have added to every threshold."""
        return 0.0 if self._paper else self.thresholds.shift + self._correction.tightening

    def decide(self, evidence: Evidence) -> Decisions:
        total, scored = totals(evidence.values, evidence.counted, evidence.offsets)
        z, count = self._null.z(total, scored), len(evidence)
        decisions = Decisions(
            total=total,
            scored=scored,
            z=z,
            first_score=z,
            score=z,
            threshold=np.full(count, self._z_threshold),
            sufficient=(scored >= self._fewest) | (z >= self._z_threshold),
            stage=np.full(count, BASELINE),
            signature=np.full(count, -1),
            filtered_z=np.zeros(count),
            kept=np.zeros(count),
            signatures=self._ids,
            source=np.full(count, -1),
            dropped_share=np.zeros(count),
        )
        chosen = evidence.counted
        if not self._paper:
            chosen = evidence.unique
            decisions.first_score, _, unique, familiar = first_scores(evidence, self._weights, self._null)
            decisions.score = decisions.first_score
            decisions.sufficient = (scored >= self._fewest) & (unique >= min(FEWEST_UNIQUE, self._fewest))
            decisions.threshold = self.thresholds.at(unique, familiar) + self._correction.tightening
        if self._index:
            open_texts = ~decisions.flagged
            self._retest_with_lists(decisions, self._index, evidence, chosen, open_texts)
            self._retest_copies(decisions, self._index, evidence, chosen, open_texts)
        if self._settings.windows:
            self._scan_windows(decisions, evidence, int(evidence.lengths.max(initial=0)))
        return decisions

    def _offer(self, decisions: Decisions, texts: Ints, signatures: Ints, total: Floats, kept: Floats) -> None:
        """The second stage: each text keeps its best filtered score."""
        z = self._null.z(np.maximum(total, 0), kept)
        better = (decisions.signature[texts] < 0) | (z > decisions.filtered_z[texts])
        texts = texts[better]
        decisions.signature[texts], decisions.filtered_z[texts] = signatures[better], z[better]
        decisions.kept[texts] = kept[better]
        ahead = texts[z[better] > decisions.score[texts]]
        decisions.score = decisions.score.copy()
        decisions.stage[ahead], decisions.score[ahead] = SIGNATURE, decisions.filtered_z[ahead]

    def _retest_with_lists(
        self, decisions: Decisions, index: Index, evidence: Evidence, chosen: Bools, open_texts: Bools
    ) -> None:
        if index.ngrams is None:
            return
        matches, gate = index.ngrams.match(evidence), self.thresholds.list_gate
        decisions.dropped_share = matches.dropped_by_any(evidence.counted) / np.maximum(decisions.scored, 1)
        if not self._paper:
            matches = matches.where(matches.support(gate) >= gate)
            matches = matches.where(self._may_flag[index.ngram_places[matches.signatures]])
            if not len(matches.ends):
                return
        (total, count), (dropped_total, dropped) = (
            totals(evidence.values, chosen, evidence.offsets),
            matches.dropped(chosen),
        )
        kept = count[:, None] - dropped
        enough = kept >= fewest_kept(count, self._settings.min_kept, self._paper)[:, None]
        runs = enough & ((dropped > 0) | self._paper) & open_texts[:, None]
        for column, place in enumerate(index.ngram_places):
            texts = np.flatnonzero(runs[:, column])
            self._offer(
                decisions,
                texts,
                np.full(len(texts), place),
                (total - dropped_total[:, column])[texts],
                kept[texts, column],
            )
        decisions.applied = matches

    def _retest_copies(
        self, decisions: Decisions, index: Index, evidence: Evidence, chosen: Bools, open_texts: Bools
    ) -> None:
        """A copy of a logged record is retested as a whole, and on the stretch that matches."""
        if index.recogniser is None:
            return
        decisions.recognitions = found = index.recogniser.recognise(evidence, self.thresholds.gate)
        decisions.dropped_share = np.maximum(decisions.dropped_share, found.held_share)
        recognised = found.support >= self.thresholds.gate
        decisions.source = np.where(recognised, index.recogniser_places[found.signature], -1)
        retested = recognised & open_texts & self._may_flag[decisions.source]
        if not retested.any():
            return
        # What may be a quotation gets no help from the filter: it has to show a mark of its own.
        found.dropped[:] &= np.repeat(found.trusted, evidence.lengths)
        stretch = chosen & found.matching
        if not self._paper:  # what the rest of the text has drawn already is still new within the stretch
            stretch = first_occurrences(evidence.draws, found.matching & (evidence.draws != 0), evidence.offsets, 0)
        for scope, allowed in ((chosen, found.trusted), (stretch, found.trust != FAINT)):
            _, count = totals(evidence.values, scope, evidence.offsets)
            total, kept = totals(evidence.values, scope & ~found.dropped, evidence.offsets)
            texts = np.flatnonzero(
                retested & allowed & (kept >= fewest_kept(count, self._settings.min_kept, self._paper))
            )
            self._offer(decisions, texts, decisions.source[texts], total[texts], kept[texts])

    def _scan_windows(self, decisions: Decisions, evidence: Evidence, longest: int) -> None:
        budget = self._settings.fpr_budget * _WINDOW_SHARE
        allowance = self.thresholds.allowance(np.arange(longest + 1.0)) + self._correction.tightening
        flagged, decisions.score = decisions.flagged, decisions.score.copy()
        for text in range(len(evidence)):
            window = scan(evidence, text, self._null, self._settings.min_kept, budget, allowance)
            if window and window.z >= window.threshold:
                decisions.windows[text] = window
                if not flagged[text]:
                    decisions.stage[text] = WINDOW
                    decisions.score[text], decisions.threshold[text] = window.z, window.threshold
