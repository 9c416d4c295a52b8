"""Records in runs that are worth a batch, and small enough to hold."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from stream.records.files.formats import Unparsed, Whole
from stream.records.record import Failure, Record

_T = TypeVar("_T")
_MOST_RECORDS, _MOST_SIZE = 1024, 8 << 20


def record_size(record: Record | Failure) -> int:
    if isinstance(record, Failure):
        return 0
    return (
        len(record.document.text or "") + len(record.document.prompt or "") + 32 * len(record.document.token_ids or ())
    )


def _unparsed_size(unparsed: Unparsed) -> int:
    content = None if isinstance(unparsed, Failure) else unparsed[3]
    if isinstance(content, Whole):
        return len(content.text)
    if isinstance(content, dict):
        return sum(len(cell) * (1 if isinstance(cell, str) else 32) for cell in content.values())
    return len(content) if isinstance(content, str | bytes) else 0


def _chunks(items: Iterator[_T], size_of: Callable[[_T], int]) -> Iterator[list[_T]]:
    chunk: list[_T] = []
    size = 0
    for item in items:
        chunk.append(item)
        size += size_of(item)
        if len(chunk) == _MOST_RECORDS or size >= _MOST_SIZE:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def chunks(records: Iterator[Record | Failure]) -> Iterator[list[Record | Failure]]:
    return _chunks(records, record_size)


def unparsed_chunks(records: Iterator[Unparsed]) -> Iterator[list[Unparsed]]:
    return _chunks(records, _unparsed_size)


def is_full(chunk: Sequence[Unparsed]) -> bool:
    """Whether more chunks may follow this one."""
    return len(chunk) == _MOST_RECORDS or sum(map(_unparsed_size, chunk)) >= _MOST_SIZE
