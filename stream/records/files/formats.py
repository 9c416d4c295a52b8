"""Lines of text to rows of fields, for each format."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from stream.config.settings import LimitSettings
from stream.decoding import Text
from stream.records.record import FieldNames, check_nesting, check_size, field_name, mended, parse_json, shown

Row = tuple[int, Any]  # the line where it starts, and its content or the ValueError that it gave

_SEPARATORS = ",;\t|"
_TITLE_LINES = 30
_JSON_COLUMNS = ("token_ids", "entropies", "meta")
_BETWEEN_VALUES = re.compile(r"[\s\ufeff]*")
_BETWEEN_ITEMS = re.compile(r"\s*(,?)\s*")


def _json_lines(text: Text, lines: Iterable[str], limits: LimitSettings) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if content := line.strip().strip("\ufeff\x1a"):  # files joined with cat or copy keep their marks
            try:
                yield number, parse_json(text.mend(content).encode(), limits)
            except ValueError as error:
                yield number, error


def _json_values(content: str, limits: LimitSettings) -> Iterator[Row]:
    """Objects over several lines, alone or in arrays."""
    decode, at, line, counted = json.JSONDecoder().raw_decode, 0, 1, 0
    in_array = False
    while (at := _BETWEEN_VALUES.match(content, at).end()) < len(content):  # type: ignore[union-attr]
        if content[at] == "[]"[in_array]:
            in_array, at = not in_array, at + 1
            continue
        line, counted = line + content.count("\n", counted, at), at
        value, end = decode(content, at)
        try:
            check_size(end - at, limits)
            check_nesting(value, limits)
            yield line, mended(value)
        except ValueError as error:
            yield line, error
        at = _BETWEEN_ITEMS.match(content, end).end()  # type: ignore[union-attr]
    if in_array:
        raise json.JSONDecodeError("the array is not closed", content, at)


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line.lstrip("\ufeff")), dict)
    except (ValueError, RecursionError):
        return False


def json_rows(text: Text, head: list[str], limits: LimitSettings) -> Iterator[Row]:
    filled = [line for line in head if line.strip()]
    opens_array = bool(filled) and re.match(r"\s*\[\s*(\{|\]?\s*$)", filled[0])
    opens_object = bool(filled) and not any(line[0] == "{" and _is_object(line) for line in filled)
    if not (opens_array or (opens_object and filled[0].rstrip().endswith(("{", ",")))):
        yield from _json_lines(text, chain(head, text.lines), limits)
        return
    try:
        yield from _json_values(text.mend("".join(chain(head, text.lines))), limits)
    except json.JSONDecodeError as error:
        yield error.lineno, ValueError(f"not valid JSON, and nothing after it was read: {error.msg}")
    except RecursionError:
        yield 1, ValueError(f"nested deeper than max_nesting = {limits.max_nesting}; the rest was not read")


def find_header(head: list[str], names: FieldNames) -> tuple[int, str] | None:
    """The first line that names a text column, and the separator that splits it into the most columns."""
    wanted = {field_name(names.text), "token_ids"}
    for number, line in enumerate(head):
        fits: list[tuple[int, int, str]] = []
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:10_000].replace("\0", "")], delimiter=separator, skipinitialspace=True), [])
            if wanted.intersection(map(field_name, cells)):
                fits.append((-len(cells), len(fits), separator))
        if fits:
            return number, min(fits)[2]
    return None


def table_rows(text: Text, head: list[str], names: FieldNames, limits: LimitSettings) -> Iterator[Row]:
    found = find_header(head, names)
    if found is None:
        if first := next((line for line in head if line.strip()), None):
            problem = (
                f"no `{names.text}` column: name it with --text-field; the first line is {shown(first.strip(), 99)}"
            )
            yield 1, ValueError(problem)
        return
    skipped, separator = found
    csv.field_size_limit(2**31 - 1)
    header = next(csv.reader([text.mend(head[skipped])], delimiter=separator, skipinitialspace=True))
    named = [field_name(name) for name in header if name.strip()]
    for name in map(field_name, names):
        if named.count(name) > 1:
            yield skipped + 1, ValueError(f"the header has two `{name}` columns")
            return
    padded = separator != "\t" and all(cell.startswith(" ") for cell in head[skipped].split(separator)[1:] or [""])
    body = chain(head[skipped + 1 :], text.lines)
    reader = csv.reader(body, delimiter=separator, strict=True, skipinitialspace=padded)
    while True:
        line = skipped + 2 + reader.line_num
        try:
            cells = next(reader, None)
            if cells is None:
                return
            if any(cell.strip() for cell in cells) and cells != header:
                yield line, _table_row(header, list(map(text.mend, cells)), names, limits)
        except csv.Error as error:
            yield line, ValueError(f"broken quoting: {error}")
        except ValueError as error:
            yield line, error


def _table_row(header: list[str], cells: list[str], names: FieldNames, limits: LimitSettings) -> dict[str, Any]:
    check_size(sum(len(cell.encode()) for cell in cells), limits)
    if any(cell.strip() for cell in cells[len(header) :]):
        raise ValueError(f"{len(cells)} cells under {len(header)} columns: put a text with a separator in quotes")
    row: dict[str, Any] = {}
    for name, cell in zip(header, cells, strict=False):
        if field_name(name) in (field_name(names.text), "prompt"):
            row[name] = cell
        elif field_name(name) in _JSON_COLUMNS and cell.lstrip().startswith(("[", "{")):
            row[name] = parse_json(cell.encode(), limits)
        elif cell.strip():
            row[name] = cell.strip()
    return row


def plain_rows(text: Text, head: list[str], names: FieldNames, limits: LimitSettings) -> Iterator[Row]:
    """One document. The line end that an editor puts after the last line is not part of it."""
    try:
        content = text.mend("".join(head) + text.lines.read(limits.max_record_bytes + 1))
        check_size(len(content.encode()), limits)
        yield 1, {names.text: content.removesuffix("\n")}
    except ValueError as error:
        yield 1, error


def first_lines(text: Text) -> list[str]:
    """Enough lines to tell the format by."""
    head: list[str] = []
    for line in text.lines:
        head.append(line)
        if line.strip():
            break
    return head if head and _is_object(head[-1]) else head + list(islice(text.lines, _TITLE_LINES))
