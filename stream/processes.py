"""Processes that do not outlive this one."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_PR_SET_PDEATHSIG = 1
if sys.platform == "linux":
    _prctl = ctypes.CDLL(None).prctl  # looking it up just after a fork could wait for a lock forever


def end_with_parent() -> None:
    """Only on Linux."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextmanager
def child_process(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that ends with this block, and on Linux also if this process is killed. Ctrl-C does not reach it."""
    if sys.platform == "linux":
        options["preexec_fn"] = end_with_parent
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, **options)
    try:
        yield process
    finally:
        try:
            process.terminate()
            process.wait(10)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()
