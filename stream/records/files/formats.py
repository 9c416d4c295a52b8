"""Lines of text to rows of fields, for each format."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from stream.config.settings import LimitSettings
from stream.decoding import Text
from stream.documents.transport import is_source_of_a_mail
from stream.records.files import bounded
from stream.records.files.server_logs import refuse_server_log
from stream.records.record import Failure, FieldNames, Original, check_size, field_name, parse_json, shown

Row = tuple[int, Any]  # the line where it starts; and its fields, its JSON still unparsed, a Whole or a ValueError

# The file's name, the line, the id that the record gets if it has none, and the content of a `Row`. A plain tuple is
# the cheapest thing to hand to another process.
Unparsed = tuple[str, int, str, Any] | Failure

_SEPARATORS = ",;\t|"
_TITLE_LINES = 30
_JSON_COLUMNS = ("token_ids", "entropies", "meta")
_LOG_COLUMNS = (
    {"request", "response"},
    {"messages"},
    {"conversations"},
    {"type", "input", "output"},
    {"request_id", "spend"},
)
_BLANK_LINES = 1 << 20


class Whole(NamedTuple):
    """A document that is a file or a message of its own."""

    text: str
    kind: str
    note: str | None = None
    original: Original | None = None


def _json_lines(text: Text, head: list[str], limits: LimitSettings) -> Iterator[tuple[int, str | ValueError]]:
    for number, line in enumerate(bounded.lines(text, head, limits), 1):
        if line is None:
            yield number, bounded.too_large(limits)
        elif content := line.strip().strip("\ufeff\x1a"):  # files joined with cat or copy keep their marks
            yield number, content


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line.lstrip("\ufeff")), dict)
    except (ValueError, RecursionError):
        return False


def json_rows(text: Text, head: list[str], limits: LimitSettings) -> Iterator[Row]:
    filled = [line for line in head if line.strip()]
    opens_array = bool(filled) and re.match(r"\s*\[\s*(\{|\]?\s*$)", filled[0])
    opens_object = bool(filled) and not any(line[0] == "{" and _is_object(line) for line in filled)
    spread = opens_object and filled[0].rstrip().endswith(("{", ",")) and not bounded.is_cut(filled[0], limits)
    for line, source in (bounded.JsonValues if opens_array or spread else _json_lines)(text, head, limits):
        try:
            yield line, text.mend(source) if isinstance(source, str) else source
        except ValueError as error:
            yield line, error


def _first_header(head: list[str], alternatives: Sequence[set[str]]) -> tuple[int, str] | None:
    for number, line in enumerate(head):
        fits: list[tuple[int, int, str]] = []
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:10_000].replace("\0", "")], delimiter=separator, skipinitialspace=True), [])
            if any(columns.issubset(map(field_name, cells)) for columns in alternatives):
                fits.append((-len(cells), len(fits), separator))
        if fits:
            return number, min(fits)[2]
    return None


def find_header(head: list[str], names: FieldNames) -> tuple[int, str] | None:
    """The first line that names a text column, and the separator that splits it into the most columns."""
    return _first_header(head, [{field_name(names.text)}, {"token_ids"}])


def table_rows(text: Text, head: list[str], names: FieldNames, limits: LimitSettings) -> Iterator[Row]:
    found = find_header(head, names) or _first_header(head, _LOG_COLUMNS)
    if found is None:
        if head and bounded.is_cut(head[-1], limits):
            yield len(head), bounded.too_large(limits)
        elif first := next((line for line in head if line.strip()), None):
            problem = (
                f"no `{names.text}` column: name it with --text-field; the first line is {shown(first.strip(), 99)}"
            )
            yield 1, ValueError(problem)
        return
    skipped, separator = found
    if bounded.is_cut(head[skipped], limits):
        yield skipped + 1, bounded.too_large(limits)
        return
    csv.field_size_limit(2**31 - 1)
    header = next(csv.reader([text.mend(head[skipped])], delimiter=separator, skipinitialspace=True))
    named = [field_name(name) for name in header if name.strip()]
    for name in map(field_name, names):
        if named.count(name) > 1:
            yield skipped + 1, ValueError(f"the header has two `{name}` columns")
            return
    padded = separator != "\t" and all(cell.startswith(" ") for cell in head[skipped].split(separator)[1:] or [""])
    body = chain(head[skipped + 1 :], bounded.pieces(text, limits))
    for line, cells in bounded.TableCells(body, skipped + 2, len(header), separator, padded, limits):
        try:
            if isinstance(cells, ValueError):
                yield line, cells
            elif any(cell.strip() for cell in cells) and cells != header:
                yield line, _table_row(header, list(map(text.mend, cells)), names, limits)
        except ValueError as error:
            yield line, error


def _table_row(header: list[str], cells: list[str], names: FieldNames, limits: LimitSettings) -> dict[str, Any]:
    check_size(sum(len(cell.encode()) for cell in cells), limits)
    if any(cell.strip() for cell in cells[len(header) :]):
        raise ValueError(f"{len(cells)} cells under {len(header)} columns: put a text with a separator in quotes")
    row: dict[str, Any] = {}
    for name, cell in zip(header, cells, strict=False):
        if field_name(name) in (field_name(names.text), field_name(names.prompt)):
            row[name] = cell
        elif field_name(name) in _JSON_COLUMNS and cell.lstrip().startswith(("[", "{")):
            row[name] = parse_json(cell.encode(), limits)
        elif cell.strip():
            row[name] = cell.strip()
    return row


def plain_rows(text: Text, head: list[str], limits: LimitSettings) -> Iterator[Row]:
    """One document. The line end that an editor puts after the last line is not part of it."""
    try:
        content = "".join(head) + text.lines.read(limits.max_record_bytes + 1)
        refuse_server_log(content)
        if len(content) > limits.max_record_bytes:
            raise bounded.too_large(limits)
        content = text.mend(content)
        check_size(len(content.encode()), limits)
        if is_source_of_a_mail(content):
            raise ValueError("it holds an encoded mail among other lines: save just the mail, as an .eml file")
        yield 1, Whole(content.removesuffix("\n"), "text")
    except ValueError as error:
        yield 1, error


def first_lines(text: Text, limits: LimitSettings) -> list[str]:
    """Enough lines to tell the format by. The last may be only the start of a long one."""
    head: list[str] = []
    source, room = bounded.pieces(text, limits), max(limits.max_record_bytes, 1 << 20)
    for line in islice(source, _BLANK_LINES):
        head.append(line)
        room -= len(line)
        if line.strip() or room < 0 or bounded.is_cut(line, limits):
            break
    if head and not _is_object(head[-1]):
        for _ in range(_TITLE_LINES):
            if room < 0 or bounded.is_cut(head[-1], limits) or not (line := next(source, "")):
                break
            head.append(line)
            room -= len(line)
    return head
