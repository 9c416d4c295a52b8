"""sigstream tail"""

import sys

from sigcore import ConfigError
from sigcore.errors import check_choice
from stream.cli.connections import connected, make_folder
from stream.config import Config


def tail(config: Config, topic: str, new: bool, count: int | None, idle: float | None) -> int:
    check_choice("--topic", topic, ("verdicts", "amendments", "events", "dead-letter"))
    if config.local.folder and topic == "verdicts":
        raise ConfigError("a local folder keeps no verdicts in a topic: use `sigstream history`, or another --topic")
    make_folder(config)
    with connected(config) as connection:
        printed = 0
        for values in connection.follow(topic, from_start=not new, idle=idle):
            lines = [value + b"\n" for value in values[: None if count is None else count - printed]]
            sys.stdout.buffer.write(b"".join(lines))
            sys.stdout.buffer.flush()
            if (printed := printed + len(lines)) == count:
                break
    return 0
