"""One solve in a process of its own, so that it can neither stall verdicts nor take the learner down with it."""

import asyncio
import os
import struct
import sys
import threading

from sigcore.hosting import Signature, solve_job

_LENGTH = struct.Struct("<Q")


async def solve_apart(job: bytes, time_limit: float, grace: float) -> Signature:
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
    )
    assert process.stdin and process.stdout
    try:
        async with asyncio.timeout(time_limit + grace):
            process.stdin.write(_LENGTH.pack(len(job)) + job)
            output = await process.stdout.read()
            if status := await process.wait():
                raise solve_job.SolverError(f"the solver ended with status {status}")
        return solve_job.signature_in(output)
    except TimeoutError:
        raise solve_job.SolverError(f"the solver was stopped {grace:g} s after its time limit") from None
    finally:
        if process.returncode is None:
            process.kill()
        process.stdin.close()


def _end_with_parent() -> None:
    os.read(0, 1)  # the learner keeps the pipe open for as long as it lives
    os._exit(1)


def _main() -> None:
    os.nice(10)
    (length,) = _LENGTH.unpack(sys.stdin.buffer.read(_LENGTH.size))
    job = sys.stdin.buffer.read(length)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.stdout.buffer.write(solve_job.answer_to(job))


if __name__ == "__main__":
    _main()
