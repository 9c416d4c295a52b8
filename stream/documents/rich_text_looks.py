"""How the text of an RTF file looks, by the control words that are in force."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

from stream.documents.rich_text_tables import Token
from stream.documents.visibility import BLACK, CLEAR, WHITE, Colour, Look, over, shaded, squeezed

Format = Mapping[str, int]  # control words and their numbers
Colours = Mapping[int, Colour]

_LETTER_SHADING = ("chcbpat", "chcfpat", "chshdng")
_PARAGRAPH_SHADING = ("cbpat", "cfpat", "shading")
_CELL_SHADING = ("clcbpat", "clcfpat", "clshdng")
_ROW_SHADING = ("trcbpat", "trcfpat", "trshdng")
_EFFECTS = ("shad", "embo", "impr")  # which show letters of any colour
_FRAMED = ("absw", "posx", "posy", "pvpg", "phpg")

OF_LETTERS = frozenset(("f", "fs", "cf", "cb", "highlight", "charscalex", "v", "deleted", *_LETTER_SHADING, *_EFFECTS))
OF_PARAGRAPHS = frozenset(("intbl", "itap", *_PARAGRAPH_SHADING, *_FRAMED))
OF_CELLS = frozenset((*_CELL_SHADING, *_ROW_SHADING))

_NUMBER = re.compile(rb"\s*-?\d{1,10}\s*")
_ON_THE_TEXT = 3  # of \shpwr, where the text does not flow around a shape
_TWIPS = 20  # in a point


def _shading(words: Format, names: tuple[str, str, str], colours: Colours) -> Colour | None:
    fill, pattern, share = (words.get(name, 0) for name in names)
    return shaded(colours.get(fill) if fill else CLEAR, colours.get(pattern, BLACK), share / 10_000)


def cell_fill(words: Format, colours: Colours) -> Colour | None:
    is_own = any(name in words for name in _CELL_SHADING)
    return _shading(words, _CELL_SHADING if is_own else _ROW_SHADING, colours)


def look_of(words: Format, colours: Colours, behind: Colour | None) -> Look:
    if any(name in words for name in _FRAMED):
        behind = None
    behind = over(_shading(words, _PARAGRAPH_SHADING, colours), behind)
    behind = over(_shading(words, _LETTER_SHADING, colours), behind)
    if words.get("cb") and colours.get(words["cb"], behind) != behind:  # only some programs show it
        behind = None
    if words.get("highlight"):
        behind = colours.get(words["highlight"])
    ink = colours.get(words["cf"]) if words.get("cf") and not any(map(words.get, _EFFECTS)) else None
    points = squeezed((words.get("fs") or 24) / 2, words.get("charscalex") or 100)
    return Look(ink, behind, points, is_hidden=bool(words.get("v")))


def _properties(tokens: Iterable[Token]) -> Iterator[tuple[str, int]]:
    name = ""
    for first, second in pairwise(tokens):
        if first.word == "sn":
            name = second.text.decode("latin-1").strip()
        elif first.word == "sv":
            yield name, int(second.text) if _NUMBER.fullmatch(second.text) else 1
        elif first.word.startswith("shp") and first.number is not None:
            yield first.word, first.number


class Shape:
    def __init__(self, tokens: Iterable[Token]) -> None:
        self._properties = dict(_properties(tokens))

    @property
    def is_picture(self) -> bool:
        return "pib" in self._properties

    @property
    def fill(self) -> Colour | None:
        has = self._properties.get
        if self.is_picture or has("fillType") or has("fillOpacity") is not None:
            return None
        if not has("fFilled", 1):
            return CLEAR
        code = self._properties.get("fillColor")
        if code is None:
            return WHITE
        return Colour(*(part / 255 for part in code.to_bytes(3, "little"))) if 0 <= code < 1 << 24 else None

    @property
    def lies_with_the_text(self) -> bool:
        return self._properties.get("shpwr", _ON_THE_TEXT) == _ON_THE_TEXT

    @property
    def reach(self) -> float:
        return self._properties.get("shpbottom", 0) / _TWIPS
