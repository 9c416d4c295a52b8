"""Text on a PDF's page that nobody sees. Rendering is slow, so it settles only the doubtful cases."""

import ctypes
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw
from numpy.typing import NDArray

from stream.documents.pdf_objects import Bounds, Drawn, address, clips, setting

_SMALLEST_SIZE = 2.1  # points...
_SMALLEST_SHARE = 1 / 350  # ...or this much of a page that was scaled down
_LEAST_CONTRAST = 20  # of 255, in any of red, green and blue
_SURE_CONTRAST = 64
_PAPER = 255
_LEAST_LAYER = 0.5  # of the painted text on a page's pictures, for the unpainted text there to be taken for OCR
_PIXELS_TO_A_POINT = 1.5
_MOST_PIXELS = 2000  # along a side
_FILLED = (raw.FPDF_TEXTRENDERMODE_FILL, raw.FPDF_TEXTRENDERMODE_FILL_CLIP)

_Mask = NDArray[np.bool_]


class Unseen(NamedTuple):
    hidden: list[Drawn]
    cut_off: list[Drawn]  # by the layout, so that they are not worth a note


class _Paint(NamedTuple):
    red: int
    green: int
    blue: int
    opacity: int


_NO_PAINT = _Paint(0, 0, 0, 0)
_MIXED_PAINT = _Paint(_PAPER, _PAPER, _PAPER, 255)  # as doubtful as white


def _fills(objects: Sequence[Drawn]) -> Iterator[_Paint]:
    red, green, blue, opacity = (ctypes.c_uint() for _ in _Paint._fields)
    for drawn in objects:
        is_known = raw.FPDFPageObj_GetFillColor(drawn.handle, red, green, blue, opacity)
        yield _Paint(red.value, green.value, blue.value, opacity.value) if is_known else _MIXED_PAINT


def _paint(text: Drawn, fill: _Paint) -> _Paint:
    mode = raw.FPDFTextObj_GetTextRenderMode(text.handle)
    return fill if mode in _FILLED else _NO_PAINT if mode == raw.FPDF_TEXTRENDERMODE_INVISIBLE else _MIXED_PAINT


def _is_area(drawn: Drawn) -> bool:
    """A filled shape, and not a rule."""
    if drawn.kind != raw.FPDF_PAGEOBJ_PATH or min(drawn.bounds.width, drawn.bounds.height) < _SMALLEST_SIZE:
        return False
    fill, stroke = ctypes.c_int(), ctypes.c_int()
    raw.FPDFPath_GetDrawMode(drawn.handle, fill, stroke)
    return bool(fill.value)


def _is_inked(drawn: Drawn) -> bool:
    return drawn.kind == raw.FPDF_PAGEOBJ_TEXT and drawn.bounds.width > 0 and drawn.bounds.height > 0


class _Texts:
    """The pieces of text on a page. A mask has one value for each."""

    def __init__(self, objects: Sequence[Drawn]) -> None:
        self._objects = objects
        turns = [turn for turn, drawn in enumerate(objects) if _is_inked(drawn)]
        self.pieces = [objects[turn] for turn in turns]
        self.paints = list(map(_paint, self.pieces, _fills(self.pieces)))
        self._clips = [list(clips(piece)) for piece in self.pieces]
        self._turns = np.array(turns)
        edges = np.array([edge for piece in self.pieces for edge in piece.bounds]).reshape(-1, 4)
        self._left, self._bottom, self._right, self._top = edges.T
        self._x, self._y = (self._left + self._right) / 2, (self._bottom + self._top) / 2
        paints = np.array([part for paint in self.paints for part in paint]).reshape(-1, 4)
        self._colours = paints[:, :3]
        self._opacities = paints[:, 3] / 255 * [piece.opacity for piece in self.pieces]
        self.unpainted: _Mask = self._opacities == 0

    def _none(self) -> _Mask:
        return np.zeros(len(self.pieces), bool)

    def _on(self, area: Bounds) -> _Mask:
        across = (area.left <= self._x) & (self._x <= area.right)
        return np.asarray(across & (area.bottom <= self._y) & (self._y <= area.top))

    def _like(self, colour: Sequence[int] | int) -> _Mask:
        return np.asarray(abs(self._colours - colour).max(axis=1) * self._opacities < _SURE_CONTRAST)

    def off(self, page: Bounds) -> _Mask:
        """Outside the page, or outside the part of it to which they are clipped."""
        pieces = zip(self.pieces, self._clips, strict=True)
        return np.array([any(map(piece.bounds.misses, (page, *own))) for piece, own in pieces])

    def cut_off(self) -> Iterator[Drawn]:
        """A browser draws the tips of the next page's tall letters at the foot of a page."""
        for piece, own, middle in zip(self.pieces, self._clips, self._y, strict=True):
            if any(not clip.bottom < middle < clip.top for clip in own) and setting(piece).degrees == 0:
                yield piece

    def smaller_than(self, size: float) -> _Mask:
        """A font of bitmaps may have any size, so all that is set in the font at that size must be thin too."""
        thin = np.minimum(self._right - self._left, self._top - self._bottom) < size
        if not any(setting(self.pieces[at]).size < size for at in np.flatnonzero(thin)):
            return self._none()
        fonts = [(address(raw.FPDFTextObj_GetFont(piece.handle)), setting(piece).size) for piece in self.pieces]
        legible = {font for font, is_thin in zip(fonts, thin, strict=True) if not is_thin}
        return np.array([font_size < size and (font, font_size) not in legible for font, font_size in fonts])

    def recognised(self) -> _Mask:
        """What OCR has read in a picture. It lies unpainted on the picture, or beneath it."""
        on, beneath = self._none(), self._none()
        for turn, drawn in enumerate(self._objects):
            if drawn.kind == raw.FPDF_PAGEOBJ_IMAGE:
                inside = self._on(drawn.bounds)
                on |= inside
                beneath |= inside & (self._turns < turn)
        layer = beneath | (on & self.unpainted)
        widths = self._right - self._left
        return layer if widths[layer].sum() >= _LEAST_LAYER * widths[on & ~layer].sum() else self._none()

    def doubtful(self) -> _Mask:
        """In the colour of the paper or of a shape there, covered by a shape, or in an odd colour on a picture."""
        doubtful = self._like(_PAPER)
        areas = {turn: drawn for turn, drawn in enumerate(self._objects) if _is_area(drawn)}
        for (turn, area), fill in zip(areas.items(), _fills(list(areas.values())), strict=True):
            if (inside := self._on(area.bounds)).any():
                doubtful |= inside & ((self._turns < turn) | self._like((fill.red, fill.green, fill.blue)))
        ((usual, _),) = Counter(self.paints).most_common(1)
        odd = ~self._like((usual.red, usual.green, usual.blue))
        for drawn in self._objects if odd.any() else ():
            if drawn.kind in (raw.FPDF_PAGEOBJ_IMAGE, raw.FPDF_PAGEOBJ_SHADING):
                doubtful |= odd & self._on(drawn.bounds)
        return doubtful


