"""Changes to a text that remember where they were made."""

from collections.abc import Callable, Iterable, Sequence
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


def before(edits: Sequence[Edit], position: int, closing: bool) -> int:
    """Where a position of the edited text was. One that is `closing` a stretch stays in front of what was removed."""
    shift = 0
    for start, end, new in edits:
        if position + shift < start or (closing and position + shift == start):
            break
        if position + shift < start + len(new):
            return end if closing else start
        shift += end - start - len(new)
    return position + shift
