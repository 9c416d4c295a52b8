"""Work on a run of chunks in several processes, with the results written in order.

The processes are forked, so they share the bags and tokenizers that are already loaded. Threads would share the caches
as well, but they wait for each other's turn in the interpreter for about half of the work.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from sigcore import SigstreamError

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")
_WAITING_PER_PROCESS = 3
# A result comes through its pipe in pieces, and its process idles while each piece waits for the reading to pause.
_SWITCH_SECONDS = 1e-4

_work: Callable[[Any], Any]  # in a forked process


def usable_cores() -> list[int]:
    """Only Linux forks safely, so elsewhere one core is all there is."""
    return sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else [0]


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _start(work: Callable[[Any], Any], shares: "multiprocessing.SimpleQueue[list[int]]") -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers for all
    os.sched_setaffinity(0, shares.get())  # else each tokenizer would start a thread for every core
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _run(chunk: Any) -> Any:
    return _work(chunk)


def in_order(
    work: Callable[[_Chunk], _Result], chunks: Iterable[_Chunk], write: Callable[[_Result], None], processes: int
) -> None:
    """``write(work(chunk))`` for each chunk. A result is written when it is ready, even while the input stalls."""
    context, cores = multiprocessing.get_context("fork"), usable_cores()
    shares = context.SimpleQueue()
    for number in range(processes):
        shares.put(cores[number % len(cores) :: processes])
    os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")  # its threads do not survive a fork
    sys.setswitchinterval(_SWITCH_SECONDS)
    pool, writer = ProcessPoolExecutor(processes, context, _start, (work, shares)), ThreadPoolExecutor(1)
    unwritten: deque[Future[None]] = deque()

    def write_after(previous: Future[None] | None, result: Future[_Result]) -> None:
        if previous:
            previous.result()  # nothing is written after a gap
        write(result.result())

    try:
        for chunk in chunks:
            unwritten.append(writer.submit(write_after, unwritten[-1] if unwritten else None, pool.submit(_run, chunk)))
            if len(unwritten) > _WAITING_PER_PROCESS * processes:
                unwritten.popleft().result()
    except BrokenProcessPool:
        raise _died() from None
    except KeyboardInterrupt:
        for process in multiprocessing.active_children():
            process.kill()
        raise
    finally:
        writer.shutdown()
        pool.shutdown()
    if unwritten and (error := unwritten[-1].exception()):
        raise _died() if isinstance(error, BrokenProcessPool) else error


def _died() -> SigstreamError:
    return SigstreamError("a process was killed, perhaps for lack of memory, so the output is incomplete: lower --jobs")
