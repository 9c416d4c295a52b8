"""Work on a run of chunks in several processes, with the results written in order.

The processes are forked, so they share the bags and tokenizers that are already loaded. Threads would share every cache
as well, but they wait for each other's turn in the interpreter for about half of the work. The chunks are dealt out in
turn and the results collected in the same turn, which keeps their order.
"""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, TypeVar

from sigcore import SigstreamError
from stream.processes import end_with_parent

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")
_PIPE_BYTES = 1 << 20  # holds a chunk, so that a process finds the next one waiting


class _Child(NamedTuple):
    process: BaseProcess
    chunks: Connection
    results: Connection


def usable_cores() -> list[int]:
    """Only Linux forks safely, so elsewhere one core is all there is."""
    return sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else [0]


def _pipe() -> tuple[Connection, Connection]:
    import fcntl  # not on every system

    reading, writing = multiprocessing.Pipe(duplex=False)
    with suppress(OSError):
        fcntl.fcntl(writing.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return reading, writing


def _received(chunks: Connection) -> Iterator[Any]:
    """Until the parent closes the pipe, which Ctrl-C can make it do in the middle of a chunk."""
    with suppress(EOFError, OSError):
        while True:
            yield chunks.recv()


def _fork(work: Callable[[Any], Any], cores: Sequence[int], siblings: Sequence[_Child]) -> _Child:
    (chunks, to_child), (from_child, results) = _pipe(), _pipe()

    def run() -> None:
        end_with_parent()  # which it would not notice while it compiles
        # A pipe ends only when every copy of its other end is closed, and its end says that no more chunks will come.
        for end in (to_child, from_child, *(end for sibling in siblings for end in (sibling.chunks, sibling.results))):
            end.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers for all
        os.sched_setaffinity(0, cores)  # else each tokenizer would start a thread for every core
        os.environ["TOKENIZERS_PARALLELISM"] = "false"  # its threads do not survive a fork
        with suppress(BrokenPipeError):
            for chunk in _received(chunks):
                try:
                    results.send(work(chunk))
                except SigstreamError as error:
                    results.send(error)
            results.send(None)

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    chunks.close()
    results.close()
    return _Child(process, to_child, from_child)


def _kill(children: Sequence[_Child]) -> None:
    for child in children:
        child.process.kill()


def _deal(chunks: Iterable[Any], children: Sequence[_Child]) -> None:
    try:
        for chunk, child in zip(chunks, cycle(children)):
            try:
                child.chunks.send(chunk)
            except BrokenPipeError:  # the writer knows the cause
                return
    finally:
        for child in children:
            child.chunks.close()


def _collect(children: Sequence[_Child], write: Callable[[Any], None]) -> None:
    try:
        for child in cycle(children):
            try:
                result = child.results.recv()
            except (EOFError, OSError):
                raise SigstreamError(
                    "a process ended early, so the output is incomplete. If it was killed for memory, lower --jobs"
                ) from None
            if result is None:
                return
            if isinstance(result, SigstreamError):
                raise result
            write(result)
    finally:
        _kill(children)  # which also frees the thread that feeds them


def in_order(
    work: Callable[[_Chunk], _Result], chunks: Iterable[_Chunk], write: Callable[[_Result], None], processes: int
) -> None:
    """``write(work(chunk))`` for each chunk. A result is written when it is ready, even while the input stalls."""
    cores, children = usable_cores(), list[_Child]()
    gc.freeze()  # a collection would write to every page, and so copy it
    for number in range(processes):
        children.append(_fork(work, cores[number::processes], children))
    with ThreadPoolExecutor(1) as writer:
        collecting = writer.submit(_collect, children, write)
        try:
            _deal(chunks, children)
            collecting.result()
        except KeyboardInterrupt:
            _kill(children)  # else the writer would wait for their work, which on a first run includes compiling
            raise
    for child in children:
        child.process.join()
