"""Records from a command to a topic."""

from collections.abc import Iterable
from typing import Any

from kafka.errors import MessageSizeTooLargeError

from stream.records.record import Failure, Record, encode_record


def send_records(client: Any, topic: str, records: Iterable[Record | Failure], as_text: bool = False) -> list[Failure]:
    """Returns, once the broker has confirmed the rest, the records that could not be sent."""
    failures, sent = [], []
    for record in records:
        if isinstance(record, Failure):
            failures.append(record)
        elif as_text and record.document.text is None:
            failures.append(Failure(record.id, "input_format = 'text' cannot carry token_ids"))
        else:
            value = str(record.document.text).encode() if as_text else encode_record(record)
            try:
                sent.append((record.id, client.send(topic, value, str(record.id).encode())))
            except MessageSizeTooLargeError:
                failures.append(Failure(record.id, "the record is larger than max_record_bytes"))
    for record_id, confirmation in sent:
        try:
            confirmation.get()
        except MessageSizeTooLargeError:
            failures.append(Failure(record_id, f"the record is larger than max.message.bytes of {topic}"))
    return failures
