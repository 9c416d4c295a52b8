"""Cutting a body of JSON into its records, without parsing them or holding much more than one."""

import codecs
import json
import re
from collections.abc import AsyncIterator, Sequence

from stream.service.http.logs.arriving import Window
from stream.service.http.logs.pieces import DamagedBodyError, Piece, TooLarge, in_groups

_Path = tuple[bytes, ...]

_SPACE = re.compile(rb"\s*+")
_BARE_VALUE = re.compile(rb"[^\s,\]}]*+")
_IN_STRING = re.compile(rb'(?:[^"\\\n]++|\\.)*+', re.DOTALL)
_UP_TO_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|"%s")*+' % _IN_STRING.pattern, re.DOTALL)
_OPENS_AS_EXPORT = re.compile(rb'\s*\{\s*"resource(?:Spans|Logs|_spans|_logs)"')
# The arrays that lead to an export's spans or events.
_PATHS = ((b"resourceSpans", b"scopeSpans", b"spans"), (b"resourceLogs", b"scopeLogs", b"logRecords"))
_EXPORT = b'{"%s":[{"%s":[{"%s":[%s]}]}]}'
_ENCODING_BYTES = 4  # which tell UTF-8 from UTF-16 and UTF-32


class _Extent:
    """Finds the end of the value that a window starts with."""

    def __init__(self, first: bytes) -> None:
        self.is_bare = first not in b'"[{'  # as a number is, which may also end with the body
        self._in_string = first == b'"'
        self._depth = int(first in b"[{")
        self.size = 1  # so far

    def is_in(self, held: bytearray) -> bool:
        """Goes on from where it stopped."""
        if self.is_bare:
            self._pass(_BARE_VALUE, held)
            return self.size < len(held)
        while self._depth or self._in_string:
            self._pass(_IN_STRING if self._in_string else _UP_TO_BRACKET, held)
            found = bytes(held[self.size : self.size + 1])
            if found in (b"", b"\\"):
                return False
            if found == b"\n":
                raise DamagedBodyError("not valid JSON: a string is not closed")
            self.size += 1
            if found == b'"':
                self._in_string = not self._in_string
            else:
                self._depth += 1 if found in b"[{" else -1
        return True

    def _pass(self, pattern: re.Pattern[bytes], held: bytearray) -> None:
        self.size = pattern.match(held, self.size).end()  # type: ignore[union-attr]


