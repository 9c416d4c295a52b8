"""What a file holds if it is more than one document."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from stream.documents.content import Content, Unreadable


class Cell(NamedTuple):
    """A text with a place of its own, in a workbook, a notebook or a presentation."""

    name: str
    content: Content | Unreadable


class Member(NamedTuple):
    """A file in an archive, or an attachment. Both functions may raise Unreadable."""

    name: str
    head: Callable[[], bytes]  # enough to tell its kind by, so that a picture need not be unpacked
    data: Callable[[], bytes]
    media_type: str = ""
    charset: str | None = None


class Bundle(NamedTuple):
    own: Content | Unreadable | None = None  # what is judged under the name of the file, such as a mail's body
    cells: Iterable[Cell] = ()
    members: Sequence[Member] = ()


def is_text(value: str) -> bool:
    """Unlike a number or a date, which a cell may hold as a string too."""
    return any(map(str.isalpha, value))
