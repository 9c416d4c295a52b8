"""What is drawn on a PDF's page, in the order of drawing."""

import ctypes
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pypdfium2 as pdfium
import pypdfium2.raw as raw


class Bounds(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    def misses(self, other: "Bounds") -> bool:
        return self.right < other.left or self.left > other.right or self.top < other.bottom or self.bottom > other.top


class Drawn(NamedTuple):
    handle: Any
    kind: int
    bounds: Bounds  # of its ink, on the page
    to_page: pdfium.PdfMatrix | None  # if it is part of a form
    opacity: float  # of the forms that it is part of, from 0 to 1


class Setting(NamedTuple):
    """How a piece of text stands on the page."""

    origin: complex
    degrees: int
    size: float


def address(handle: Any) -> int:
    """Two handles of one thing are not equal, but their addresses are."""
    return ctypes.addressof(handle.contents) if handle else 0


def _matrix(handle: Any, to_page: pdfium.PdfMatrix | None) -> pdfium.PdfMatrix:
    found = raw.FS_MATRIX()
    raw.FPDFPageObj_GetMatrix(handle, found)
    matrix = pdfium.PdfMatrix.from_raw(found)
    return matrix.multiply(to_page) if to_page else matrix


def _opacity(form: Any) -> float:
    red, green, blue, opacity = (ctypes.c_uint() for _ in range(4))
    return opacity.value / 255 if raw.FPDFPageObj_GetFillColor(form, red, green, blue, opacity) else 1


def _within(handles: list[Any], to_page: pdfium.PdfMatrix | None, opacity: float) -> Iterator[Drawn]:
    left, bottom, right, top = (ctypes.c_float() for _ in Bounds._fields)
    for handle in handles:
        kind = raw.FPDFPageObj_GetType(handle)
        if kind == raw.FPDF_PAGEOBJ_FORM:
            parts = [raw.FPDFFormObj_GetObject(handle, at) for at in range(raw.FPDFFormObj_CountObjects(handle))]
            yield from _within(parts, _matrix(handle, to_page), opacity * _opacity(handle))
        else:
            raw.FPDFPageObj_GetBounds(handle, left, bottom, right, top)
            bounds = Bounds(left.value, bottom.value, right.value, top.value)
            yield Drawn(handle, kind, Bounds(*to_page.on_rect(*bounds)) if to_page else bounds, to_page, opacity)


def drawn_on(page: pdfium.PdfPage) -> list[Drawn]:
    handles = [raw.FPDFPage_GetObject(page.raw, at) for at in range(raw.FPDFPage_CountObjects(page.raw))]
    return list(_within(handles, None, 1))


def _corners(clip: Any, path: int) -> Iterator[tuple[float, float]]:
    x, y = ctypes.c_float(), ctypes.c_float()
    for at in range(raw.FPDFClipPath_CountPathSegments(clip, path)):
        raw.FPDFPathSegment_GetPoint(raw.FPDFClipPath_GetPathSegment(clip, path, at), x, y)
        yield x.value, y.value


def clips(drawn: Drawn) -> Iterator[Bounds]:
    """Outside any of them, nothing of it is shown."""
    clip = raw.FPDFPageObj_GetClipPath(drawn.handle)
    for path in range(raw.FPDFClipPath_CountPaths(clip)):
        if corners := list(_corners(clip, path)):
            across, up = zip(*corners, strict=True)
            bounds = Bounds(min(across), min(up), max(across), max(up))
            yield Bounds(*drawn.to_page.on_rect(*bounds)) if drawn.to_page else bounds


def degrees_of(matrix: Any) -> int:
    """The baseline's angle, to the nearest ten."""
    return 10 * round(math.degrees(math.atan2(matrix.b, matrix.a)) / 10) % 360


def setting(text: Drawn) -> Setting:
    matrix = _matrix(text.handle, text.to_page)
    size = ctypes.c_float()
    raw.FPDFTextObj_GetFontSize(text.handle, size)
    return Setting(complex(matrix.e, matrix.f), degrees_of(matrix), abs(size.value) * math.hypot(matrix.c, matrix.d))
