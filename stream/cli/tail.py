"""sigstream tail"""

import sys

from sigcore.errors import check_choice
from stream.config import Config
from stream.kafka.clients import reader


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
