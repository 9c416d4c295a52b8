"""Having files parsed in another process, so that one which takes too long or too much memory ends only that."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from typing import IO, NamedTuple

import msgspec

from stream.documents.content import Limits, Part, Unreadable, out_of_memory
from stream.documents.kinds import Kind

_SIZE_BYTES = 8
_INHERITED = ("PATH", "LD_LIBRARY_PATH", "PYTHONHOME", "SYSTEMROOT")  # and no variable that may hold a key
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # or NumPy takes 40 MiB for each core
_THE_REST = "/..."  # the file's own name may be taken by a mail's body

_decode_reply = msgspec.msgpack.Decoder(Part | None).decode


class Job(NamedTuple):
    kind: Kind
    data: bytes
    charset: str | None = None  # as a header gave it


def send(pipe: IO[bytes], message: object) -> None:
    encoded = msgspec.msgpack.encode(message)
    pipe.write(len(encoded).to_bytes(_SIZE_BYTES))
    pipe.write(encoded)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes | None:
    """None if the other side has gone."""
    size = int.from_bytes(pipe.read(_SIZE_BYTES))
    message = pipe.read(size)
    return message if size and len(message) == size else None


class Sandbox:
    """For one thread. The process starts with the first file, and again after a file has ended it."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    def read(self, job: Job) -> list[Part]:
        """At least one."""
        process = self._running()
        assert process.stdin and process.stdout
        started = time.monotonic()
        with suppress(BrokenPipeError):
            send(process.stdin, job)
        parts: list[Part] = []
        while reply := receive(process.stdout):
            if (part := _decode_reply(reply)) is None:
                return parts
            parts.append(part)
        self._end_process()
        cause = str(out_of_memory(self._limits))
        if time.monotonic() - started >= self._limits.max_read_seconds:
            cause = f"reading it takes more than max_read_seconds = {self._limits.max_read_seconds:g}"
        if not parts:
            return [Part("", error=cause)]
        return [*parts, Part(_THE_REST, error=f"{cause}, so the rest of it was not read")]

    def close(self) -> None:
        """Any thread may do this. It ends the reading of the present file, and refuses further ones."""
        self._is_closed = True
        self._end_process()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(BrokenPipeError), process:  # which closes its pipes, and waits for it
                pass

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process and self._process.poll() is None:
            return self._process
        self._end_process()
        if self._is_closed:
            raise Unreadable("the program is stopping")
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        process = self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "stream.documents.parsing", msgspec.json.encode(self._limits).decode()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        assert process.stdout
        if receive(process.stdout) is None:
            self._end_process()
            raise Unreadable("the reader of documents does not start: `python -m stream.documents.parsing` says why")
        return process
