"""From texts to the logged outputs that they came from, over the whole log of a bag."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints, offsets_of, owners
from sigcore.group import Group
from sigcore.log.fingerprints import fingerprints_of
from sigcore.recognition import policy
from sigcore.recognition.key_index import KeyIndex
from sigcore.recognition.keys import keys_of
from sigcore.recognition.log import Log, Rows, Unit, are_read
from sigcore.recognition.matching import Search, find_matches
from sigcore.recognition.mutes import Mute
from sigcore.recognition.places import best_in_each_place
from sigcore.recognition.reciting import FEWEST_MARKS_OF_A_GROUP, UsualMark
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.recognition.tracing import TRACE, Filter, Texts, apply_filters, trace_all
from sigcore.text.spelling import Spelling
from sigcore.text.words import TextWords
from sigcore.watermarks.evidence import Evidence

_MARKS_SAMPLED = 4096
_GROUPS_SAMPLED = 128  # each has to be read

CANDIDATE = np.dtype(
    [
        *TRACE.descr,  # filled in only by `traced`, but for the text, the output and the stretch
        ("shelf", np.int64),
        ("group", np.int64),  # its place among those that are searched
        ("number", np.int64),  # of the output in its group
        ("support", np.float64),
        ("kind", np.int64),
        ("closeness", np.int64),
        ("is_template", np.bool_),
        ("has_every_triple", np.bool_),
        ("kept_share", np.float64),
        ("muted", np.bool_),
        ("partial_prompt", np.bool_),
        ("is_page", np.bool_),
    ]
)


class Candidates(NamedTuple):
    rows: Rows
    held_share: Floats  # of each text's keys, those that the bag has anywhere


class _Shelf:
    """The groups that are searched by one unit."""

    def __init__(
        self, groups: Sequence[Group], places: list[int], unit: Unit, mutes: Collection[Mute], pool: SegmentPool
    ) -> None:
        self.unit = unit
        self.groups = [groups[place] for place in places]
        self.places = np.array(places, np.int64)
        self.log = Log.of(self.groups, unit)
        self._first_parts = offsets_of([len(group.log) for group in self.groups])
        self._first_outputs = self.log.first_outputs[self._first_parts]  # of each group
        self._index = KeyIndex(pool.covering(self.groups, unit), self.log.first_outputs)
        first_output_of = dict(zip((own.id for own in self.groups), self._first_outputs, strict=False)) if mutes else {}
        muted = {first_output_of[mute.group] + mute.number for mute in mutes if mute.group in first_output_of}
        self._muted = np.array([*sorted(muted), np.iinfo(np.int64).max])

    def search(self, words: TextWords) -> Search:
        keys = keys_of(words.values, words.offsets, self.unit)
        holders = self._index.holders(keys.values)
        return Search(words.values, words.offsets, keys, holders, self.log, self._muted, self.unit.least_long)

    def log_of(self, outputs: Ints) -> Log:
        """One in which these outputs can be read, whatever other threads have made of `log`."""
        log = self.log
        if are_read(log, np.ascontiguousarray(outputs)):
            return log
        return self._reading_missed(log)

    def _reading_missed(self, log: Log) -> Log:
        self.log = fuller = log.with_missed_read(self.groups, self._first_parts, self.unit)
        return fuller

    def matches(self, search: Search, texts: Ints | None = None) -> Rows:
        matches = find_matches(search, texts)
        while search.log.missed.any():
            search = search._replace(log=self._reading_missed(search.log))
            matches = find_matches(search, texts)
        return matches[matches["end"] > matches["start"]]

    def _hopeful_matches(self, search: Search) -> Rows:
        """Among them are all that can pass a gate. Only a text with such a match is searched in full."""
        matches = self.matches(search._replace(in_haste=True))
        lacking = matches[matches["lacks_rivals"]]
        if not len(lacking):
            return matches
        doubtful = np.unique(lacking["text"][policy.may_reach_gate(lacking, self.unit.name)])
        settled: Rows = matches[~matches["lacks_rivals"] & ~np.isin(matches["text"], doubtful)]
        if not len(doubtful):
            return settled
        matches = np.concatenate([settled, self.matches(search._replace(log=self.log), doubtful)])
        return matches[np.argsort(matches["text"], kind="stable")]

    def candidates(self, texts: Evidence, spelling: Spelling | None) -> Candidates:
        words = self.unit.in_texts(texts, spelling)
        search = self.search(words)
        matches = self._hopeful_matches(search)
        groups = np.searchsorted(self._first_outputs, matches["output"], "right") - 1

        rows = np.zeros(len(matches), CANDIDATE)
        for name in ("text", "output", "muted", "partial_prompt"):
            rows[name] = matches[name]
        rows["start"] = words.first_tokens[matches["start"]]
        rows["end"] = words.last_tokens[matches["end"] - 1] + 1
        rows["group"] = self.places[groups]
        rows["number"] = matches["output"] - self._first_outputs[groups]
        for name, values in policy.assess(matches, self.unit.name)._asdict().items():
            rows[name] = values

        held = np.bincount(owners(search.keys.offsets), search.holders.counts > 0, len(texts))
        return Candidates(rows, held / np.maximum(np.diff(search.keys.offsets), 1))

    def texts(self, evidence: Evidence) -> Texts:
        fingerprints = fingerprints_of(evidence.tokens, evidence.offsets, self.unit.order)
        return Texts(fingerprints, evidence.offsets, evidence.sharpest, evidence.unique)


def _marks_of(groups: Sequence[Group]) -> Floats:
    return np.concatenate([np.empty(0), *(part.columns.marks for group in groups for part in group.log)])


def _usual_mark(groups: Sequence[Group]) -> UsualMark:
    marks = _marks_of(groups[:: -(-len(groups) // _GROUPS_SAMPLED)])
    return UsualMark.of(marks[:: max(len(marks) // _MARKS_SAMPLED, 1)])


def shelved(groups: Sequence[Group], can_spell: bool) -> dict[Unit, list[int]]:
    """The places of those that have a log."""
    by_kind: dict[tuple[str, int], list[int]] = defaultdict(list)
    for place, group in enumerate(groups):
        if group.log:
            outline = group.log[0].outline
            by_kind[outline.words, outline.order].append(place)
    by_unit: dict[Unit, list[int]] = defaultdict(list)
    for places in by_kind.values():
        by_unit[Unit.of(groups[places[0]].log[0], can_spell)] += places
    return {unit: sorted(places) for unit, places in by_unit.items()}


class Recogniser:
    def __init__(
        self, groups: Sequence[Group], mutes: Collection[Mute], spelling: Spelling | None, pool: SegmentPool
    ) -> None:
        """At least one of the groups must have a log."""
        self._spelling = spelling
        self._groups = groups
        by_unit = shelved(groups, spelling is not None)
        self.shelves = [_Shelf(groups, places, unit, mutes, pool) for unit, places in by_unit.items()]
        self._strong_groups: dict[int, bool] = {}

    @cached_property
    def usual_mark(self) -> UsualMark:
        return _usual_mark([group for group in self._groups if group.log])

    def in_strong_group(self, rows: Rows) -> Bools:
        """Whether each output's own group is strongly marked, as after a watermark was switched on."""
        places = rows["group"].tolist()
        for place in set(places).difference(self._strong_groups):
            marks = _marks_of([self._groups[place]])
            self._strong_groups[place] = UsualMark.of(marks, FEWEST_MARKS_OF_A_GROUP).is_strong
        return np.array([self._strong_groups[place] for place in places], np.bool_)

    def candidates(self, texts: Evidence) -> Candidates:
        """Every match that can pass a gate, and some that cannot."""
        found = [shelf.candidates(texts, self._spelling) for shelf in self.shelves]
        for number, part in enumerate(found):
            part.rows["shelf"] = number
        held_share = np.max([part.held_share for part in found], axis=0)
        return Candidates(np.concatenate([part.rows for part in found]), held_share)

    def sources(self, texts: Evidence, gate: float) -> Candidates:
        """The outputs that the texts came from. They are in the order of the texts, and for each the closest first."""
        rows, held_share = self.candidates(texts)
        return Candidates(self.traced(texts, best_in_each_place(rows[rows["support"] >= gate])), held_share)

    def traced(self, texts: Evidence, rows: Rows) -> Rows:
        traced = rows.copy()
        for number, shelf in enumerate(self.shelves):
            own = rows["shelf"] == number
            if own.any():
                traces = rows[own]
                trace_all(traces, shelf.texts(texts), shelf.log_of(traces["output"]), shelf.unit.order)
                traced[own] = traces
        return traced

    def filter_of(self, texts: Evidence, rows: Rows) -> Filter:
        """For sources of different texts, the tokens that match them and those that their signatures drop."""
        marks = Filter(np.zeros(len(texts.tokens), np.bool_), np.zeros(len(texts.tokens), np.bool_))
        for number, shelf in enumerate(self.shelves):
            own = rows[rows["shelf"] == number]
            if len(own):
                apply_filters(own, shelf.texts(texts), shelf.log_of(own["output"]), shelf.unit.order, marks)
        return marks
