"""Testing a text again without the tokens that a signature drops."""

from dataclasses import dataclass

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.base.ngrams import first_occurrences
from sigcore.calibration.thresholds import Thresholds
from sigcore.detection.decisions import SIGNATURE, Decisions
from sigcore.profile import DecisionSettings
from sigcore.signatures.index import Index
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.passage_signature import FAINT
from sigcore.signatures.recognition import Recogniser
from sigcore.signatures.retest import fewest_kept
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence, totals


@dataclass(frozen=True)
class Retests:
    index: Index
    may_flag: Bools  # per signature
    thresholds: Thresholds
    null: Null
    settings: DecisionSettings
    tightening: float

    @property
    def _paper(self) -> bool:
        return self.settings.mode == "paper"

    def run(self, decisions: Decisions, evidence: Evidence, first: Floats) -> None:
        """`first` holds the thresholds of the first test. Texts that it has flagged are only looked up."""
        still_open = ~decisions.flagged
        for_copies = first if self._paper else self.thresholds.for_copies(first - self.tightening) + self.tightening
        if self.index.ngrams:
            self._with_lists(decisions, self.index.ngrams, evidence, still_open, for_copies)
        if self.index.recogniser:
            self._with_records(decisions, self.index.recogniser, evidence, still_open, for_copies, first)

    def _offer(
        self, decisions: Decisions, texts: Ints, signatures: Ints, total: Floats, kept: Floats, thresholds: Floats
    ) -> None:
        """Each text keeps its best filtered score, and is decided by the test that is furthest over its threshold."""
        z, needed = self.null.z(np.maximum(total, 0), kept), thresholds[texts]
        better = (decisions.signature[texts] < 0) | (z > decisions.filtered_z[texts])
        chosen = texts[better]
        decisions.signature[chosen], decisions.filtered_z[chosen] = signatures[better], z[better]
        decisions.kept[chosen] = kept[better]
        ahead = z - needed > (decisions.score - decisions.threshold)[texts]
        chosen = texts[ahead]
        decisions.stage[chosen], decisions.score[chosen], decisions.threshold[chosen] = (
            SIGNATURE,
            z[ahead],
            needed[ahead],
        )

    def _with_lists(
        self, decisions: Decisions, table: NgramIndex, evidence: Evidence, still_open: Bools, thresholds: Floats
    ) -> None:
        matches, gate, places = table.match(evidence), self.thresholds.list_gate, self.index.ngram_places
        decisions.dropped_share = matches.dropped_by_any(evidence.counted) / np.maximum(decisions.scored, 1)
        if not self._paper:
            matches = matches.where(matches.support(gate) >= gate)
            matches = matches.where(self.may_flag[places[matches.signatures]])
            if not len(matches.ends):
                return
        chosen = evidence.counted if self._paper else evidence.unique
        total, count = totals(evidence.values, chosen, evidence.offsets)
        dropped_total, dropped = matches.dropped(chosen)
        kept = count[:, None] - dropped
        enough = kept >= fewest_kept(count, self.settings.min_kept, self._paper)[:, None]
        runs = enough & ((dropped > 0) | self._paper) & still_open[:, None]
        for column, place in enumerate(places):
            texts = np.flatnonzero(runs[:, column])
            left = (total - dropped_total[:, column])[texts]
            self._offer(decisions, texts, np.full(len(texts), place), left, kept[texts, column], thresholds)
        decisions.applied = matches

    def _with_records(
        self,
        decisions: Decisions,
        table: Recogniser,
        evidence: Evidence,
        still_open: Bools,
        for_copies: Floats,
        first: Floats,
    ) -> None:
        """A copy of a logged output is retested as a whole, and on the stretch that matches."""
        decisions.recognitions = found = table.recognise(evidence, self.thresholds.gate)
        decisions.dropped_share = np.maximum(decisions.dropped_share, found.held_share)
        recognised = found.support >= self.thresholds.gate
        decisions.source = np.where(recognised, self.index.recogniser_places[found.signature], -1)
        retested = recognised & still_open & self.may_flag[decisions.source]
        if not retested.any():
            return
        # What may be a quotation gets no help from the filter: it has to show a mark of its own, as any text would.
        found.dropped[:] &= np.repeat(found.trusted, evidence.lengths)
        whole, stretch = evidence.counted, evidence.counted & found.matching
        if not self._paper:  # what the rest of the text has drawn already is still new within the stretch
            whole = evidence.unique
            stretch = first_occurrences(evidence.draws, found.matching & (evidence.draws != 0), evidence.offsets, 0)
        for scope, allowed in ((whole, found.trusted), (stretch, found.trust != FAINT)):
            _, count = totals(evidence.values, scope, evidence.offsets)
            total, kept = totals(evidence.values, scope & ~found.dropped, evidence.offsets)
            thresholds = np.where(found.trusted, for_copies, np.maximum(first, self.thresholds.for_plain_sum(count)))
            texts = np.flatnonzero(
                retested & allowed & (kept >= fewest_kept(count, self.settings.min_kept, self._paper))
            )
            self._offer(decisions, texts, decisions.source[texts], total[texts], kept[texts], thresholds)
