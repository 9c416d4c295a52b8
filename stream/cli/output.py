"""Results on standard output, progress on standard error."""

import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import msgspec

_T = TypeVar("_T")
_encode_lines = msgspec.json.Encoder().encode_lines


def as_lines(results: Iterable[object]) -> bytes:
    return _encode_lines(list(results))


def print_bytes(lines: bytes) -> None:
    sys.stdout.buffer.write(lines)
    sys.stdout.buffer.flush()


def print_lines(results: Iterable[object]) -> None:
    print_bytes(as_lines(results))


def harmless(text: str) -> str:
    """Control characters, and those that reorder or hide text, spelt out; line ends and tabs stay."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") and c not in "\n\t" else c
        for c in text
    )


def say(message: str) -> None:
    print(harmless(message), file=sys.stderr, flush=True)


def with_progress(chunks: Iterable[Sequence[_T]], verb: str) -> Iterator[Sequence[_T]]:
    """Work that goes on after two seconds shows its count: in place on a terminal, else as a line now and then."""
    in_place = sys.stderr.isatty() and not sys.stdout.isatty()
    started, done, shown = time.monotonic(), 0, False
    due = started + 2

    def show(end: str) -> None:
        line = f"{verb} {done:,} records, {done / (time.monotonic() - started):,.0f} a second"
        print(f"\r{line}\x1b[K" if in_place else line, end=end, file=sys.stderr, flush=True)

    for chunk in chunks:
        if done and time.monotonic() >= due:
            show("" if in_place else "\n")
            due, shown = time.monotonic() + (0.2 if in_place else 10), True
        yield chunk
        done += len(chunk)
    if shown and in_place:
        show("\n")
