"""Compressed bodies. aiohttp's own unpacking takes most that are cut off for whole ones."""

import asyncio
import sys
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import brotli
from aiohttp import web

from stream.service.http.refusal import Refusal

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_DEFLATE_METHOD = 8
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_BLOCK = 1 << 16


def broken_body() -> Refusal:
    cause = "the body is cut off, or is not encoded as its headers say"
    return Refusal(400, cause, for_the_log="was cut off, or not encoded as its headers said")


class Unpacker(ABC):
    """For one body, which may come in any number of parts."""

    is_whole = True  # whether the body may end here

    @abstractmethod
    def _unpacked(self, packed: bytes) -> Iterator[bytes]: ...

    def blocks(self, packed: bytes) -> Iterator[bytes]:
        """Each is small, however much the part unpacks to."""
        with _as_refusal():
            for start in range(0, len(packed), _BLOCK):
                yield from filter(None, self._unpacked(packed[start : start + _BLOCK]))

    def finish(self) -> None:
        if not self.is_whole:
            raise broken_body()


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except (zlib.error, zstd.ZstdError, brotli.error):
        raise broken_body() from None


class _Plain(Unpacker):
    def _unpacked(self, packed: bytes) -> Iterator[bytes]:
        yield packed


class _Frames(Unpacker):
    """zlib's and zstd's decompressors each read one frame, and a body may have several."""

    def __init__(self, start_frame: Callable[[bytes], Any]) -> None:
        self._start_frame = start_frame
        self._frame: Any = None

    def _unpacked(self, packed: bytes) -> Iterator[bytes]:
        while packed:
            if self.is_whole:
                if self._frame and not packed.strip(b"\0"):  # padding
                    return
                self._frame = self._start_frame(packed)
            frame = self._frame
            yield (block := frame.decompress(packed, _BLOCK))
            while block and not frame.eof:
                yield (block := frame.decompress(getattr(frame, "unconsumed_tail", b""), _BLOCK))
            self.is_whole = frame.eof
            packed = frame.unused_data


class _Brotli(Unpacker):
    def __init__(self) -> None:
        self._decompressor = brotli.Decompressor()

    def _unpacked(self, packed: bytes) -> Iterator[bytes]:
        decompressor = self._decompressor
        yield (block := decompressor.process(packed, output_buffer_limit=_BLOCK))
        while block and not decompressor.is_finished():
            yield (block := decompressor.process(b"", output_buffer_limit=_BLOCK))
        self.is_whole = decompressor.is_finished()


def _inflater(packed: bytes) -> Any:
    has_header = packed[0] & 0xF == _DEFLATE_METHOD  # some clients leave zlib's header out
    return zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)


_UNPACKERS: dict[str, Callable[[], Unpacker]] = {
    "gzip": lambda: _Frames(lambda _: zlib.decompressobj(_GZIP_WINDOW)),
    "deflate": lambda: _Frames(_inflater),
    "br": _Brotli,
    "zstd": lambda: _Frames(lambda _: zstd.ZstdDecompressor()),
}


def _encoding(request: web.Request) -> str:
    return request.headers.get("Content-Encoding", "").lower()


def is_compressed(request: web.Request) -> bool:
    return _encoding(request) in _UNPACKERS


def unpacker_for(request: web.Request) -> Unpacker:
    return _UNPACKERS.get(_encoding(request), _Plain)()


def _unpacked_within(packed: bytes, unpacker: Unpacker, most: int) -> bytes:
    body = bytearray()
    for block in unpacker.blocks(packed):
        body += block
        if len(body) > most:
            raise web.HTTPRequestEntityTooLarge(most, len(body))
    unpacker.finish()
    return bytes(body)


async def whole_body(request: web.Request, most: int) -> bytes:
    """`most` holds both for the bytes that are sent and for what they unpack to."""
    body = await request.clone(client_max_size=most).read()
    if not is_compressed(request):
        return body
    return await asyncio.to_thread(_unpacked_within, body, unpacker_for(request), most)
