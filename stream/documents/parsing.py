"""The process in which files are parsed. It answers each file on standard input with its parts on standard output."""

import faulthandler
import logging
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

import msgspec

from stream.documents.content import Limits
from stream.documents.sandbox import Job, receive, send
from stream.documents.unpacking import parts_of

_NICENESS = 5  # so that verdicts go first


def _memory_at_rest() -> int:
    """What the libraries take before any file is read, in bytes. Only Linux says."""
    with suppress(OSError):
        if found := re.search(rb"VmData:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return int(found[1]) << 10
    return 0


def _confine(limits: Limits) -> None:
    if sys.platform == "win32":
        return
    import resource  # not on every system

    os.nice(_NICENESS)
    memory = _memory_at_rest() + (limits.max_read_mib << 20)
    for name, most in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(name, (most, most))


def main() -> None:
    logging.disable()
    limits = msgspec.json.decode(sys.argv[1], type=Limits)
    _confine(limits)
    send(sys.stdout.buffer, "ready")
    while request := receive(sys.stdin.buffer):
        # This watchdog also ends a parser that never returns to Python, and outlives a parent that was killed.
        faulthandler.dump_traceback_later(limits.max_read_seconds, exit=True)
        for part in parts_of(*msgspec.msgpack.decode(request, type=Job), limits):
            send(sys.stdout.buffer, part)  # at once, so that it outlasts a later part that ends this process
        faulthandler.cancel_dump_traceback_later()
        send(sys.stdout.buffer, None)


if __name__ == "__main__":
    main()
