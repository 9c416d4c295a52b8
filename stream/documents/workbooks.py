"""The cells of text in a workbook or a table, under the names that a spreadsheet gives them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from string import ascii_uppercase

from stream.documents.archive import Archive, Element, attribute, tag_of
from stream.documents.bundle import Bundle, Cell, is_text
from stream.documents.content import Content, Unreadable, damaged
from stream.documents.relationships import Relationships, reference
from stream.documents.shapes import paragraphs_in, text_of, unescaped

_COLUMN = re.compile("[A-Z]*")
_SEPARATORS = ",;\t|"


def _address(column: int, row: int) -> str:
    """Both count from 1."""
    letters = ""
    while column:
        column, last = divmod(column - 1, len(ascii_uppercase))
        letters = ascii_uppercase[last] + letters
    return f"{letters}{row}"


def _column_of(address: str) -> int:
    column = 0
    for letter in "".join(_COLUMN.findall(address.upper())):
        column = column * len(ascii_uppercase) + ascii_uppercase.index(letter) + 1
    return column


def _text_boxes(sheet: str, shapes: Iterable[Element]) -> Iterator[Cell]:
    texts = filter(is_text, ("\n".join(paragraphs_in(shape)) for shape in shapes))
    return (Cell(f"{sheet}!text-box-{number}", Content(text)) for number, text in enumerate(texts, 1))


def _string(holder: Element) -> str:
    """Plain or in runs, and without its phonetic guide."""
    pieces = (*holder.iterfind("{*}t"), *holder.iterfind("{*}r/{*}t"))
    return unescaped("".join(piece.text or "" for piece in pieces))


def _excel_text(cell: Element, shared: Sequence[str]) -> str:
    match cell.get("t"):
        case "s" if number := cell.findtext("{*}v", "").strip():
            if not number.isdecimal() or int(number) >= len(shared):
                raise damaged("file", "the text of a cell is missing")
            return shared[int(number)]
        case "inlineStr":
            return "".join(map(_string, cell.iterfind("{*}is")))
        case "str":  # what a formula gave when the file was saved
            return unescaped(cell.findtext("{*}v", ""))
    return ""


def _excel_sheet(archive: Archive, name: str, part: str, shared: Sequence[str]) -> Iterator[Cell]:
    """A row or a cell that does not say where it is follows the one before."""
    row = 0
    for cells in archive.xml(part).iterfind("{*}sheetData/{*}row"):
        row, column = int(cells.get("r") or row + 1), 0
        for cell in cells:
            column = _column_of(cell.get("r", "")) or column + 1
            if is_text(text := _excel_text(cell, shared)):
                yield Cell(f"{name}!{_address(column, row)}", Content(text))
    drawings = map(archive.xml, Relationships(archive, part).of_kind("drawing"))
    yield from _text_boxes(name, (shape for drawing in drawings for shape in drawing))


def _excel_cells(archive: Archive, main: str, workbook: Element) -> Iterator[Cell]:
    related = Relationships(archive, main)
    shared = [_string(item) for part in related.of_kind("sharedStrings") for item in archive.xml(part)]
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        if not reference(sheet):  # a module of macros
            continue
        name, part = unescaped(sheet.get("name", "")), related.by_id(reference(sheet))
        try:
            if part is None or part not in archive.names:
                raise damaged("file", "this sheet is missing")
            yield from _excel_sheet(archive, name, part, shared)
        except Unreadable as error:
            yield Cell(name, error)


def read_excel(archive: Archive, main: str, workbook: Element) -> Bundle:
    return Bundle(cells=_excel_cells(archive, main, workbook))


def _open_text(cell: Element) -> str:
    """LibreOffice gives an error the type of a string, and says in an attribute of its own that it is none."""
    types = {value for name, value in cell.items() if name.endswith("}value-type")}
    if types - {"string"}:
        return ""
    return "\n".join(map(text_of, cell.iterfind("{*}p"))) or attribute(cell, "string-value") or ""


def _repeats(elements: Iterable[Element], count: str) -> Iterator[tuple[range, Element]]:
    """Rows or cells that are alike are stored once."""
    start = 1
    for element in elements:
        places = range(start, start + int(attribute(element, count) or 1))
        yield places, element
        start = places.stop


def _open_sheet(sheet: Element) -> Iterator[Cell]:
    name = attribute(sheet, "name") or ""
    for rows, cells in _repeats(sheet.iter("{*}table-row"), "number-rows-repeated"):
        texts = [(columns, _open_text(cell)) for columns, cell in _repeats(cells, "number-columns-repeated")]
        filled = [(column, text) for columns, text in texts if is_text(text) for column in columns]
        for row, (column, text) in product(rows, filled) if filled else ():
            yield Cell(f"{name}!{_address(column, row)}", Content(text))
    holders = sheet.iter("{*}shapes", "{*}table-cell")
    yield from _text_boxes(
        name, (own for holder in holders for own in holder if tag_of(own) not in ("p", "annotation"))
    )


def read_open_workbook(workbook: Element) -> Bundle:
    return Bundle(cells=(cell for sheet in workbook.iterfind("{*}table") for cell in _open_sheet(sheet)))


def read_table(text: str) -> Bundle:
    """CSV that comes inside another file, where nobody has named its column of text."""
    csv.field_size_limit(2**31 - 1)
    separator = max(_SEPARATORS, key=lambda own: len(next(csv.reader(io.StringIO(text), delimiter=own), ())))
    return Bundle(
        cells=(
            Cell(_address(column, row), Content(cell))
            for row, cells in enumerate(csv.reader(io.StringIO(text), delimiter=separator), 1)
            for column, cell in enumerate(cells, 1)
            if is_text(cell)
        )
    )
