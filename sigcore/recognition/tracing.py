"""Following a source's tokens in a text: where they are, what mark they carry, and which its signature drops."""

from typing import Any, NamedTuple

import numpy as np

from sigcore.base.arrays import Bools, Bytes, Floats, Ints, Shorts, borrowing, inlined, kernel
from sigcore.base.loops import how_many
from sigcore.group import Group
from sigcore.log.fingerprints import BLANK, PASSAGE
from sigcore.recognition.log import Log, OutputTokens, Rows, Unit, pair_at, tokens_of_output
from sigcore.signatures.passage_signature import COMMON, DROPPED, RARE

SECTIONS = 8  # of an output, over which its coverage is measured

# Within a source's stretch, a passage lies where the sum of these is highest. The low cost keeps heavily edited text in
# one piece.
_RARE_GAIN = 20
_COMMON_GAIN = 4
_TOKEN_COST = 1
_LEAST_SHARED = 6  # rare n-grams. A passage with fewer is not in the text.
_SURELY_SHARED = 14  # if one passage has this many, those with fewer are left out of the stretch and the filter
_FEWEST_RARE = 4  # in a section; with fewer, its common n-grams are counted too
_CLUSTER = 2.0  # neighbouring n-grams overlap, so their matches vary this many times as much as independent ones
_LONGEST_EDIT = 8  # n-grams that may be missed at the edge of a stretch
_FARTHEST_MOVE = 16 * PASSAGE  # tokens that a passage may lie from where it is expected; this bounds the cost

TRACE = np.dtype(
    [
        ("text", np.int64),
        ("output", np.int64),
        ("start", np.int64),  # among the tokens of all texts. Tracing widens it by the next tokens that match.
        ("end", np.int64),
        ("trust", np.int64),
        ("solved", np.bool_),  # its signature covers it
        ("shared", np.int64),  # rare n-grams
        ("coverage", np.float64),  # about 1 for an edited copy, and 1/4 for a quarter of the output
        ("mark_total", np.float64),  # the evidence of the tokens whose n-grams the output has too, repeats once
        ("mark_count", np.float64),
        ("output_mark", np.float64),  # as the log holds it
        ("output_count", np.float64),  # of its tokens, repeats once, as far as the stretch tells how it repeats
        ("found", np.int64),  # of its n-grams
        ("missing", np.int64),
    ]
)
_STRETCH = np.dtype([("shared", np.int64), ("start", np.int64), ("end", np.int64)])
_SECTION = np.dtype([(name, np.float64) for name in ("rare", "rare_found", "common", "common_found")])


class Texts(NamedTuple):
    fingerprints: Shorts
    offsets: Ints
    values: Floats
    unique: Bools


class Filter(NamedTuple):
    """One entry for each token."""

    matching: Bools
    dropped: Bools


class _Passage(NamedTuple):
    start: int  # in its part's tokens
    fingerprints: Shorts
    packed_roles: Bytes  # of its whole group; empty until it is solved
    first_role: int  # that of its first token
    slots: Bytes  # where each fingerprint first occurs. `_place` checks an entry, so none is ever cleared.


@inlined
def _passage(output: OutputTokens, number: int, slots: Bytes) -> _Passage:
    start = np.int64(output.offsets[number])
    fingerprints = output.fingerprints[start : output.offsets[number + 1]]
    for at in range(len(fingerprints) - 1, -1, -1):
        slots[fingerprints[at]] = at
    return _Passage(int(start), fingerprints, output.packed_roles, int(output.first_role + start), slots)


@borrowing
def _place(passage: _Passage, fingerprint: int) -> int:
    at = np.int64(passage.slots[fingerprint])
    is_there = fingerprint != BLANK and at < len(passage.fingerprints) and passage.fingerprints[at] == fingerprint
    return int(at) if is_there else -1


@borrowing
def _role(passage: _Passage, at: int) -> int:
    return pair_at(passage.packed_roles, passage.first_role + at) if len(passage.packed_roles) else RARE


@borrowing
def _place_near(passage: _Passage, fingerprint: int, at: int, step: int) -> int:
    for near in range(at + step, at + step * (_LONGEST_EDIT + 1), step):
        if 0 <= near < len(passage.fingerprints) and passage.fingerprints[near] == fingerprint:
            return near
    return -1


