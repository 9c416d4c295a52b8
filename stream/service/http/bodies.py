"""How large a request's body may be, and how slowly it may come."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import NamedTuple

from aiohttp import web

from stream.config import Config
from stream.config.http import HttpSettings
from stream.documents.kinds import BY_MEDIA_TYPE
from stream.service.http.callers import Caller
from stream.service.http.compression import broken_body, is_compressed
from stream.service.http.forms import is_form
from stream.service.http.refusal import Refusal

_LEAST_BYTES = 32 << 10  # in each `read_timeout`. Any link manages that, and a caller who only holds a place does not.
_LARGE_FILES_EACH = 4  # that a caller has in memory at once. Its others are left on their way meanwhile.


class Limit(NamedTuple):
    setting: str
    most: int  # bytes

    def refusal(self) -> Refusal:
        return Refusal(413, f"the body has more than {self.setting} = {self.most} bytes")


class Bodies:
    """For the server's event loop alone."""

    def __init__(self, config: Config, settings: HttpSettings) -> None:
        self._timeout = settings.read_timeout
        self.of_records = Limit("max_body_bytes", settings.max_body_bytes)
        is_set = "max_body_bytes" in config.http_table
        self._of_files = self.of_records if is_set else Limit("max_file_bytes", config.limits.max_file_bytes)
        self._turns: dict[Caller, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_LARGE_FILES_EACH))

    def limit_for(self, request: web.Request) -> Limit:
        """A file may be much larger than its text, for its pictures."""
        return self._of_files if is_form(request) or request.content_type in BY_MEDIA_TYPE else self.of_records

    def turn_for(self, request: web.Request, caller: Caller) -> AbstractAsyncContextManager[object]:
        """To hold for as long as the body is in memory."""
        most = self.limit_for(request).most
        size = most if is_compressed(request) else min(request.content_length or most, most)
        return self._turns[caller] if size > self.of_records.most else nullcontext()

    @asynccontextmanager
    async def arriving(self, request: web.Request, limit: Limit) -> AsyncIterator[None]:
        """Refuses a body that is too large, too slow or broken."""
        if (request.content_length or 0) > limit.most:
            raise limit.refusal()
        try:
            async with self._while_it_flows(request):
                yield
        except TimeoutError:
            raise Refusal(408, f"the body has stalled for read_timeout = {self._timeout:g} s") from None
        except web.HTTPRequestEntityTooLarge:
            raise limit.refusal() from None
        except (web.RequestPayloadError, OSError):
            raise broken_body() from None

    @asynccontextmanager
    async def _while_it_flows(self, request: web.Request) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        next_check: asyncio.TimerHandle

        def check(received_before: int) -> None:
            nonlocal next_check
            received = request.content.total_bytes
            if received - received_before < _LEAST_BYTES:
                patience.reschedule(loop.time())
            else:
                next_check = loop.call_later(self._timeout, check, received)

        async with asyncio.timeout(None) as patience:
            next_check = loop.call_later(self._timeout, check, 0)
            try:
                yield
            finally:
                next_check.cancel()
