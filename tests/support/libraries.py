"""Texts as the usual library of each format saves them."""

import io
import re
import textwrap
from datetime import date, timedelta
from html import escape

import nbformat
import openpyxl
import pptx
import srt
import webvtt
import xlsxwriter
from pptx.util import Cm

from tests.support.programs import mail

PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256))

_CAPTION_WIDTH = 42
_SENTENCE_GAP = re.compile(r"(?<=[.!?])\s+")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")


def saved(document):
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def pieces(text, count):
    """About as long as each other, and cut between sentences."""
    cuts = [0]
    for gap in _SENTENCE_GAP.finditer(text):
        if gap.end() >= len(cuts) * len(text) / count:
            cuts.append(gap.end())
    return [text[start:end].strip() for start, end in zip(cuts, [*cuts[1:], None], strict=True)]


def _caption_lines(text):
    return textwrap.wrap(text, _CAPTION_WIDTH, break_long_words=False, break_on_hyphens=False)


def _cues(text):
    lines = _caption_lines(text)
    return ["\n".join(lines[at : at + 2]) for at in range(0, len(lines), 2)]


def subrip(text):
    cues = enumerate(_cues(text))
    subtitles = [
        srt.Subtitle(at + 1, timedelta(seconds=3 * at), timedelta(seconds=3 * at + 2.8), cue) for at, cue in cues
    ]
    return srt.compose(subtitles, eol="\r\n").encode()


def _web_captions(cues):
    def time(seconds):
        return f"00:{seconds // 60:02}:{seconds % 60:02}.000"

    captions = [webvtt.Caption(time(at), time(at + 1), escape(cue, quote=False)) for at, cue in enumerate(cues)]
    return webvtt.WebVTT(captions=captions).content.encode()


def web_captions(text):
    return _web_captions(_cues(text))


def rolling_captions(text):
    """Each line is shown again above the next."""
    lines = _caption_lines(text)
    return _web_captions("\n".join(lines[max(at - 1, 0) : at + 1]) for at in range(len(lines)))


def deck(*slides):
    """Each is its title, its body and its notes."""
    presentation = pptx.Presentation()
    for title, body, notes in slides:
        slide = presentation.slides.add_slide(presentation.slide_layouts[1])
        slide.shapes.title.text, slide.placeholders[1].text = title, body
        if notes:
            slide.notes_slide.notes_text_frame.text = notes
    return presentation


def on_slides(text):
    return saved(deck(*(("", paragraph, "") for paragraph in text.split("\n\n"))))


def under_titles(text):
    return saved(deck(*((f"Part {number}", piece, "") for number, piece in enumerate(pieces(text, 3), 1))))


def _spoken(parts):
    slides = ((f"Part {number}", "What we found\nWhy it matters", part) for number, part in enumerate(parts, 1))
    return saved(deck(*slides))


def in_notes(text):
    return _spoken(text.split("\n\n"))


def in_three_notes(text):
    return _spoken(pieces(text, 3))


def busy_deck():
    """Its slides are shown in another order than they are stored in."""
    presentation = deck(("Second", "Two\vlines", "Said second."), ("First", "One.", "Said first."))
    shapes = presentation.slides[0].shapes
    place = Cm(1), Cm(1), Cm(9), Cm(3)
    shapes.add_group_shape().shapes.add_group_shape().shapes.add_textbox(*place).text = "Grouped."
    for cell, text in zip(shapes.add_table(2, 2, *place).table.iter_cells(), "abcd", strict=True):
        cell.text = text
    order = presentation.slides._sldIdLst
    order.append(order[0])
    return saved(presentation)


def workbook(**sheets):
    """Each is its rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book)


def in_a_cell(text):
    rows = [["Name", "Handed in", "Mark", "Answer"], ["Ann", date(2026, 3, 2), 7.5, _CONTROL.sub(" ", text)]]
    return workbook(Sheet1=rows)


def busy_workbook(**options):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, options) as book:
        sheet = book.add_worksheet("Term 1")
        sheet.write_row("A1", ["Same", "Same", 7, True, "007", " "])
        sheet.write_datetime("A2", date(2026, 3, 2), book.add_format({"num_format": "d mmmm yyyy"}))
        sheet.write_rich_string("B2", "One ", book.add_format({"bold": True}), "bold", " word")
        sheet.write_formula("C2", '="Wor"&"ked"', value="Worked")
        sheet.write_formula("D2", "=1/0", value="#DIV/0!")
        sheet.write("AB900", "Two\r\nlines,  _x000D_ 🙂")
        sheet.insert_textbox("F5", "In a box.")
        book.add_worksheet("Other").write("B7", "Last")
    return file.getvalue()


def notebook(*cells):
    """A string is a cell of Markdown."""
    cells = [nbformat.v4.new_markdown_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells)).encode()


def in_a_notebook(text):
    return notebook("# Homework", nbformat.v4.new_code_cell("import math"), text)


def over_a_notebook(text):
    return notebook(*text.split("\n\n"))


def after_other_cells(text):
    return notebook("# Homework", nbformat.v4.new_code_cell("import math"), *pieces(text, 3))


def with_attachments(body, files):
    message = mail(body)
    for name, data in files.items():
        message.add_attachment(data, "application", "octet-stream", filename=name)
    return message