class _Cutter:
    def __init__(self, window: Window, most: int) -> None:
        self._window = window
        self._most = most

    async def pieces(self) -> AsyncIterator[Piece]:
        if await self._next() == b"[":
            async for _ in self._members(b"[]"):
                async for piece in self._record():
                    yield piece
            if await self._next():
                raise self._damage("there is more after the array")
            return
        cut = self._line if await self._has_lines() else self._record
        while await self._next():
            async for piece in cut():
                yield piece

    def _damage(self, cause: str) -> DamagedBodyError:
        return DamagedBodyError(f"not valid JSON: {cause} at byte {self._window.position + 1}")

    async def _next(self) -> bytes:
        """The next byte that is no white space, which stays in the window. Empty at the end."""
        window = self._window
        while True:
            window.drop(_SPACE.match(window.held).end())  # type: ignore[union-attr]
            if window.held or not await window.extend():
                return bytes(window.held[:1])

    async def _expect(self, mark: bytes) -> None:
        if await self._next() != mark:
            raise self._damage(f"`{mark.decode()}` is missing")
        self._window.drop(1)

    async def _members(self, brackets: bytes) -> AsyncIterator[None]:
        """Stops before each member of an array or an object, for the caller to use it up."""
        opening, closing = brackets[:1], brackets[1:]
        await self._expect(opening)
        if await self._next() != closing:
            yield
            while await self._next() == b",":
                self._window.drop(1)
                yield
        await self._expect(closing)

    async def _extent(self) -> _Extent:
        if (first := await self._next()) in b",]}":
            raise self._damage("a value is missing")
        return _Extent(first)

    async def _size_of_value(self) -> int | None:
        """None if it is over the limit. The value stays in the window."""
        extent = await self._extent()
        while not extent.is_in(self._window.held) and extent.size <= self._most:
            if not await self._window.extend():
                if extent.is_bare:
                    break
                raise self._damage("the body ends inside the value")
        return extent.size if extent.size <= self._most else None

    async def _skip_value(self) -> None:
        extent = await self._extent()
        while not extent.is_in(self._window.held):
            self._window.drop(extent.size)
            extent.size = 0
            if not await self._window.extend():
                raise self._damage("the body ends inside a value")
        self._window.drop(extent.size)

    async def _value(self) -> Piece:
        if size := await self._size_of_value():
            return self._window.take(size)
        await self._skip_value()
        return TooLarge()

    async def _has_lines(self) -> bool:
        """Whether each line is a record, so that a broken one spoils no other."""
        await self._window.holds(2)
        if not self._window.held.startswith(b'{"'):
            return False
        try:
            size = await self._size_of_value()
        except DamagedBodyError:
            return True
        return size is None or self._window.held.find(b"\n", 0, size) < 0

    async def _record(self) -> AsyncIterator[Piece]:
        if size := await self._size_of_value():
            yield self._window.take(size)
        elif _OPENS_AS_EXPORT.match(self._window.held):
            async for piece in self._smaller_exports():
                yield piece
        else:
            await self._skip_value()
            yield TooLarge()

    async def _line(self) -> AsyncIterator[Piece]:
        window = self._window
        searched = 0
        while (end := window.held.find(b"\n", searched)) < 0:
            searched = len(window.held)
            if searched > self._most or not await window.extend():
                end = searched
                break
        if end <= self._most:
            yield window.take(end)
        elif _OPENS_AS_EXPORT.match(window.held):
            async for piece in self._smaller_exports():
                yield piece
        else:
            while (end := window.held.find(b"\n")) < 0 and window.held:
                window.drop(len(window.held))
                await window.extend()
            window.drop(end + 1)
            yield TooLarge()

    async def _smaller_exports(self) -> AsyncIterator[Piece]:
        async for path in self._arrays_that_start(_PATHS):
            async for group in in_groups(self._items_under(path[1:]), self._most):
                yield group if isinstance(group, TooLarge) else _EXPORT % (*path, b",".join(group))

    async def _arrays_that_start(self, paths: Sequence[_Path]) -> AsyncIterator[_Path]:
        """Stops before each such array in an object, and passes over the other members."""
        by_name = {b'"%s"' % path[0].lower(): path for path in paths}
        async for _ in self._members(b"{}"):
            name = await self._value()
            await self._expect(b":")
            path = by_name.get(name.replace(b"_", b"").lower()) if isinstance(name, bytes) else None
            if path and await self._next() == b"[":
                yield path
            else:
                await self._skip_value()

    async def _items_under(self, path: _Path) -> AsyncIterator[Piece]:
        """Of the array that the window starts with."""
        async for _ in self._members(b"[]"):
            if not path:
                yield await self._value()
                continue
            async for _path in self._arrays_that_start([path]):
                async for item in self._items_under(path[1:]):
                    yield item


async def _as_utf8(blocks: AsyncIterator[bytes], encoding: str) -> AsyncIterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("surrogatepass")
    try:
        async for block in blocks:
            if text := decoder.decode(block):
                yield text.encode(errors="surrogatepass")
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise DamagedBodyError("not valid JSON: the bytes are not UTF-8") from None


async def json_pieces(window: Window, most: int) -> AsyncIterator[Piece]:
    """Of one value, an array of them, or one to a line. An OTLP export of over `most` bytes comes as smaller ones."""
    await window.holds(_ENCODING_BYTES)
    encoding = json.detect_encoding(window.held[:_ENCODING_BYTES])
    if encoding == "utf-8-sig":
        window.drop(len(codecs.BOM_UTF8))
    elif encoding != "utf-8":
        window = Window(_as_utf8(window.rest(), encoding))
    async for piece in _Cutter(window, most).pieces():
        yield piece
