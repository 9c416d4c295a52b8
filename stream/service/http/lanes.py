"""The threads that requests are worked on. Each caller has lanes of its own, so that none waits behind another."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stream.service.http.callers import Caller

_T = TypeVar("_T")


class Lanes:
    """For one kind of work, and for the server's event loop alone. Threads start only as they are needed."""

    def __init__(self, each: int, most: int) -> None:
        """A caller has `each` requests under way at most, and all callers together have `most`."""
        self._threads = ThreadPoolExecutor(most)
        self._turns: dict[Caller, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(each))

    async def run(self, caller: Caller, work: Callable[[], _T]) -> _T:
        async with self._turns[caller]:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
