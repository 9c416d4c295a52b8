"""sigstream publish"""

from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import ALL_PROFILES
from stream.backend.interface import Connection
from stream.cli.connections import connected, make_folder
from stream.cli.output import print_lines, say, with_progress
from stream.config import Config
from stream.kafka.commands import KafkaConnection
from stream.local.folder import LocalFolder
from stream.records.files.chunks import chunks
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure, Record

Send = Callable[[Sequence[Record | Failure]], list[Failure]]


def _for_profile(record: Record | Failure, profile: str | None) -> Record | Failure:
    if profile is None or isinstance(record, Failure) or record.profile:
        return record
    return msgspec.structs.replace(record, profile=profile)


def _check(config: Config, labelled: bool, profile: str | None) -> None:
    if config.local.folder and not labelled:
        raise ConfigError(
            "a service on a local folder takes documents over HTTP only: send them to POST /detect, or add --labelled "
            "if these are texts to learn from"
        )
    if profile and not labelled and config.kafka.input_format == "text":
        raise ConfigError("input_format = 'text' cannot carry a profile: set default_profile in [routing] instead")
    if config.profile_tables:  # a client that only publishes needs none
        check_choice("--profile", profile, [*config.profile_tables, *[ALL_PROFILES] * (not labelled)])
    elif config.local.folder:
        config.profile_names()


def _say_when_learned(folder: LocalFolder, connection: Connection) -> None:
    if not folder.has_server:
        say("no service is running on that folder: `sigstream serve` learns them when it starts")
    elif unserved := [name for name in connection.waiting() if not connection.shelf().heads(name)]:
        say(f"the service has no bag for profile {', '.join(unserved)} yet: if that is a new profile, restart it")


def publish(config: Config, labelled: bool, files: Sequence[Path], options: ReadOptions, profile: str | None) -> int:
    _check(config, labelled, profile)

    def send_all(send: Send, destination: str) -> int:
        read = failed = 0
        for records in with_progress(chunks(read_records(files, options, config.limits, labelled)), "published"):
            failures = send([_for_profile(record, profile) for record in records])
            print_lines(failures)
            read += len(records)
            failed += len(failures)
        say(f"published {read - failed} of {read} records to {destination}")
        return int(failed > 0)

    if not labelled:
        with KafkaConnection(config) as kafka:
            return send_all(kafka.send_documents, config.kafka.documents[0])
    make_folder(config)
    with connected(config) as connection:
        status = send_all(connection.send_labelled, config.local.folder or config.kafka.topic("labelled"))
        if config.local.folder:
            _say_when_learned(LocalFolder(config.local.folder), connection)
    return status
