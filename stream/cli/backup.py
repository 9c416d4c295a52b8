"""sigstream backup"""

from pathlib import Path

from sigcore import ConfigError
from stream.cli.output import say
from stream.config import Config
from stream.local.backup import back_up
from stream.local.folder import LocalFolder


def backup(config: Config, out: Path) -> int:
    if config.local.folder is None:
        raise ConfigError(f"{config.path} has no [local] folder to copy: on Kafka, use `sigstream bag export`")
    profiles, size, problem = back_up(LocalFolder(config.local.folder), out)
    say(f"wrote {out}: {size / 1e6:,.1f} MB, with the bags of {', '.join(profiles) or 'no profile yet'}")
    say("It has neither the configuration nor the keys, which a restore also needs.")
    if problem:
        say(f"It lacks the archive, so keep an earlier backup too: {problem}")
    return int(bool(problem))
