"""The arrays of a decision as one verdict for each text."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, repeat
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np

from sigcore.base.arrays import Ints
from sigcore.detection.decisions import NO_SIGNATURE, SIGNATURE, STAGES, Counts, Decisions
from sigcore.detection.locating import Locator, Place
from sigcore.detection.rules import Rule
from sigcore.group import Group
from sigcore.log.ids import RecordId
from sigcore.recognition.kinds import KINDS
from sigcore.recognition.log import Rows
from sigcore.verdict import Baseline, Filtered, Source, Span, Verdict
from sigcore.watermarks.schemes import Scheme

OUTCOMES: tuple[Literal["insufficient_evidence"], Literal["not_detected"], Literal["watermarked"]] = (
    "insufficient_evidence",
    "not_detected",
    "watermarked",
)
_UNFAMILIAR = (
    "the text is unlike those of the calibration, so its threshold may be raised; label natural texts of its kind"
)
NOTE_ON_RECITING = (
    "what matches a logged output lacks the usual mark, so the model may only have recited it, "
    "and no signature was applied to it"
)
_UNPLACED = "the mark shows only in the whole text: no passage stands out enough to be placed"


class AsGiven(NamedTuple):
    """What verdicts say about the documents as they came, which may differ from the texts that were decided."""

    ids: Sequence[RecordId | None]
    counts: Counts
    undone: Mapping[int, list[str]]  # by text, the changes that its reading undid
    locator: Locator


def verdicts_of(found: Decisions, given: AsGiven, rule: Rule, scheme: Scheme, profile: str) -> list[Verdict]:
    ruling = found.ruling
    outcomes = (ruling.sufficient.astype(np.int64) + ruling.flagged).tolist()
    stages = ruling.stage.tolist()
    scores = ruling.score.tolist()
    thresholds = ruling.threshold.tolist()
    baselines = _baselines(given.counts, scheme)
    filtered = _filtered(found)
    notes = _notes(found, rule.note)
    spans = _spans(found, given.locator)
    sources = _sources(found, given.locator)
    version = rule.bag.version if rule.bag else 0
    return [
        Verdict(
            id=record_id,
            profile=profile,
            verdict=OUTCOMES[outcomes[text]],
            watermarked=OUTCOMES[outcomes[text]] == "watermarked",
            stage=STAGES[stages[text]],
            baseline=baselines[text],
            filtered=filtered.get(text),
            score=scores[text],
            threshold=thresholds[text],
            calibrated=rule.calibrated,
            bag=version,
            meta={},
            note=notes[text],
            span=max(spans[text], key=attrgetter("z")) if text in spans else None,
            source=sources[text][0] if text in sources else None,
            reading=given.undone.get(text),
            sources=sorted(sources[text], key=attrgetter("start")) if text in sources else None,
            spans=spans.get(text),
        )
        for text, record_id in enumerate(given.ids)
    ]


def source_ids(found: Decisions) -> dict[int, RecordId]:
    """By text, the logged output that it came from, or the closest of them."""
    copies = found.look_up.copies
    groups = found.look_up.index.groups
    closest_last = copies.sources[::-1][["text", "group", "number"]].tolist() if copies else []
    return {text: _id_in(groups[place], number) for text, place, number in closest_last}


def _id_in(group: Group, number: int) -> RecordId:
    output = group.output(number)
    return output.id if output else ""


def _baselines(counts: Counts, scheme: Scheme) -> list[Baseline]:
    z = counts.z.tolist()
    scored = counts.scored.astype(np.int64).tolist()
    p_values = scheme.null.p_value(counts.total, counts.scored).tolist()
    if scheme.has_colours:
        green = counts.total.astype(np.int64).tolist()
        return list(map(Baseline, z, p_values, scored, green))
    means = (counts.total / np.maximum(counts.scored, 1)).tolist()
    return list(map(Baseline, z, p_values, scored, repeat(None), means))


def _filtered(found: Decisions) -> dict[int, Filtered]:
    best = found.best_retests
    ids = found.look_up.index.ids
    return {
        text: Filtered(best.z.item(text), int(best.kept.item(text)), ids[best.signature.item(text)])
        for text in np.flatnonzero(best.signature != NO_SIGNATURE).tolist()
    }


def _notes(found: Decisions, note: str | None) -> list[str | None]:
    notes = [note] * len(found.evidence)
    held_higher = found.unfamiliar & found.ruling.sufficient & (found.ruling.stage != SIGNATURE)
    copies = found.look_up.copies
    by_source = zip(copies.sources["text"].tolist(), copies.caveats, strict=True) if copies else ()
    texts_by_remark = {
        _UNFAMILIAR: np.flatnonzero(held_higher).tolist(),
        NOTE_ON_RECITING: {text for text, caveat in by_source if caveat == "recited"},
        _UNPLACED: np.flatnonzero(found.unplaced).tolist(),
    }
    for remark, texts in texts_by_remark.items():
        for text in texts:
            notes[text] = f"{notes[text]}; {remark}" if notes[text] else remark
    return notes


def _spans(found: Decisions, locator: Locator) -> dict[int, list[Span]]:
    spans = {}
    for text, marked in found.windows.items():
        places = locator.places(text, [(stretch.start, stretch.end) for stretch in marked.stretches])
        spans[text] = [Span(stretch.z, *place) for stretch, place in zip(marked.stretches, places, strict=True)]
    return spans


def _sources(found: Decisions, locator: Locator) -> dict[int, list[Source]]:
    """For each text the closest comes first."""
    copies = found.look_up.copies
    if copies is None:
        return {}
    rows = copies.sources[["text", "group", "number", "kind", "shared"]].tolist()
    places = _places(copies.sources, found.evidence.offsets, locator)
    by_text: dict[int, list[Source]] = defaultdict(list)
    for (text, place, number, kind, shared), where, caveat in zip(rows, places, copies.caveats, strict=True):
        group = found.look_up.index.groups[place]
        source = Source(_id_in(group, number), group.id, shared, *where, kind=KINDS[kind], caveat=caveat)
        by_text[text].append(source)
    return by_text


def _places(sources: Rows, offsets: Ints, locator: Locator) -> Iterator[Place]:
    """Locating reads the whole text, so it is done once for all of a text's sources."""
    text_starts = offsets[sources["text"]]
    stretches = zip((sources["start"] - text_starts).tolist(), (sources["end"] - text_starts).tolist(), strict=True)
    for text, own in groupby(sources["text"].tolist()):
        yield from locator.places(text, [next(stretches) for _ in own])
