"""Files, folders and standard input to records."""

import logging
import math
import re
import sys
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import whole_characters
from stream.config.settings import LimitSettings
from stream.decoding import Text, unpacked
from stream.documents.charsets import codec_of, name_of
from stream.documents.sandbox import Sandbox
from stream.records.files import documents, formats, otlp_files, parquet
from stream.records.files.formats import Unparsed
from stream.records.files.hashing import Hashing
from stream.records.files.skips import Skips
from stream.records.reader import Item, Reader, Skipped
from stream.records.record import Failure, FieldNames, Original, Record, parse_json
from stream.records.requests import Requests
from stream.records.shapes import otlp_protobuf

log = logging.getLogger(__name__)

_BY_SUFFIX = {
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv"),
}
_SAME_NOTES_SHOWN = 5
_REQUESTS_ROOM = math.inf  # all input files are at hand before any output is, so none may be forgotten


@dataclass(frozen=True)
class ReadOptions:
    names: FieldNames = field(default_factory=FieldNames)
    format: str | None = None
    encoding: str | None = None
    label: str | None = None  # for records that have none
    models: Mapping[str, str] | None = None  # as [routing] has them
    hashing: bool = False  # whether a file that is one document is hashed, for a receipt

    def __post_init__(self) -> None:
        check_choice("--format", self.format, ("json", "csv", "text"))
        check_choice("--label", self.label, ("watermarked", "natural"))
        if self.encoding and not name_of(self.encoding):
            raise ConfigError(f"--encoding {self.encoding!r} is unknown")

    @property
    def codec(self) -> str | None:
        """Latin-1 is not widened, since people name it to have any bytes read."""
        return self.encoding if name_of(self.encoding) == "iso8859-1" else codec_of(self.encoding)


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


