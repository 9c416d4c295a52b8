"""A body that is used while it arrives."""

import asyncio
from collections.abc import AsyncIterator

from aiohttp import web

from stream.service.http.compression import broken_body, unpacker_for
from stream.service.http.refusal import Refusal

_RETRY_SECONDS = 1


async def _next_part(request: web.Request, patience: float) -> bytes:
    try:
        async with asyncio.timeout(patience):
            return await request.content.readany()
    except TimeoutError:
        cause = f"has stalled for read_timeout = {patience:g} s"
        # Neither LiteLLM nor an OTLP exporter tries again after a 408.
        raise Refusal(503, f"the body {cause}, so send it again", _RETRY_SECONDS, for_the_log=cause) from None
    except (web.RequestPayloadError, OSError):
        raise broken_body() from None


async def blocks_of(request: web.Request, patience: float) -> AsyncIterator[bytes]:
    """Unpacked. The body may come at any pace, as long as no pause is longer than `patience` seconds."""
    unpacker = unpacker_for(request)
    while packed := await _next_part(request, patience):
        for block in unpacker.blocks(packed):
            yield block
            await asyncio.sleep(0)  # the work on a block is short, and other requests get a turn after each
    unpacker.finish()


class Window:
    """The part of a body that has arrived and has not been used yet."""

    def __init__(self, blocks: AsyncIterator[bytes]) -> None:
        self._blocks = blocks
        self.held = bytearray()
        self.position = 0  # in the body, of the first byte that is held

    async def extend(self) -> bool:
        """False at the end of the body."""
        async for block in self._blocks:
            self.held += block
            return True
        return False

    async def holds(self, size: int) -> bool:
        """Waits for that many bytes. False if the body has fewer."""
        while len(self.held) < size:
            if not await self.extend():
                return False
        return True

    def take(self, size: int) -> bytes:
        with memoryview(self.held) as view:
            taken = bytes(view[:size])
        self.drop(size)
        return taken

    def drop(self, size: int) -> None:
        self.position += min(size, len(self.held))
        del self.held[:size]

    async def skip(self, size: int) -> bool:
        """Without holding those bytes. False if the body has fewer."""
        end = self.position + size
        self.drop(size)
        while self.position < end:
            if not await self.extend():
                return False
            self.drop(end - self.position)
        return True

    async def rest(self) -> AsyncIterator[bytes]:
        while await self.holds(1):
            yield self.take(len(self.held))
