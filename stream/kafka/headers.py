"""Reading records whose header names are not UTF-8.

Brokers accept them, but aiokafka fails on the whole batch, and does so again at every attempt. It has no setting for
this, so its reader of batches is replaced. The dependency is pinned to one minor version, and a test guards this.
"""

import struct
from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

_SIZE = struct.Struct(">qi")  # a batch starts with its first offset and its remaining length


class _AnyText(bytearray):
    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _AnyText(found) if isinstance(index, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _Batch:
    def __init__(self, batch: Any, data: memoryview) -> None:
        self._batch, self._data = batch, data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            yield from self._batch
        except UnicodeDecodeError:  # the fetcher skips the records that it then gets again
            slow = _DefaultRecordBatchPy(self._data)
            slow._maybe_uncompress()
            slow._buffer = _AnyText(slow._buffer)
            yield from slow


class _Records:
    def __init__(self, data: bytes) -> None:
        self._records, self._rest = MemoryRecords(data), memoryview(data)
        self.has_next, self.size_in_bytes = self._records.has_next, self._records.size_in_bytes

    def next_batch(self) -> _Batch:
        size = _SIZE.size + _SIZE.unpack_from(self._rest)[1]
        data, self._rest = self._rest[:size], self._rest[size:]
        return _Batch(self._records.next_batch(), data)


def tolerate_any_header_name() -> None:
    fetcher.MemoryRecords = _Records
