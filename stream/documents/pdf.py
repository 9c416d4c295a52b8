"""A PDF's text as a person sees it, from PDFium."""

import ctypes
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import pypdfium2 as pdfium
import pypdfium2.raw as raw

from stream.documents.content import Content, Limits, Unreadable, all_notes, damaged, encrypted, invisible, unread
from stream.documents.pdf_flow import running_text
from stream.documents.pdf_fonts import UNKNOWN, is_gibberish, legible, reads_as_text
from stream.documents.pdf_glyphs import Characters, plain_rows
from stream.documents.pdf_lines import Line, rejoined, without_running_heads
from stream.documents.pdf_margins import Row, without_line_numbers
from stream.documents.pdf_objects import Drawn, address, drawn_on
from stream.documents.pdf_scripts import COMPLEX_SCRIPT, shaped_rows, take_spans
from stream.documents.pdf_visibility import erase, unseen

_END_WITHIN = 4096  # bytes from the end, in which a whole file has its last marker
_SCAN_COVERS = 0.4  # of a page, for a picture to be taken for a scan...
_STAMP_LENGTH = 300  # ...unless the page has more characters than a scanner's stamp or a caption


class _Page(NamedTuple):
    rows: list[Row]
    typed: list[str]
    is_picture: bool
    unmapped_codes: str
    invisible_characters: int


def _string(fetch: Callable[[Any, int], int]) -> str:
    """PDFium gives a string's size when it is asked without a buffer."""
    buffer = ctypes.create_string_buffer(fetch(None, 0))
    fetch(ctypes.cast(buffer, ctypes.POINTER(raw.FPDF_WCHAR)), len(buffer))
    return buffer.raw.decode("utf-16-le", "replace").rstrip("\0").replace("\r\n", "\n").replace("\r", "\n")


def _typed_in(page: pdfium.PdfPage) -> Iterator[str]:
    """What was typed onto the page or into its form, which is kept apart from the page's own text."""
    form = page.formenv
    for number in range(raw.FPDFPage_GetAnnotCount(page.raw)):
        annotation = raw.FPDFPage_GetAnnot(page.raw, number)
        kind = raw.FPDFAnnot_GetSubtype(annotation)
        if kind == raw.FPDF_ANNOT_FREETEXT:
            yield _string(partial(raw.FPDFAnnot_GetStringValue, annotation, b"Contents"))
        elif form and raw.FPDFAnnot_GetFormFieldType(form.raw, annotation) == raw.FPDF_FORMFIELD_TEXTFIELD:
            yield _string(partial(raw.FPDFAnnot_GetFormFieldValue, form.raw, annotation))
        raw.FPDFPage_CloseAnnot(annotation)


def _characters_in(page: pdfium.PdfPage, pieces: Sequence[Drawn]) -> int:
    addresses = {address(piece.handle) for piece in pieces}
    with closing(Characters(page, trusts_codes=True)) as characters:
        return sum(not text.isspace() and characters.piece(at) in addresses for at, text in enumerate(characters.text))


def _erase_unseen(page: pdfium.PdfPage, objects: Sequence[Drawn]) -> tuple[list[Drawn], int]:
    """The pieces of text that are left, and how many characters were hidden."""
    hidden, cut_off = unseen(page, objects)
    count = _characters_in(page, hidden) if hidden else 0
    erase(hidden + cut_off)
    gone = {address(piece.handle) for piece in hidden + cut_off}
    pieces = [drawn for drawn in objects if drawn.kind == raw.FPDF_PAGEOBJ_TEXT]
    return [piece for piece in pieces if not gone or address(piece.handle) not in gone], count


def _rows(page: pdfium.PdfPage, pieces: Sequence[Drawn], number: int, trusts_codes: bool) -> tuple[list[Row], str]:
    """Also the codes of the glyphs that their fonts do not map to characters."""
    with closing(Characters(page, trusts_codes)) as characters:
        if not COMPLEX_SCRIPT.search(characters.text):
            return plain_rows(characters, number), characters.unmapped_codes
    spans = take_spans(pieces)
    with closing(Characters(page, trusts_codes)) as glyphs:
        return shaped_rows(glyphs, spans, number), characters.unmapped_codes


