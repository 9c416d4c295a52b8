"""What the pages, pictures and shapes of a Word file put behind its text."""

import re
from collections.abc import Iterable, Iterator

from stream.documents.archive import Element, attribute, tag_of
from stream.documents.visibility import CLEAR, WHITE, Colour, Floats, hex_colour, is_paint, over
from stream.documents.word_colours import FILLS, Palette
from stream.documents.word_styles import is_on

_OLDER_SHAPES = tuple(f"{{urn:schemas-microsoft-com:vml}}{name}" for name in ("shape", "rect", "roundrect", "oval"))
_SHAPES = ("{*}wsp", "{*}pic", *_OLDER_SHAPES)
_FLOATS = re.compile(r"position\s*:\s*absolute")
_HIDES = re.compile(r"visibility\s*:\s*hidden")
_UNITS_IN_A_POINT = 12_700


def _outside_fallbacks(elements: Iterable[Element]) -> Iterator[Element]:
    return (one for one in elements if next(one.iterancestors("{*}Fallback"), None) is None)


def _older_fill(shape: Element) -> Colour | None:
    if shape.find("{*}imagedata") is not None:
        return None
    if shape.get("filled") in ("f", "false") or shape.find("{*}textpath") is not None:  # as the word DRAFT is drawn
        return CLEAR
    if shape.find("{*}fill") is not None:
        return None
    name = shape.get("fillcolor", "white").partition(" ")[0]
    return WHITE if name == "white" else hex_colour(name)


def _anchor(shape: Element) -> Element | None:
    return next(shape.iterancestors("{*}anchor"), None)


def _lies_with_the_text(shape: Element) -> bool:
    """The text flows around any other."""
    if (anchor := _anchor(shape)) is not None:
        return anchor.find("{*}wrapNone") is not None or anchor.get("behindDoc") in ("1", "true")
    return any(_FLOATS.search(one.get("style", "")) for one in (shape, *shape.iterancestors("{*}group")))


def _reach(shape: Element) -> float:
    anchor = _anchor(shape)
    if anchor is None or anchor.findtext("{*}positionV/{*}align") == "center":
        return float("inf")
    lengths = (attribute(anchor.find("{*}extent"), "cy"), anchor.findtext("{*}positionV/{*}posOffset"))
    return sum(int(length) for length in lengths if length and length.isdecimal()) / _UNITS_IN_A_POINT


def _covered(document: Element, floating: set[Element], floats: Floats) -> Iterator[Element]:
    places = []
    for element in document.iter("{*}t", "{*}br", "{*}altChunk", *_SHAPES):
        if element in floating:
            floats.add()
        elif tag_of(element) in ("t", "altChunk"):
            places.append((next(element.iterancestors("{*}p"), element), floats.place))
            floats.place += len(element.text or "")
        elif attribute(element, "type") == "page":
            floats.turn_page()
    return (paragraph for paragraph, place in places if floats.cover(place))


def is_box_hidden(box: Element) -> bool:
    holders = box.iterancestors("{*}anchor", "{*}inline", *_OLDER_SHAPES)
    return any(
        _HIDES.search(one.get("style", "")) or attribute(one.find("{*}docPr"), "hidden") in ("1", "true")
        for one in holders
    )


class Backdrops:
    def __init__(
        self, document: Element, heads: Iterable[Element], settings: Element, palette: Palette, paper: Colour | None
    ) -> None:
        self._palette = palette
        self.paper = self._page_colour(document.find("{*}background"), settings, paper)
        floats = Floats()
        for shape in (shape for head in heads for shape in self._painted(head) if _lies_with_the_text(shape)):
            floats.add_to_every_page(_reach(shape))
        painted = list(self._painted(document))
        self._has_paint = bool(painted) or any(map(is_paint, map(palette.shading, document.iter("{*}shd"))))
        self._has_paint |= document.find(".//{*}tblStyle") is not None
        floating = set(filter(_lies_with_the_text, painted))
        self._covered = set(_covered(document, floating, floats))

    def _page_colour(self, background: Element | None, settings: Element, paper: Colour | None) -> Colour | None:
        if background is None:
            return paper
        colour = None if len(background) else self._palette.named(background, "color") or paper
        is_shown = is_on(settings.find("{*}displayBackgroundShape"))  # without which only some programs show it
        return colour if is_shown or colour == paper else None

    def _fill(self, shape: Element) -> Colour | None:
        if shape.tag in _OLDER_SHAPES:
            return _older_fill(shape)
        fill = next((one for one in shape.iterfind("{*}spPr/*") if tag_of(one) in FILLS), None)
        if tag_of(shape) == "pic":
            return None
        if fill is None:
            return CLEAR if attribute(shape.find("{*}style/{*}fillRef"), "idx") in (None, "0") else None
        return self._palette.drawn(fill)

    def _painted(self, part: Element) -> Iterator[Element]:
        return (shape for shape in _outside_fallbacks(part.iter(*_SHAPES)) if is_paint(self._fill(shape)))

    def may_cover(self, paragraph: Element) -> bool:
        return paragraph in self._covered

    @property
    def under_a_frame(self) -> Colour | None:
        """It may lie on anything."""
        return None if self._has_paint else self.paper

    def in_box(self, box: Element) -> Colour | None:
        shape = next(box.iterancestors(*_SHAPES), None)
        return over(None if shape is None else self._fill(shape), self.under_a_frame)
