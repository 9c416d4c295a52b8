"""sigstream publish"""

from collections.abc import Sequence
from pathlib import Path

from stream.cli.output import print_lines, say, with_progress
from stream.config import Config
from stream.kafka.clients import producer
from stream.kafka.sending import send_records
from stream.kafka.topics import create_topics
from stream.records.files.chunks import chunks
from stream.records.files.reading import ReadOptions, read_records


def publish(config: Config, labelled: bool, files: Sequence[Path], options: ReadOptions) -> int:
    topic = config.kafka.topic("labelled") if labelled else config.kafka.documents[0]
    as_text = config.kafka.input_format == "text" and not labelled
    create_topics(config, only=topic)
    read = failed = 0
    with producer(config) as client:
        for records in with_progress(chunks(read_records(files, options, config.limits, labelled)), "published"):
            failures = send_records(client, config.kafka, topic, records, as_text)
            print_lines(failures)
            read, failed = read + len(records), failed + len(failures)
    say(f"published {read - failed} of {read} records to {topic}")
    return int(failed > 0)
