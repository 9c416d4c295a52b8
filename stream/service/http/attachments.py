"""A mail has one place in a reply, whatever is attached to it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from stream.records.record import Failure, Record


class Entry(NamedTuple):
    """Positions among the documents of an upload."""

    document: int
    attachments: list[int]


def _is_attached(record: Record | Failure, earlier: Record | Failure) -> bool:
    is_mail = isinstance(earlier, Record) and earlier.original is not None and earlier.original.read_as == "mail"
    return is_mail and str(record.id).startswith(f"{earlier.id}/")


def entries(records: Sequence[Record | Failure]) -> list[Entry]:
    found: list[Entry] = []
    for position, record in enumerate(records):
        if found and _is_attached(record, records[found[-1].document]):
            found[-1].attachments.append(position)
        else:
            found.append(Entry(position, []))
    return found


def nested(records: Sequence[Record | Failure], results: Sequence[Any]) -> list[Any]:
    """The results, with those of a mail's attachments in the field `attachments` of its own."""
    return [
        msgspec.to_builtins(results[document]) | {"attachments": [results[position] for position in attachments]}
        if attachments
        else results[document]
        for document, attachments in entries(records)
    ]
