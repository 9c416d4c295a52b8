"""Which thread judges a request."""

from collections.abc import Callable
from functools import partial

from stream.records.files.chunks import record_size
from stream.service.http.callers import Caller
from stream.service.http.lanes import Lanes
from stream.service.http.replies import Asked, Reply

_SMALL_BYTES = 32 << 10
_MOST_AT_ONCE = 4  # of each size. Each takes memory, and turns from the stream.


class Judging:
    """Small requests have lanes apart from large ones, since a team's reviewers may all share one token."""

    def __init__(self) -> None:
        self._small = Lanes(each=1, most=_MOST_AT_ONCE)
        self._large = Lanes(each=1, most=_MOST_AT_ONCE)

    async def reply(self, reply: Callable[[Asked, Caller], Reply], asked: Asked, caller: Caller) -> Reply:
        size = len(asked) if isinstance(asked, bytes) else sum(map(record_size, asked))
        lanes = self._small if size <= _SMALL_BYTES else self._large
        return await lanes.run(caller, partial(reply, asked, caller))

    def close(self) -> None:
        self._small.close()
        self._large.close()
