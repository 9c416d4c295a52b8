"""The characters of a PDF's page, and the lines that PDFium makes of them."""

import ctypes
import math
import re
from functools import partial
from typing import NamedTuple

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from stream.documents.pdf_fonts import MEANINGLESS, UNKNOWN
from stream.documents.pdf_lines import Line
from stream.documents.pdf_margins import Row, row
from stream.documents.pdf_objects import address, degrees_of

_BROKEN_WORD = "\x02"  # PDFium's code for a hyphen at the end of a line, after which it sets no line break
_LINE = re.compile(r"[^\n\x02]*\x02|[^\n\x02]+")


class Box(NamedTuple):
    left: float
    right: float
    baseline: float
    height: float
    start: float  # where the pen stood


def upright(point: complex, degrees: int) -> complex:
    """As if the page were turned so that the text is upright."""
    return point * complex(math.cos(math.radians(degrees)), -math.sin(math.radians(degrees)))


def whole_characters(halves: str) -> str:
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


class Characters:
    """`text` has one character for each place. It is UNKNOWN where the font does not say which it draws."""

    def __init__(self, page: pdfium.PdfPage, trusts_codes: bool) -> None:
        self._page = page.get_textpage()
        handle, places = self._page.raw, range(self._page.count_chars())
        codes = map(partial(raw.FPDFText_GetUnicode, handle), places)
        characters = [chr(code) if 0 < code < 0x110000 else UNKNOWN for code in codes]
        unmapped = list(filter(partial(raw.FPDFText_HasUnicodeMapError, handle), places))
        self.unmapped_codes = "".join(characters[place] for place in unmapped)
        for place in unmapped:
            if not trusts_codes or characters[place] < " ":
                characters[place] = UNKNOWN
        self.text = re.sub(_BROKEN_WORD, self._if_hyphen, "".join(characters))
        for character in filter(MEANINGLESS.match, set(characters) - {_BROKEN_WORD}):
            self.text = self.text.replace(character, UNKNOWN)

    def _if_hyphen(self, code: re.Match[str]) -> str:
        return code[0] if raw.FPDFText_IsHyphen(self._page.raw, code.start()) else UNKNOWN

    def close(self) -> None:
        self._page.close()

    def piece(self, place: int) -> int:
        """The address of the piece of text that draws it."""
        return address(raw.FPDFText_GetTextObject(self._page.raw, place))

    def is_drawn(self, place: int) -> bool:
        """PDFium adds spaces and line breaks of its own."""
        return not raw.FPDFText_IsGenerated(self._page.raw, place)

    def shown(self, places: range) -> str:
        return self.text[places.start : places.stop].replace(_BROKEN_WORD, "-")

    def direction_and_size(self, place: int) -> tuple[int, float]:
        """The baseline's angle in degrees, and the font's size on the page."""
        matrix = raw.FS_MATRIX()
        raw.FPDFText_GetMatrix(self._page.raw, place, matrix)
        return degrees_of(matrix), abs(raw.FPDFText_GetFontSize(self._page.raw, place)) * math.hypot(matrix.c, matrix.d)

    def box(self, place: int, degrees: int, loose: bool = True) -> Box:
        left, bottom, right, top = self._page.get_charbox(place, loose=loose)
        x, y = ctypes.c_double(), ctypes.c_double()
        raw.FPDFText_GetCharOrigin(self._page.raw, place, x, y)
        first, second = upright(complex(left, bottom), degrees), upright(complex(right, top), degrees)
        origin = upright(complex(x.value, y.value), degrees)
        height = abs(first.imag - second.imag)
        return Box(min(first.real, second.real), max(first.real, second.real), origin.imag, height, origin.real)


def line_height(size: float, box: Box) -> float:
    return max(size if 2 * size > box.height else box.height, 1)  # a font of bitmaps may have any size


def _trimmed(characters: Characters, places: range) -> range:
    text = characters.shown(places)
    return places[len(text) - len(text.lstrip()) : len(text.rstrip())]


def _line(characters: Characters, number: int, whole: range, part: slice) -> Line:
    places = _trimmed(characters, whole[part])
    halves = characters.shown(places)
    inked = [place for place, half in zip(places, halves, strict=True) if not half.isspace()]
    middle = inked[len(inked) // 2]
    degrees, size = characters.direction_and_size(middle)
    first, usual, last = (characters.box(place, degrees) for place in (inked[0], middle, inked[-1]))
    end_of_word = characters.box(inked[len(halves.split()[0]) - 1], degrees)
    return Line(
        text=whole_characters(halves),
        page=number,
        left=min(first.left, last.left),
        right=max(first.right, last.right),
        baseline=usual.baseline,
        height=line_height(size, usual),
        first_word=abs(end_of_word.right - first.left),
        degrees=degrees,
    )


def plain_rows(characters: Characters, number: int) -> list[Row]:
    lines = (_trimmed(characters, range(*found.span())) for found in _LINE.finditer(characters.text))
    return [row(characters.shown(places), partial(_line, characters, number, places)) for places in lines if places]