def _page(page: pdfium.PdfPage, number: int, trusts_codes: bool) -> _Page:
    objects = drawn_on(page)
    pictures = (drawn.bounds for drawn in objects if drawn.kind == raw.FPDF_PAGEOBJ_IMAGE)
    covered = sum(picture.width * picture.height for picture in pictures)
    pieces, invisible_characters = _erase_unseen(page, objects)
    rows, unmapped_codes = _rows(page, pieces, number, trusts_codes)
    return _Page(
        rows=rows,
        typed=[text for text in _typed_in(page) if text.strip()],
        is_picture=covered >= _SCAN_COVERS * page.get_width() * page.get_height(),
        unmapped_codes=unmapped_codes,
        invisible_characters=invisible_characters,
    )


def _without_text(pages: Sequence[_Page]) -> list[_Page]:
    """A scan may carry a stamp, or a library's long notice that its other pages carry too."""
    uses = Counter(text for page in pages for text in {row.line.text for row in page.rows})

    def own_characters(page: _Page) -> int:
        return sum(len(line.text) for line, _ in page.rows if uses[line.text] == 1) + sum(map(len, page.typed))

    return [
        page
        for page in pages
        if not (page.rows or page.typed) or (page.is_picture and own_characters(page) <= _STAMP_LENGTH)
    ]


def _opened(data: bytes) -> pdfium.PdfDocument:
    try:
        document = pdfium.PdfDocument(data)
    except pdfium.PdfiumError as error:
        if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
            raise encrypted("PDF") from None
        raise damaged("PDF", "it cannot be opened") from None
    if b"%%EOF" not in data.rstrip(b"\0")[-_END_WITHIN:]:
        document.close()
        raise damaged("PDF", "it is cut short")
    return document


def _unknown_characters(pages: Sequence[_Page]) -> str | None:
    """A note on them, if they are few enough to read the rest."""
    texts = [*(row.line.text for page in pages for row in page.rows), *(text for page in pages for text in page.typed)]
    text = "\n".join(texts)
    count = text.count(UNKNOWN)
    if is_gibberish(text):
        raise Unreadable("the PDF's fonts do not say which characters they draw: run OCR on it, or hand in its source")
    left_out = "1 character was" if count == 1 else f"{count} characters were"
    return f"some of the PDF's fonts do not say which characters they draw, so {left_out} not read" if count else None


def _printed(pages: Sequence[_Page]) -> list[Line]:
    unnumbered = without_line_numbers([page.rows for page in pages])
    return without_running_heads([rejoined(legible(lines)) for lines in unnumbered])


def _pages(data: bytes, limits: Limits, trusts_codes: bool) -> Iterator[_Page]:
    with closing(_opened(data)) as document:
        document.init_forms()
        if len(document) > limits.max_pages:
            raise Unreadable(f"the PDF has {len(document)} pages, more than max_pages = {limits.max_pages}")
        for number in range(len(document)):
            try:
                with closing(document[number]) as page:
                    yield _page(page, number, trusts_codes)
            except pdfium.PdfiumError:
                raise damaged("PDF", f"its page {number + 1} cannot be read") from None


def read_pdf(data: bytes, limits: Limits) -> Content:
    pages = list(_pages(data, limits, trusts_codes=False))
    if reads_as_text("".join(page.unmapped_codes for page in pages)):
        pages = list(_pages(data, limits, trusts_codes=True))
    hidden = invisible(sum(page.invisible_characters for page in pages))
    textless = _without_text(pages)
    if len(textless) == len(pages) or 2 * sum(page.is_picture for page in textless) > len(pages):
        cause = "the PDF is scanned or blank, and has no text to read: run OCR on it, or hand in its source"
        raise Unreadable(all_notes(cause, hidden))
    unknown = _unknown_characters(pages)
    parts = [running_text(_printed(pages)), *(typed for page in pages for typed in page.typed)]
    skipped = unread(len(textless), "scanned, blank or damaged page", "scanned, blank or damaged pages")
    return Content("\n\n".join(filter(None, parts)), all_notes(skipped, unknown, hidden))
