"""Changes to a text that remember where they were made."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import regex


class Edit(NamedTuple):
    start: int
    end: int
    new: str


def replacing(pattern: "regex.Pattern[str]", new: Callable[["regex.Match[str]"], str], text: str) -> list[Edit]:
    edits = (Edit(*found.span(), new(found)) for found in pattern.finditer(text))
    return [edit for edit in edits if edit.new != text[edit.start : edit.end]]


def applied(text: str, edits: Iterable[Edit]) -> str:
    """The edits are in order and do not overlap."""
    parts: list[str] = []
    done = 0
    for start, end, new in edits:
        parts += (text[done:start], new)
        done = end
    return "".join([*parts, text[done:]])


def before(edits: Sequence[Edit], stretches: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Where stretches of the edited text were. None takes in what was removed at its edges."""
    shifts = [0, *accumulate(end - start - len(new) for start, end, new in edits)]
    new_starts = [edit.start - shift for edit, shift in zip(edits, shifts, strict=False)]
    new_ends = [start + len(edit.new) for edit, start in zip(edits, new_starts, strict=True)]

    def opening(position: int) -> int:
        passed = bisect_right(new_ends, position)
        is_inside = passed < len(edits) and new_starts[passed] <= position
        return edits[passed].start if is_inside else position + shifts[passed]

    def closing(position: int) -> int:
        begun = bisect_left(new_starts, position)
        is_inside = begun > 0 and position < new_ends[begun - 1]
        return edits[begun - 1].end if is_inside else position + shifts[begun]

    return [(opening(start), closing(end)) for start, end in stretches]
