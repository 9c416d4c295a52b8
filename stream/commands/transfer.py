"""sigstream publish and sigstream tail: files in, verdicts out."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kafka.errors import MessageSizeTooLargeError

from sigcore.profile import check_choice
from stream.commands.output import print_lines, say, with_progress
from stream.config import Config
from stream.files.reading import ReadOptions, chunks, read_records
from stream.kafka.clients import producer, reader
from stream.kafka.topics import create_topics
from stream.records import Failure, Record, encode_record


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


def publish(config: Config, labelled: bool, files: Sequence[Path], options: ReadOptions) -> int:
    topic = config.kafka.topic("labelled") if labelled else config.kafka.documents[0]
    as_text = config.kafka.input_format == "text" and not labelled
    create_topics(config, only=topic)
    read = failed = 0
    with producer(config) as client:
        for records in with_progress(chunks(read_records(files, options, config.limits, labelled)), "published"):
            failures = send_records(client, topic, records, as_text)
            print_lines(failures)
            read, failed = read + len(records), failed + len(failures)
    say(f"published {read - failed} of {read} records to {topic}")
    return int(failed > 0)


def tail(config: Config, topic: str, new: bool, count: int | None, idle: float | None) -> int:
    check_choice("--topic", topic, ("verdicts", "events", "dead-letter"))
    with reader(config, topic, from_start=not new, patience=120 if idle is None else idle) as source:
        printed = 0
        for messages in source.follow(idle):
            lines = [message.value + b"\n" for message in messages if message.value]
            lines = lines[: None if count is None else count - printed]
            sys.stdout.buffer.write(b"".join(lines))
            sys.stdout.buffer.flush()
            if (printed := printed + len(lines)) == count:
                break
    return 0
