"""Records from a command to a topic."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from kafka.errors import MessageSizeTooLargeError

from stream.config.settings import KafkaSettings
from stream.kafka.request_sizes import fitting
from stream.records.record import Failure, Id, Record, encode_record


def _send(client: Any, topic: str, encoded: Sequence[tuple[Id, bytes]]) -> Iterator[Failure]:
    sent = []
    for record_id, value in encoded:
        try:
            sent.append((record_id, client.send(topic, value, str(record_id).encode())))
        except MessageSizeTooLargeError:
            yield Failure(record_id, "the record is larger than max_record_bytes")
    for record_id, confirmation in sent:
        try:
            confirmation.get()
        except MessageSizeTooLargeError:
            yield Failure(record_id, f"the record is larger than max.message.bytes of {topic}")


def send_records(
    client: Any, settings: KafkaSettings, topic: str, records: Iterable[Record | Failure], as_text: bool = False
) -> list[Failure]:
    """Returns, once the broker has confirmed the rest, the records that could not be sent."""
    failures, encoded = [], []
    for record in records:
        if isinstance(record, Failure):
            failures.append(record)
        elif as_text and record.document.text is None:
            failures.append(Failure(record.id, "input_format = 'text' cannot carry token_ids"))
        else:
            encoded.append((record.id, str(record.document.text).encode() if as_text else encode_record(record)))
    while encoded:
        count = fitting((len(str(name).encode()) + len(value) for name, value in encoded), settings.max_request_bytes)
        failures += _send(client, topic, encoded[:count])
        del encoded[:count]
    return failures
