"""The rows of a Parquet file as JSON, which then meets the same limits as a line of JSON."""

import logging
from collections.abc import Iterator
from typing import IO, Any

import msgspec

from stream.records.files.formats import Unparsed
from stream.records.record import Failure

log = logging.getLogger(__name__)

MAGIC = b"PAR1"

_BATCH_ROWS = 128
_BUFFER_BYTES = 1 << 20  # without which a column of a whole row group is read at once
_NOT_INSTALLED = "Parquet needs the parquet extra: pip install 'sigstream[parquet]'"


def _plain(value: Any) -> Any:
    """Some writers store text as bytes. A struct has a null for each field that only other rows have."""
    if isinstance(value, dict):
        return {str(_plain(name)): _plain(inner) for name, inner in value.items() if inner is not None}
    if isinstance(value, list):
        return list(map(_plain, value))
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return None


def _in_microseconds(batch: Any) -> Any:
    """Python's times hold no nanoseconds, and a machine may not know the zone."""
    import pyarrow

    for place, column in enumerate(batch.schema):
        if pyarrow.types.is_timestamp(column.type):
            batch = batch.set_column(place, column.name, batch.column(place).cast(pyarrow.timestamp("us"), safe=False))
    return batch


def _as_json(batch: Any) -> list[str | ValueError]:
    try:
        rows = batch.to_pylist(maps_as_pydicts="strict")
        return [msgspec.json.encode({name: _plain(cell) for name, cell in row.items()}).decode() for row in rows]
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        if len(batch) == 1:
            return [ValueError(f"a cell of the row cannot be read ({type(error).__name__})")]
        return [row for place in range(len(batch)) for row in _as_json(batch.slice(place, 1))]


def read_rows(file: IO[bytes], name: str) -> Iterator[Unparsed]:
    try:
        import pyarrow.parquet
    except ImportError:
        yield Failure(name, f"cannot read {name}: {_NOT_INSTALLED}")
        return
    try:
        table = pyarrow.parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        if not table.metadata.num_rows:
            log.warning("%s has no records", name)
        batches = table.iter_batches(_BATCH_ROWS, use_threads=False)
        rows = (row for batch in batches for row in _as_json(_in_microseconds(batch)))
        for number, row in enumerate(rows, 1):
            yield name, number, f"{name}:{number}", row
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        yield Failure(name, f"cannot read {name} to its end: {error}")