@borrowing
def _followed(fingerprints: Shorts, position: int, step: int, passage: _Passage) -> int:
    """From a position that matches, the furthest to which the text keeps up with the passage in that direction.

    What the output quotes from its prompt has no fingerprints, so the text may have anything of that length there.
    """
    at = _place(passage, fingerprints[position])
    while True:
        reach = _LONGEST_EDIT
        while 0 <= at + step < len(passage.fingerprints) and passage.fingerprints[at + step] == BLANK:
            at += step
            reach += 1
        for ahead in range(1, reach + 1):
            further = position + step * ahead
            if not 0 <= further < len(fingerprints) or fingerprints[further] == BLANK:  # each text starts with a blank
                return position
            further_at = _place_near(passage, fingerprints[further], at, step)
            if further_at >= 0:
                break
        else:
            return position
        position = further
        at = further_at


@kernel
def _find_stretch(stretch: Any, fingerprints: Shorts, low: int, high: int, passage: _Passage) -> None:
    """It passes `low` or `high` only where the text goes on as the passage does."""
    best = 0
    total = 0
    opened = low
    for position in range(low, high):
        if total <= 0:
            total = 0
            opened = position
        at = _place(passage, fingerprints[position])
        if at >= 0:
            total += _COMMON_GAIN if _role(passage, at) == COMMON else _RARE_GAIN
        total -= _TOKEN_COST
        if total > best:
            best = total
            stretch["start"] = opened
            stretch["end"] = position + 1
    if best:
        stretch["start"] = _followed(fingerprints, stretch["start"], -1, passage)
        stretch["end"] = _followed(fingerprints, stretch["end"] - 1, 1, passage) + 1
    seen = np.zeros(PASSAGE, np.bool_)
    for fingerprint in fingerprints[stretch["start"] : stretch["end"]]:
        at = _place(passage, fingerprint)
        if at >= 0 and not seen[at]:
            seen[at] = True
            stretch["shared"] += _role(passage, at) != COMMON


@kernel
def _stretches(trace: Any, texts: Texts, output: OutputTokens, slots: Bytes) -> Rows:
    """Where each passage of the output lies in the text. That of a passage which is not there is empty."""
    stretches = np.zeros(len(output.offsets) - 1, _STRETCH)
    low = trace["start"]
    high = trace["end"]
    for number, stretch in enumerate(stretches):
        expected = low + (high - low) * number // len(stretches)
        near_low = max(expected - _FARTHEST_MOVE, low)
        near_high = min(expected + _FARTHEST_MOVE, high)
        _find_stretch(stretch, texts.fingerprints, near_low, near_high, _passage(output, number, slots))
        if stretch["shared"] < _LEAST_SHARED:
            stretch["shared"] = 0
            stretch["end"] = stretch["start"]
    return stretches


@kernel
def _enough_shared(stretches: Rows) -> int:
    most = _LEAST_SHARED
    for stretch in stretches:
        most = max(most, stretch["shared"])
    return min(most, _SURELY_SHARED)