def suffix_of(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


def _format(suffix: str, head: list[str], names: FieldNames) -> str:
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


def read_stream(
    stream: IO[bytes], suffix: str, name: str, options: ReadOptions, limits: LimitSettings, sandbox: Sandbox
) -> Iterator[Unparsed]:
    hashing = Hashing(stream) if options.hashing else None
    try:
        buffered = unpacked(cast(IO[bytes], hashing or stream))
        if options.format is None and (kind := documents.kind_of(buffered, suffix)):
            found = documents.read_documents(buffered, name, kind, options.codec, sandbox, limits)
        else:
            found = _records(buffered, suffix, name, options, limits)
        if hashing:
            found = (_with_original(own, hashing, options.encoding) for own in found)
        yield from found
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        yield _cut_short(name, error)


def _with_original(unparsed: Unparsed, file: Hashing, encoding: str | None) -> Unparsed:
    if isinstance(unparsed, Failure):
        return unparsed
    name, line, place, row = unparsed
    if not isinstance(row, formats.Whole):
        return unparsed
    original = row.original or Original(file.sha256(), "file", row.kind)
    if encoding:
        original = original._replace(encoding=name_of(encoding))
    return name, line, place, row._replace(original=original)


def _cut_short(name: str, error: Exception) -> Failure:
    return Failure(name, f"cannot read {name} to its end: {getattr(error, 'strerror', None) or error}")


def _records(stream: Any, suffix: str, name: str, options: ReadOptions, limits: LimitSettings) -> Iterator[Unparsed]:
    if options.format is None and otlp_files.holds_exports(stream):
        yield from ((name, number, f"{name}:{number}", row) for number, row in otlp_files.rows(stream, limits))
        return
    if stream.peek(len(parquet.MAGIC)).startswith(parquet.MAGIC):
        raise OSError("it is a Parquet file, which only a command reads, by its path and without gzip")
    text, names = Text(stream, name, options.codec), options.names
    head = formats.first_lines(text, limits)
    kind = options.format or _format(suffix, head, names)
    if kind == "json":
        rows = formats.json_rows(text, head, limits)
    elif kind == "csv":
        rows = formats.table_rows(text, head, names, limits)
    else:
        rows = formats.plain_rows(text, head, limits)
    line = previous = on_line = 0
    for line, row in rows:
        previous, on_line = line, on_line + 1 if line == previous else 1
        place = name if kind == "text" else f"{name}:{line}" + (f"#{on_line}" if on_line > 1 else "")
        yield name, line, place, row
    if not line:
        log.warning("%s has no records", name)


def _document(whole: formats.Whole, place: str, reader: Reader) -> Item:
    (item,) = reader.read({"text": whole.text}, place)
    if isinstance(item, Failure):
        return Failure(place, f"{place}: {item.error}")
    if isinstance(item, Record):
        item.note, item.original = whole.note, whole.original
    return item


def parsed(unparsed: Unparsed, reader: Reader, limits: LimitSettings) -> Sequence[Item]:
    if isinstance(unparsed, Failure):
        return (unparsed,)
    name, line, place, row = unparsed
    if isinstance(row, formats.Whole):
        return (_document(row, place, reader),)
    try:
        if isinstance(row, str):
            row = parse_json(row.encode(), limits)
        elif isinstance(row, bytes):
            row = otlp_protobuf.decode_export(row, limits)
    except ValueError as error:
        row = error
    items = (Failure(place, str(row)),) if isinstance(row, ValueError) else reader.read(row, place)
    if len(items) == 1 and type(items[0]) is Record:
        return items
    return [Failure(own.id, f"{name}, line {line}: {own.error}") if isinstance(own, Failure) else own for own in items]


def _is_batch_input(path: Path, encoding: str | None, limits: LimitSettings) -> bool:
    if _BY_SUFFIX.get(suffix_of(path.name)) != "json" or not path.is_file():  # a pipe cannot be read twice
        return False
    with suppress(OSError, EOFError, ValueError, zlib.error), path.open("rb") as stream:
        head = "".join(formats.first_lines(Text(unpacked(stream), path.name, encoding), limits))
        return '"custom_id"' in head and ('"response"' not in head or '"method"' in head)
    return False


def _note_requests(reader: Reader, files: Sequence[Path], options: ReadOptions, limits: LimitSettings) -> None:
    """The input files of batches are read first, so that the files may be given in any order."""
    for path in files if len(files) > 1 else ():
        for unparsed in read_unparsed([path], options, limits) if _is_batch_input(path, options.codec, limits) else ():
            if not isinstance(unparsed, Failure):
                _, _, _, row = unparsed
                with suppress(ValueError):  # which the second reading reports
                    reader.note_requests(parse_json(row.encode(), limits) if isinstance(row, str) else row)


def read_records(
    paths: Sequence[Path], options: ReadOptions, limits: LimitSettings, labelled: bool = False, prompted: bool = False
) -> Iterator[Record | Failure]:
    """Every record in order, with a Failure in the place of one that cannot be read. What is skipped is logged.

    Labelled records come with their whole prompts, and with `prompted` others do too.
    """
    requests = Requests(room=_REQUESTS_ROOM)
    reader = Reader(
        options.names,
        options.models,
        labelled=labelled,
        label=options.label,
        with_prompts=prompted,
        requests=requests,
    )
    if labelled or prompted:
        _note_requests(reader, _files(paths), options, limits)
    skips = Skips()
    notes: Counter[str] = Counter()
    for unparsed in read_unparsed(paths, options, limits):
        items = parsed(unparsed, reader, limits)
        if not isinstance(unparsed, Failure):
            file, *_ = unparsed
            skips.note(file, items)
        for item in items:
            if isinstance(item, Skipped):
                continue
            if isinstance(item, Record) and item.note:
                notes[item.note] += 1
                if notes[item.note] <= _SAME_NOTES_SHOWN:
                    log.warning("%s: %s", item.id, item.note)
            yield item
    for note, count in notes.items():
        if count > _SAME_NOTES_SHOWN:
            log.warning("%d records in all: %s", count, note)
    for warning in skips.warnings(requests.were_answered):
        log.warning("%s", warning)


def read_unparsed(paths: Sequence[Path], options: ReadOptions, limits: LimitSettings) -> Iterator[Unparsed]:
    files = _files(paths)
    distinct_names = len({file.name for file in files}) == len(set(files))
    with closing(documents.sandbox_within(limits)) as sandbox:
        for path in files:
            if str(path) == "-":
                yield from read_stream(sys.stdin.buffer, "", "stdin", options, limits, sandbox)
                continue
            name = whole_characters(path.name if distinct_names else str(path))
            try:
                with path.open("rb") as stream:
                    if stream.seekable() and stream.peek().startswith(parquet.MAGIC):
                        yield from parquet.read_rows(stream, name)
                    else:
                        yield from read_stream(stream, suffix_of(path.name), name, options, limits, sandbox)
            except OSError as error:
                yield _cut_short(name, error)