class _Camera:
    """It shows the page without its other text, so that a letter is not seen by a neighbour that it overlaps."""

    def __init__(self, page: pdfium.PdfPage, all_text: Sequence[Drawn]) -> None:
        self._page = page
        self._all_text = all_text
        self._scale = min(_PIXELS_TO_A_POINT, _MOST_PIXELS / max(page.get_size()))
        with closing(self._showing([])) as bitmap:
            self._ground = np.array(bitmap.to_numpy())
            self._places = bitmap.get_posconv(page)

    def _showing(self, pieces: Sequence[Drawn]) -> pdfium.PdfBitmap:
        _set_active(self._all_text, False)
        _set_active(pieces, True)
        bitmap = self._page.render(
            self._scale, may_draw_forms=False, draw_annots=False, force_bitmap_format=raw.FPDFBitmap_BGR
        )
        _set_active(self._all_text, True)
        return bitmap

    def _window(self, piece: Drawn) -> tuple[slice, slice]:
        left, bottom, right, top = piece.bounds
        across, down = zip(self._places.to_bitmap(left, bottom), self._places.to_bitmap(right, top), strict=True)
        return slice(max(min(down) - 1, 0), max(down) + 1), slice(max(min(across) - 1, 0), max(across) + 1)

    def leaving_no_trace(self, pieces: Sequence[Drawn]) -> list[Drawn]:
        with closing(self._showing(pieces)) as bitmap:
            change = np.maximum(bitmap.to_numpy(), self._ground) - np.minimum(bitmap.to_numpy(), self._ground)
        return [piece for piece in pieces if change[self._window(piece)].max(initial=0) < _LEAST_CONTRAST]

    def is_on_plain_ground(self, piece: Drawn) -> bool:
        pixels = self._ground[self._window(piece)]
        return not pixels.size or bool(np.ptp(pixels, axis=(0, 1)).max() < _SURE_CONTRAST)


def _set_active(pieces: Sequence[Drawn], is_active: bool) -> None:
    for piece in pieces:
        raw.FPDFPageObj_SetIsActive(piece.handle, is_active)


def _unseen_when_rendered(page: pdfium.PdfPage, texts: _Texts, doubtful: _Mask) -> Iterator[Drawn]:
    camera = _Camera(page, texts.pieces)
    by_hue: dict[Any, list[Drawn]] = defaultdict(list)
    for at in np.flatnonzero(doubtful & ~texts.unpainted):
        by_hue[tuple(part > _PAPER // 2 for part in texts.paints[at])].append(texts.pieces[at])
    for pieces in by_hue.values():
        yield from camera.leaving_no_trace(pieces)
    # Unpainted text may stand for letters that are drawn as shapes.
    yield from filter(
        camera.is_on_plain_ground, (texts.pieces[at] for at in np.flatnonzero(doubtful & texts.unpainted))
    )


def unseen(page: pdfium.PdfPage, objects: Sequence[Drawn]) -> Unseen:
    texts = _Texts(objects)
    if not texts.pieces:
        return Unseen([], [])
    smallest = min(_SMALLEST_SIZE, _SMALLEST_SHARE * max(page.get_size()))
    to_be_seen = ~texts.recognised()
    lost = to_be_seen & (texts.off(Bounds(*page.get_bbox())) | texts.smaller_than(smallest))
    doubtful = to_be_seen & ~lost & texts.doubtful()
    rendered = _unseen_when_rendered(page, texts, doubtful) if doubtful.any() else ()
    return Unseen([*(texts.pieces[at] for at in np.flatnonzero(lost)), *rendered], list(texts.cut_off()))


def erase(pieces: Sequence[Drawn]) -> None:
    """PDFium reads no text that has no width, and reads a space where a gap is left."""
    for piece in pieces:
        raw.FPDFTextObj_SetTextRenderMode(piece.handle, raw.FPDF_TEXTRENDERMODE_FILL)  # an outline would keep a width
        raw.FPDFPageObj_Transform(piece.handle, 0, 0, 0, 0, 0, 0)
