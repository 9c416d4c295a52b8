"""Cutting a text into records without holding much more than `max_record_bytes` of it."""

import csv
import json
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

from stream.config.settings import LimitSettings
from stream.decoding import Text

_BLOCK = 1 << 16
_LOOK_AHEAD = 16  # characters; JSON that is cut off fails, or ends a number, within so many of the cut
_ROWS_THAT_CONVINCE = 20
_BETWEEN_VALUES = re.compile(r"[\s\ufeff]*")
_IN_STRING = re.compile(r'(?:[^"\\]++|\\.)*+', re.DOTALL)
_STRUCTURE = re.compile(r'["\[\]{}]')


def too_large(limits: LimitSettings) -> ValueError:
    return ValueError(f"the record has more than max_record_bytes = {limits.max_record_bytes} bytes")


def pieces(text: Text, limits: LimitSettings) -> Iterator[str]:
    """The lines. One that is too long for a record comes in several pieces."""
    size = limits.max_record_bytes + _BLOCK
    return iter(lambda: text.lines.readline(size), "")


def is_cut(piece: str, limits: LimitSettings) -> bool:
    return len(piece) == limits.max_record_bytes + _BLOCK and not piece.endswith("\n")


def lines(text: Text, head: list[str], limits: LimitSettings) -> Iterator[str | None]:
    """None stands for a line that is too long."""
    source = chain(head, pieces(text, limits))
    for piece in source:
        if not is_cut(piece, limits):
            yield piece
            continue
        yield None
        next((rest for rest in source if not is_cut(rest, limits)), None)


class JsonValues:
    """The source of each value, alone or in an array, with the line where it starts."""

    def __init__(self, text: Text, head: list[str], limits: LimitSettings) -> None:
        self._text, self._limits = text, limits
        self._held, self._at, self._line = "".join(head), 0, 1
        self._decode = json.JSONDecoder(parse_int=str).raw_decode

    def __iter__(self) -> Iterator[tuple[int, str | ValueError]]:
        in_array = False
        try:
            while first := self._next_character():
                if first == "[]"[in_array]:
                    in_array = not in_array
                    self._move(self._at + 1)
                else:
                    yield self._line, self._value()
                    if self._next_character() == ",":
                        self._move(self._at + 1)
            if in_array:
                raise json.JSONDecodeError("the array is not closed", self._held, self._at)
        except json.JSONDecodeError as error:
            self._move(error.pos)
            yield self._line, ValueError(f"not valid JSON, and nothing after it was read: {error.msg}")

    def _move(self, to: int) -> None:
        self._line += self._held.count("\n", self._at, to)
        self._at = to

    def _read_more(self) -> bool:
        left = len(self._held) - self._at
        if more := self._text.lines.read(max(_BLOCK, min(left, self._limits.max_record_bytes - left))):
            self._held, self._at = self._held[self._at :] + more, 0
        return bool(more)

    def _pass(self, pattern: re.Pattern[str]) -> None:
        self._move(pattern.match(self._held, self._at).end())  # type: ignore[union-attr]

    def _next_character(self) -> str:
        self._pass(_BETWEEN_VALUES)
        while self._at == len(self._held) and self._read_more():
            self._pass(_BETWEEN_VALUES)
        return self._held[self._at : self._at + 1]

    def _value(self) -> str | ValueError:
        while len(self._held) - self._at < _BLOCK // 2 and self._read_more():
            pass
        while True:
            try:
                end = self._decode(self._held, self._at)[1]
            except RecursionError:
                self._skip_value()
                return ValueError(f"nested deeper than max_nesting = {self._limits.max_nesting}")
            except json.JSONDecodeError as error:
                if error.pos < len(self._held) - _LOOK_AHEAD and not error.msg.startswith("Unterminated"):
                    raise
                if len(self._held) - self._at > self._limits.max_record_bytes:
                    self._skip_value()
                    return too_large(self._limits)
                if not self._read_more():
                    raise
            else:
                source = self._held[self._at : end]
                self._move(end)
                return source

    def _skip_value(self) -> None:
        depth = 0
        while True:
            found = _STRUCTURE.search(self._held, self._at)
            self._move(found.end() if found else len(self._held))
            if found is None:
                if self._read_more():
                    continue
                return
            if found[0] == '"':
                self._skip_string()
            else:
                depth += 1 if found[0] in "[{" else -1
            if depth <= 0:
                return

    def _skip_string(self) -> None:
        while True:
            if self._held.find('"', self._at) < 0 and not self._held.endswith("\\"):
                self._move(len(self._held))
            self._pass(_IN_STRING)
            if self._held.startswith('"', self._at):
                self._move(self._at + 1)
                return
            if not self._read_more():
                self._move(len(self._held))
                return


class TableCells:
    """The cells of each row, with the line where it starts."""

    def __init__(
        self, source: Iterator[str], line: int, columns: int, separator: str, padded: bool, limits: LimitSettings
    ) -> None:
        self._source, self._line, self._columns, self._limits = source, line, columns, limits
        self._separator, self._padded = separator, padded
        self._again: deque[str] = deque()
        self._held: list[str] = []

    def __iter__(self) -> Iterator[tuple[int, list[str] | ValueError]]:
        while True:
            start, self._held = self._line, []
            try:
                cells = self._row(self._within_limit())
            except csv.Error as error:
                self._return_swallowed_rows(start)
                yield start, ValueError(f"broken quoting: {error}")
            except ValueError as error:
                if isinstance(error, UnicodeError):
                    raise
                if self._return_swallowed_rows(start):
                    yield start, ValueError(f"a quote is not closed, so {error}")
                else:
                    self._skip_row()
                    yield start, ValueError(f"{error}; it takes up {max(self._line - start, 1)} of the file's lines")
            else:
                if cells is None:
                    return
                yield start, cells

    def _row(self, source: Iterator[str]) -> list[str] | None:
        return next(csv.reader(source, delimiter=self._separator, strict=True, skipinitialspace=self._padded), None)

    def _piece(self) -> str:
        piece = self._again.popleft() if self._again else next(self._source, "")
        self._line += piece.endswith("\n")
        return piece

    def _within_limit(self) -> Iterator[str]:
        size = 0
        while piece := self._piece():
            self._held.append(piece)
            size += len(piece)
            if size > self._limits.max_record_bytes + 3 * self._columns or is_cut(piece, self._limits):
                raise too_large(self._limits)
            yield piece

    def _is_row(self, line: str) -> bool:
        try:
            return len(self._row(iter([line])) or ()) == self._columns
        except csv.Error:
            return False

    def _return_swallowed_rows(self, start: int) -> bool:
        """Lines that are whole rows follow a quote left open. Others are the inside of a cell, and no records."""
        after = list(islice(filter(str.strip, self._held[1:]), _ROWS_THAT_CONVINCE))
        if self._columns < 2 or not after or not all(map(self._is_row, after)):
            return False
        self._again.extendleft(reversed(self._held[1:]))
        self._line = start + 1
        return True

    def _skip_row(self) -> None:
        quoted = re.search(f'(^|{re.escape(self._separator)}) *"', self._held[0]) is not None
        quotes, piece = sum(held.count('"') for held in self._held), self._held[-1]
        while piece and (not piece.endswith("\n") or (quoted and quotes % 2)):
            piece = self._piece()
            quotes += piece.count('"')
