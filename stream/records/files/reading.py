"""Files, folders and standard input to records."""

import codecs
import logging
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import whole_characters
from stream.config.settings import LimitSettings
from stream.decoding import Text
from stream.records.files import formats
from stream.records.lookup import find_fields
from stream.records.record import Failure, FieldNames, Record, parse_json, to_record

log = logging.getLogger(__name__)

_BY_SUFFIX = {
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv"),
}

# The file's name, the line, the id that the record gets if it has none, and the content of a `formats.Row`. A plain
# tuple is the cheapest thing to hand to another process.
Unparsed = tuple[str, int, str, Any] | Failure


@dataclass(frozen=True)
class ReadOptions:
    names: FieldNames = field(default_factory=FieldNames)
    format: str | None = None
    encoding: str | None = None
    label: str | None = None  # for records that have none

    def __post_init__(self) -> None:
        check_choice("--format", self.format, ("json", "csv", "text"))
        check_choice("--label", self.label, ("watermarked", "natural"))
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ConfigError(f"--encoding {self.encoding!r} is unknown") from None


def _files(paths: Sequence[Path]) -> list[Path]:
    found = []
    for path in paths:
        if path.is_dir():
            inside = [
                file
                for file in sorted(path.rglob("*"))
                if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts)
            ]
            if not inside:
                raise ConfigError(f"the folder {path} has no files")
            found += inside
        elif str(path) == "-" or path.exists():
            found.append(path)
        else:
            raise ConfigError(f"{path} does not exist")
    return found


def _format(path: Path, head: list[str], names: FieldNames) -> str:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if re.match(r'\s*(\[\s*)?\{\s*"', "".join(head)[:1000]):
        return "json"
    header = formats.find_header(head, names)
    if header:  # prose can hold the word "text" between commas; a header holds only short names
        cells = head[header[0]].split(header[1])
        if (
            len(cells) > 1
            and all(re.fullmatch(r'\s*"?[\w -]{0,30}"?\s*', cell) for cell in cells)
            and (header[1] != "," or not any(" " in cell.strip() for cell in cells))
        ):
            return "csv"
    return "text"


def _read(stream: IO[bytes], path: Path, name: str, options: ReadOptions, limits: LimitSettings) -> Iterator[Unparsed]:
    text, names = Text(stream, name, options.encoding), options.names
    head = formats.first_lines(text, limits)
    kind = options.format or _format(path, head, names)
    if kind == "json":
        rows = formats.json_rows(text, head, limits)
    else:
        rows = (formats.table_rows if kind == "csv" else formats.plain_rows)(text, head, names, limits)
    line = previous = on_line = 0
    for line, row in rows:
        previous, on_line = line, on_line + 1 if line == previous else 1
        place = name if kind == "text" else f"{name}:{line}" + (f"#{on_line}" if on_line > 1 else "")
        yield name, line, place, row
    if not line:
        log.warning("%s has no records", name)


def _has_label(row: dict[str, Any], names: FieldNames) -> bool:
    try:
        return bool(find_fields(row, [("label", names.label)]))
    except ValueError:  # several spellings of it, which reading the record reports
        return True


def parsed(unparsed: Unparsed, options: ReadOptions, limits: LimitSettings, labelled: bool = False) -> Record | Failure:
    if isinstance(unparsed, Failure):
        return unparsed
    (name, line, place, row), names = unparsed, options.names
    if isinstance(row, str):
        try:
            row = parse_json(row.encode(), limits)
        except ValueError as error:
            row = error
    if options.label and isinstance(row, dict) and not _has_label(row, names):
        row[names.label] = options.label
    record = Failure(place, str(row)) if isinstance(row, ValueError) else to_record(row, place, labelled, names)
    return Failure(record.id, f"{name}, line {line}: {record.error}") if isinstance(record, Failure) else record


def read_records(
    paths: Sequence[Path], options: ReadOptions, limits: LimitSettings, labelled: bool = False
) -> Iterator[Record | Failure]:
    """Every record in order, with a Failure in the place of one that cannot be read."""
    return (parsed(unparsed, options, limits, labelled) for unparsed in read_unparsed(paths, options, limits))


def read_unparsed(paths: Sequence[Path], options: ReadOptions, limits: LimitSettings) -> Iterator[Unparsed]:
    files = _files(paths)
    distinct_names = len({file.name for file in files}) == len(set(files))
    for path in files:
        name = "stdin" if str(path) == "-" else whole_characters(path.name if distinct_names else str(path))
        try:
            if str(path) == "-":
                yield from _read(sys.stdin.buffer, path, name, options, limits)
            else:
                with path.open("rb") as stream:
                    yield from _read(stream, path, name, options, limits)
        except (OSError, EOFError, UnicodeError, zlib.error) as error:
            yield Failure(name, f"cannot read {name} to its end: {getattr(error, 'strerror', None) or error}")
