"""One solve in a process of its own, so that it can neither stall verdicts nor take the learner down with it.

The job and the answer cross as MessagePack. The job holds evidence, never the key.
"""

import asyncio
import os
import struct
import sys
import threading
from dataclasses import fields

import msgspec
import numpy as np

from sigcore import SigstreamError
from sigcore.evidence import Evidence
from sigcore.milp.program import Goal
from sigcore.nulls import Binomial, Gamma, Null
from sigcore.signature import Signature, SolveReport

_LENGTH = struct.Struct("<Q")
_NULLS: dict[str, type[Null]] = {kind.__name__: kind for kind in (Binomial, Gamma)}


class SolverError(SigstreamError):
    """The solver's process crashed or overran."""


class _Job(msgspec.Struct):
    goal: Goal
    null: tuple[str, dict[str, float | int]]
    arrays: dict[str, tuple[str, bytes]]


class _Answer(msgspec.Struct):
    blob: bytes
    report: SolveReport


async def solve_apart(group: Evidence, null: Null, goal: Goal, grace: float) -> Signature:
    settings = {setting.name: getattr(null, setting.name) for setting in fields(null)}  # type: ignore[arg-type]
    arrays = {name: (array.dtype.str, array.tobytes()) for name, array in vars(group).items()}
    job = msgspec.msgpack.encode(_Job(goal, (type(null).__name__, settings), arrays))
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
    )
    assert process.stdin and process.stdout
    try:
        async with asyncio.timeout(goal.time_limit + grace):
            process.stdin.write(_LENGTH.pack(len(job)) + job)
            output = await process.stdout.read()
            if status := await process.wait():
                raise SolverError(f"the solver ended with status {status}")
        answer = msgspec.msgpack.decode(output, type=_Answer)
        return Signature(answer.blob, answer.report)
    except TimeoutError:
        raise SolverError(f"the solver was stopped {grace:g} s after its time limit") from None
    except msgspec.MsgspecError:
        raise SolverError("the solver's answer is unreadable") from None
    finally:
        if process.returncode is None:
            process.kill()
        process.stdin.close()


def _end_with_parent() -> None:
    os.read(0, 1)  # the learner keeps the pipe open for as long as it lives
    os._exit(1)


def _main() -> None:
    from sigcore.milp.solve import learn_signature

    os.nice(10)
    (length,) = _LENGTH.unpack(sys.stdin.buffer.read(_LENGTH.size))
    job = msgspec.msgpack.decode(sys.stdin.buffer.read(length), type=_Job)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    group = Evidence(**{name: np.frombuffer(data, dtype).copy() for name, (dtype, data) in job.arrays.items()})
    signature = learn_signature(group, _NULLS[job.null[0]](**job.null[1]), job.goal)
    sys.stdout.buffer.write(msgspec.msgpack.encode(_Answer(signature.blob, signature.report)))


if __name__ == "__main__":
    _main()
