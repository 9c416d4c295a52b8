"""Solving in a process of its own, so that it can neither stall verdicts nor take the learner down with it."""

import asyncio
import os
import queue
import struct
import sys
import threading

from sigcore.errors import SolverError
from sigcore.hosting import Signature, solve_job

_LENGTH = struct.Struct("<Q")


class Solver:
    """The process takes longer to start than most solves do, so it stays for the next one unless this one failed."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def solve(self, job: bytes, time_limit: float, grace: float) -> Signature:
        process, self._process = self._process, None
        if process is None or process.returncode is not None:
            pipe, command = asyncio.subprocess.PIPE, (sys.executable, "-P", "-m", __name__)
            process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
        assert process.stdin and process.stdout
        try:
            async with asyncio.timeout(time_limit + grace):
                process.stdin.write(_LENGTH.pack(len(job)) + job)
                try:
                    (length,) = _LENGTH.unpack(await process.stdout.readexactly(_LENGTH.size))
                    signature = solve_job.signature_in(await process.stdout.readexactly(length))
                except asyncio.IncompleteReadError:
                    raise SolverError(f"the solver ended with status {await process.wait()}") from None
            self._process = process
            return signature
        except TimeoutError:
            raise SolverError(f"the solver was stopped {grace:g} s after its time limit") from None
        finally:
            if self._process is None:
                _end(process)

    async def close(self) -> None:
        if self._process is not None:
            _end(self._process)
            await self._process.wait()


def _end(process: asyncio.subprocess.Process) -> None:
    if process.returncode is None:
        process.kill()
    assert process.stdin
    process.stdin.close()


def _read_jobs(jobs: "queue.SimpleQueue[bytes]") -> None:
    """The learner keeps the pipe open for as long as it lives, so its end also ends a solve that is under way."""
    with os.fdopen(0, "rb") as pipe:
        while len(header := pipe.read(_LENGTH.size)) == _LENGTH.size:
            jobs.put(pipe.read(*_LENGTH.unpack(header)))
    os._exit(1)


def _main() -> None:
    os.nice(10)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(jobs,), daemon=True).start()
    try:
        while True:
            answer = solve_job.answer_to(jobs.get())
            sys.stdout.buffer.write(_LENGTH.pack(len(answer)) + answer)
            sys.stdout.buffer.flush()
    except Exception:
        sys.excepthook(*sys.exc_info())
        os._exit(1)  # an orderly exit would wait for the pipe that the other thread is reading


if __name__ == "__main__":
    _main()