@kernel
def _tally(sections: Rows, text: Shorts, output: OutputTokens, passage: _Passage) -> None:
    seen = np.zeros(PASSAGE, np.bool_)
    for fingerprint in text:
        at = _place(passage, fingerprint)
        if at >= 0:
            seen[at] = True
    output_start = np.int64(output.offsets[0])
    length = np.int64(output.offsets[-1]) - output_start
    for at, fingerprint in enumerate(passage.fingerprints):
        if fingerprint == BLANK:
            continue
        section = sections[(passage.start + at - output_start) * SECTIONS // length]
        is_found = seen[passage.slots[fingerprint]]
        if _role(passage, at) == COMMON:
            section["common"] += 1
            section["common_found"] += is_found
        else:
            section["rare"] += 1
            section["rare_found"] += is_found


@kernel
def _coverage(sections: Rows) -> float:
    """The participation ratio of the sections' match rates, less the scatter that edits alone would cause."""
    total = 0.0
    squares = 0.0
    counted = 0
    for section in sections:
        count = section["rare"]
        found = section["rare_found"]
        if count < _FEWEST_RARE:
            count += section["common"]
            found += section["common_found"]
        if count:
            rate = found / count
            total += rate
            squares += rate * rate - _CLUSTER * rate * (1 - rate) / count
            counted += 1
    return min(total * total / max(counted * squares, 1e-9), 1.0)


@kernel
def _count_output(trace: Any, sections: Rows, unique: Bools) -> None:
    ngrams = 0.0
    found = 0.0
    for section in sections:
        ngrams += section["rare"] + section["common"]
        found += section["rare_found"] + section["common_found"]
    trace["output_count"] = ngrams * how_many(unique) / max(len(unique), 1)
    trace["found"] = found
    trace["missing"] = ngrams - found


@kernel
def trace_all(traces: Rows, texts: Texts, log: Log, order: int) -> None:
    """Fill in the traces, of which the text, the output and the stretch are given."""
    slots = np.zeros(1 << 16, np.uint8)
    counted_for = np.full(len(texts.fingerprints), -1, np.int32)
    for number, trace in enumerate(traces):
        output = tokens_of_output(log, trace["output"])
        stretches = _stretches(trace, texts, output, slots)
        enough = _enough_shared(stretches)
        sections = np.zeros(SECTIONS, _SECTION)
        for passage_number, stretch in enumerate(stretches):
            passage = _passage(output, passage_number, slots)
            _tally(sections, texts.fingerprints[stretch["start"] : stretch["end"]], output, passage)
            trace["shared"] += stretch["shared"]
            if stretch["shared"] < enough:
                continue
            trace["start"] = min(trace["start"], max(stretch["start"] + 1 - order, texts.offsets[trace["text"]]))
            trace["end"] = max(trace["end"], stretch["end"])
            for position in range(stretch["start"], stretch["end"]):
                is_new = texts.unique[position] and counted_for[position] != number
                if is_new and _place(passage, texts.fingerprints[position]) >= 0:
                    counted_for[position] = number
                    trace["mark_total"] += texts.values[position]
                    trace["mark_count"] += 1
        trace["coverage"] = _coverage(sections)
        trace["trust"] = output.trust
        trace["output_mark"] = output.mark
        _count_output(trace, sections, texts.unique[trace["start"] : trace["end"]])
        trace["solved"] = len(output.packed_roles) > 0


@kernel
def _mark_dropped(fingerprints: Shorts, start: int, end: int, passage: _Passage, order: int, dropped: Bools) -> None:
    """The tokens covered by those of the passage's dropped n-grams that end between `start` and `end`."""
    for position in range(start, end):
        at = _place(passage, fingerprints[position])
        if at >= 0 and _role(passage, at) == DROPPED:
            dropped[position + 1 - order : position + 1] = True


@kernel
def apply_filters(traces: Rows, texts: Texts, log: Log, order: int, marks: Filter) -> None:
    slots = np.zeros(1 << 16, np.uint8)
    for trace in traces:
        output = tokens_of_output(log, trace["output"])
        text_start = texts.offsets[trace["text"]]
        text_end = texts.offsets[trace["text"] + 1]
        stretches = _stretches(trace, texts, output, slots)
        enough = _enough_shared(stretches)
        for number, stretch in enumerate(stretches):
            if stretch["shared"] >= enough:
                marks.matching[max(stretch["start"] + 1 - order, text_start) : stretch["end"]] = True
                low = max(stretch["start"] - PASSAGE, text_start)
                high = min(stretch["end"] + PASSAGE, text_end)
                _mark_dropped(texts.fingerprints, low, high, _passage(output, number, slots), order, marks.dropped)


@kernel
def _mark_own(fingerprints: Shorts, log: Log, order: int) -> Bools:
    slots = np.zeros(1 << 16, np.uint8)
    dropped = np.zeros(len(fingerprints), np.bool_)
    for own in range(log.first_outputs[-1]):
        output = tokens_of_output(log, own)
        for number in range(len(output.offsets) - 1):
            passage = _passage(output, number, slots)
            end = passage.start + len(passage.fingerprints)
            _mark_dropped(fingerprints, passage.start, end, passage, order, dropped)
    return dropped


def dropped_from_own_outputs(group: Group) -> Bools:
    """The filter, on the outputs of a group of one part, each passage against the place that it came from."""
    (part,) = group.log
    order = part.outline.order
    return _mark_own(part.columns.fingerprints.copy(), Log.of([group], Unit("fingerprint", order)), order)
