"""Whether a person sees a run of text, and what is read in its place if not."""

import re
from bisect import bisect_right
from typing import NamedTuple

from stream.documents.content import invisible

# They stand for unseen text until its paragraph is whole. Unicode keeps both for a program's own use.
_GAP, _NOTHING = "\ufdd0", "\ufdd1"

_HEX = re.compile(r"#?([0-9a-fA-F]{6})")
_LENGTH = re.compile(r"(?P<number>[+-]?(?:\d+(?:\.\d+)?|\.\d+))(?P<unit>[a-z%]*)")
_POINTS_IN = {"pt": 1, "px": 0.75, "pc": 12, "in": 72, "cm": 72 / 2.54, "mm": 72 / 25.4, "vw": 9.6, "vh": 6}
_EMS_IN = {"em": 1, "%": 0.01, "ex": 0.5, "ch": 0.5}
_LETTERS = re.compile(r"\S+")
_SPACE_AFTER_NOTHING = re.compile(f"(?<![^ ]){_NOTHING}++ ")
_BLANK = re.compile(f"[ {_GAP}]+")
_LEAST_CONTRAST = 0.1  # of the range of red, green or blue. By brightness alone, yellow on white would be unseen.
_LEAST_POINTS = 2.5
_PAGE = 6000  # characters, which is more than a page holds
_TOP_MARGIN = 90  # points


class Colour(NamedTuple):
    """Each part is from 0 to 1. Where a colour may be None, that means one which cannot be told, such as a picture."""

    red: float
    green: float
    blue: float
    opacity: float = 1

    def faded(self, opacity: float) -> "Colour":
        return self._replace(opacity=self.opacity * min(max(opacity, 0), 1))


WHITE, BLACK, CLEAR = Colour(1, 1, 1), Colour(0, 0, 0), Colour(0, 0, 0, opacity=0)


def points_of(length: str | None, em: float | None = None) -> float | None:
    """A length with its unit, as CSS and OpenDocument write it. `em` is what a relative one refers to."""
    found = _LENGTH.fullmatch(length or "")
    if not found:
        return None
    number, unit = float(found["number"]), found["unit"]
    if not number:
        return 0
    if unit in _EMS_IN and em is not None:
        return number * _EMS_IN[unit] * em
    return number * _POINTS_IN[unit] if unit in _POINTS_IN else None


def hex_colour(text: str | None) -> Colour | None:
    found = _HEX.fullmatch(text or "")
    return Colour(*(part / 255 for part in bytes.fromhex(found[1]))) if found else None


def over(top: Colour | None, behind: Colour | None) -> Colour | None:
    """What is seen where one is painted on the other."""
    if top is None or top.opacity >= 1:
        return top
    if behind is None or top.opacity <= 0:
        return behind
    opacity = top.opacity + behind.opacity * (1 - top.opacity)
    share = top.opacity / opacity
    red, green, blue = (share * upper + (1 - share) * lower for upper, lower in zip(top[:3], behind[:3], strict=True))
    return Colour(red, green, blue, opacity)


def shaded(fill: Colour | None, pattern: Colour | None, share: float) -> Colour | None:
    """A fill with dots of another colour on a share of it."""
    return over(pattern and pattern.faded(share), fill) if share else fill


def stands_out(ink: Colour | None, behind: Colour | None) -> bool:
    """True where that cannot be told."""
    if ink is None:
        return True
    if behind is None:
        return ink.opacity >= _LEAST_CONTRAST
    difference = max(abs(ink.red - behind.red), abs(ink.green - behind.green), abs(ink.blue - behind.blue))
    return ink.opacity * difference >= _LEAST_CONTRAST


def is_paint(fill: Colour | None) -> bool:
    """Whether white letters may be seen on it."""
    return stands_out(WHITE, over(fill, WHITE))


class Look(NamedTuple):
    ink: Colour | None = None  # also None for a word processor's automatic colour, which suits what is behind it
    behind: Colour | None = WHITE
    points: float = 12  # the height of the letters, or their width if they are squeezed
    is_hidden: bool = False

    @property
    def takes_room(self) -> bool:
        return not self.is_hidden and self.points >= _LEAST_POINTS

    @property
    def is_seen(self) -> bool:
        return self.takes_room and stands_out(self.ink, self.behind)


def squeezed(points: float, percent: float) -> float:
    """The size that counts for letters of so many percent of their width. Half of it is still easy to read."""
    return points * min(percent / 50, 1)


class Floats:
    """Where a picture or a shape may lie behind the text. With no layout to go by, it may fill its whole page."""

    def __init__(self) -> None:
        self.place = 0  # how far the text has come, in characters
        self._anchors: list[int] = []
        self._are_everywhere = False

    def turn_page(self) -> None:
        self.place += _PAGE

    def add(self) -> None:
        self._anchors.append(self.place)

    def add_to_every_page(self, reach: float = float("inf")) -> None:
        """A logo stays in the margin. `reach` is how many points it goes down from where it is anchored."""
        self._are_everywhere |= reach > _TOP_MARGIN

    def cover(self, place: int) -> bool:
        nearest = bisect_right(self._anchors, place - _PAGE)
        return self._are_everywhere or (nearest < len(self._anchors) and self._anchors[nearest] < place + _PAGE)


class Sight:
    """Takes the unseen text out of one file, and counts it."""

    def __init__(self) -> None:
        self.unseen = 0

    def of(self, text: str, look: Look) -> str:
        """The result holds marks, until its paragraph has gone through `settled`."""
        if look.is_seen or not text or (text.isspace() and not look.is_hidden):
            return text
        self.unseen += sum(map(len, text.split()))
        if look.takes_room:
            return _LETTERS.sub(_GAP, text)
        parts_words = not look.is_hidden and text != text.strip()
        return _GAP if parts_words else _NOTHING

    @property
    def note(self) -> str | None:
        return invisible(self.unseen)


def has_gap(marked: str) -> bool:
    """Whether what became of unseen text parts the words around it."""
    return _GAP in marked


def _one_space(blank: re.Match[str]) -> str:
    if _GAP not in blank[0]:
        return blank[0]
    before, after = blank.string[blank.start() - 1 : blank.start()], blank.string[blank.end() : blank.end() + 1]
    return " " if before.strip() and after.strip() else ""


def settled(paragraph: str) -> list[str]:
    """Unseen text that takes room between words reads as one space. A paragraph of nothing else is left out."""
    if _GAP not in paragraph and _NOTHING not in paragraph:
        return [paragraph]
    closed = _SPACE_AFTER_NOTHING.sub(_GAP, paragraph).replace(_NOTHING, "")
    text = _BLANK.sub(_one_space, closed)
    return [text] if text.strip() else []
