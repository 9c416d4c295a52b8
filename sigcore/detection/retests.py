"""Looking texts up in a bag, and testing them again without the tokens that a signature drops."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats
from sigcore.detection.counting import Counting
from sigcore.detection.decisions import Copies, Listed, Retest
from sigcore.recognition import policy
from sigcore.recognition.index import Index
from sigcore.recognition.kinds import REWORDED
from sigcore.recognition.log import FAINT, Rows
from sigcore.recognition.reciting import as_written, lacks_mark
from sigcore.recognition.recogniser import Recogniser
from sigcore.signatures.ngram_index import Matches
from sigcore.stats.nulls import Null
from sigcore.verdict import Caveat
from sigcore.watermarks.evidence import Evidence, totals


class Undecided(NamedTuple):
    """A batch after its first test. The texts that this has flagged are looked up, but not tested again."""

    evidence: Evidence
    scored: Floats
    missed: Bools
    first_threshold: Floats
    copy_threshold: Floats  # for a retest


@dataclass(frozen=True)
class Retester:
    index: Index
    may_flag: Bools  # for each of the index's groups
    counting: Counting
    null: Null
    plain_sum_threshold: Callable[[Floats], Floats]  # by the number of tokens

    def with_every_list(self, texts: Undecided) -> Listed | None:
        """Each list of n-grams is applied to each text, as published."""
        if self.index.ngrams is None:
            return None
        matches = self.index.ngrams.match(texts.evidence)
        retests = self._list_retests(texts, matches, fewest_dropped=0)
        return Listed(matches, 0, _dropped_share(texts, matches), retests)

    def with_matching_lists(self, texts: Undecided, gate: int) -> Listed | None:
        """A passage of a list is applied only to a text that shares `gate` of its n-grams."""
        if self.index.ngrams is None:
            return None
        matches = self.index.ngrams.match(texts.evidence)
        supported = matches.where(matches.support(gate) >= gate)
        places = self.index.ngram_places[supported.signatures]
        applied = supported.where(self.may_flag[places])
        retests = self._list_retests(texts, applied, fewest_dropped=1) if len(applied.ends) else []
        return Listed(applied, gate, _dropped_share(texts, matches), retests)

    def _list_retests(self, texts: Undecided, matches: Matches, fewest_dropped: int) -> list[Retest]:
        evidence = texts.evidence
        counted = self.counting.whole(evidence)
        total, count = totals(evidence.values, counted, evidence.offsets)
        fewest_kept = self.counting.fewest_kept(count)
        dropped_totals, dropped_counts = matches.dropped(counted)
        retests = []
        for column, place in enumerate(self.index.ngram_places):
            dropped = dropped_counts[:, column]
            kept = count - dropped
            chosen = np.flatnonzero(texts.missed & (kept >= fewest_kept) & (dropped >= fewest_dropped))
            z = self._z(total[chosen] - dropped_totals[chosen, column], kept[chosen])
            retests.append(Retest(chosen, np.full(len(chosen), place), z, kept[chosen], texts.copy_threshold[chosen]))
        return retests

    def with_logged_outputs(self, texts: Undecided, gate: float) -> Copies | None:
        """A copy of a logged output is tested again as a whole, and on the stretch that matches."""
        recogniser = self.index.recogniser
        if recogniser is None:
            return None
        evidence = texts.evidence
        sources, held_share = recogniser.sources(evidence, gate)
        is_partial = sources["partial_prompt"]
        is_recited = self._recited(sources, recogniser)
        caveats = _caveats(
            {"partial_prompt": is_partial, "recited": is_recited, "template": policy.is_any_of_many(sources)}
        )
        is_doubtful = is_partial | is_recited | sources["is_template"]
        has_signature = sources["solved"] & self.may_flag[sources["group"]]
        may_help = has_signature & (sources["kind"] != REWORDED) & ~is_doubtful
        helping = _one_for_each_text(sources[may_help & texts.missed[sources["text"]]])
        if not len(helping):
            return Copies(sources, caveats, gate, held_share, np.zeros(len(evidence.tokens), np.bool_), [])

        # What may be a quotation gets no help from the filter: it has to show a mark of its own, as any text would.
        is_own = policy.is_own_words(helping["trust"], helping["coverage"])
        matching, dropped = recogniser.filter_of(evidence, helping)
        dropped &= np.repeat(np.isin(np.arange(len(evidence)), helping["text"][is_own]), evidence.lengths)
        retests = [
            self._copy_retest(texts, helping[is_own], self.counting.whole(evidence), dropped),
            self._copy_retest(
                texts, helping[helping["trust"] != FAINT], self.counting.within(evidence, matching), dropped
            ),
        ]
        return Copies(sources, caveats, gate, held_share, dropped, retests)

    def _recited(self, sources: Rows, recogniser: Recogniser) -> Bools:
        """A rewording is not expected to carry the mark."""
        if not len(sources):  # the usual mark is measured when it is first needed, which reads many groups
            return np.zeros(0, np.bool_)
        usual = recogniser.usual_mark
        z, count = as_written(sources, self._z(sources["mark_total"].copy(), sources["mark_count"].copy()), usual)
        lacking = lacks_mark(z, count, self.plain_sum_threshold(count), usual, recogniser.in_strong_group(sources))
        return np.asarray(lacking & (sources["kind"] != REWORDED))

    def _copy_retest(self, texts: Undecided, sources: Rows, counted: Bools, dropped: Bools) -> Retest:
        evidence = texts.evidence
        _, count = totals(evidence.values, counted, evidence.offsets)
        total, kept = totals(evidence.values, counted & ~dropped, evidence.offsets)
        keeps_enough = kept >= self.counting.fewest_kept(count)
        sources = sources[keeps_enough[sources["text"]]]
        chosen = sources["text"]
        quotation_threshold = np.maximum(texts.first_threshold[chosen], self.plain_sum_threshold(count[chosen]))
        is_own = policy.is_own_words(sources["trust"], sources["coverage"])
        return Retest(
            texts=chosen,
            signature=sources["group"],
            z=self._z(total[chosen], kept[chosen]),
            kept=kept[chosen],
            threshold=np.where(is_own, texts.copy_threshold[chosen], quotation_threshold),
        )

    def _z(self, total: Floats, kept: Floats) -> Floats:
        return self.null.z(np.maximum(total, 0), kept)


def _caveats(doubts: dict[Caveat, Bools]) -> list[Caveat | None]:
    """For each source, the first that applies."""
    names: list[Caveat | None] = [*doubts, None]
    return [names[number] for number in np.select(list(doubts.values()), range(len(doubts)), len(doubts)).tolist()]


def _one_for_each_text(sources: Rows) -> Rows:
    """The closest of those that are surely the model's own words, or else the closest."""
    is_own = policy.is_own_words(sources["trust"], sources["coverage"])
    ranked = sources[np.lexsort((~is_own, sources["text"]))]
    _, firsts = np.unique(ranked["text"], return_index=True)
    return ranked[firsts]


def _dropped_share(texts: Undecided, matches: Matches) -> Floats:
    return matches.dropped_by_any(texts.evidence.counted) / np.maximum(texts.scored, 1)
