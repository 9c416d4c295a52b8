"""What `sigstream doctor` checks of the broker, of a worker's disk, and of a local folder."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from sigcore import Bag, ConfigError, SigstreamError
from sigcore.hosting import Engine
from stream.archive.database import Archive
from stream.backend.bag_opening import BagOpener
from stream.config import Config
from stream.kafka.commands import KafkaConnection
from stream.kafka.connection import BrokerError, broker_errors
from stream.kafka.topics import admin_client, cleanup_policy, wanted_topics
from stream.local.commands import LocalConnection
from stream.local.fitting import check_files, clearing_of_misfits, left_aside
from stream.local.folder import LocalFolder


class Finding(NamedTuple):
    mark: str
    subject: str
    text: str


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110


def _is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)


def _free_space(folder: Path) -> str:
    return f"{shutil.disk_usage(folder).free / 1e9:.1f} GB free"


def _of_bag(profile: str, bag: Bag | None) -> Finding:
    found = f"version {bag.version}, {len(bag.signatures)} signatures" if bag else "none yet"
    return Finding("ok", f"bag of {profile}", found)


def of_storage(folder: Path) -> Finding:
    nearest = _nearest_existing(folder)
    if _is_writable(nearest):
        return Finding("ok", "storage", f"{folder} has {_free_space(nearest)}")
    return Finding("warn", "storage", f"`serve` could not keep the bag in {folder}: it cannot write into {nearest}")


def of_archive(config: Config) -> Iterator[Finding]:
    try:
        if (settings := config.archive()) is None:
            return
        with closing(Archive(settings)) as archive:
            if settings.file and not settings.file.exists():
                is_in_folder = config.local.folder and settings.file.parent == Path(config.local.folder)
                if not (is_in_folder or _is_writable(settings.file.parent)):
                    raise ConfigError(f"`serve` could not make {settings.file}: it cannot write into its folder")
            else:
                archive.check()
    except SigstreamError as error:
        yield Finding("FAIL", "archive", str(error))
        return
    kept = "with their texts" if settings.documents else "without their texts"
    yield Finding("ok", "archive", f"{archive.name} keeps verdicts for {settings.keep_days:g} days, {kept}")
    if settings.file and config.local.folder is None:
        yield Finding("warn", "archive", "SQLite is for one machine: workers on several need PostgreSQL")


def of_kafka(config: Config, detectors: Mapping[str, Engine]) -> Iterator[Finding]:
    signatures = config.kafka.topic("signatures")
    try:
        with broker_errors(config.kafka), admin_client(config) as admin:
            existing = set(admin.list_topics())
            yield Finding("ok", "broker", f"{', '.join(config.kafka.servers)} ({config.kafka.protocol})")
            if missing := [name for name in wanted_topics(config) if name not in existing]:
                yield Finding("warn", "topics", f"missing, and created by `sigstream serve`: {', '.join(missing)}")
            else:
                yield Finding("ok", "topics", "all exist")
            if signatures not in existing:
                return
            if (policy := cleanup_policy(admin, signatures)) not in ("compact", None):
                problem = f"cleanup.policy is {policy}, so the bag will expire: set it to compact"
                yield Finding("FAIL", signatures, problem)
        with KafkaConnection(config, detectors) as connection:
            shelf = connection.shelf()
    except BrokerError as error:
        yield Finding("FAIL", "broker", str(error))
        return
    for name, detector in detectors.items():
        published, refusal, _ = BagOpener().current(shelf, detector)
        yield (
            Finding("FAIL", f"bag of {name}", refusal)
            if refusal
            else _of_bag(name, published.bag if published else None)
        )


def of_local_folder(config: Config, folder: LocalFolder, detectors: Mapping[str, Engine]) -> Iterator[Finding]:
    try:
        if folder.path.is_dir():
            folder.check_usable()
        if folder.exists:
            yield from _of_kept(config, folder, detectors)
        elif _is_writable(nearest := _nearest_existing(folder.path)):
            yield Finding("ok", "folder", f"`serve` will make {folder.path}, on a disk with {_free_space(nearest)}")
        else:
            yield Finding("FAIL", "folder", f"`serve` could not make {folder.path}: it cannot write into {nearest}")
    except (SigstreamError, OSError) as error:
        yield Finding("FAIL", "folder", str(error))


def _of_kept(config: Config, folder: LocalFolder, detectors: Mapping[str, Engine]) -> Iterator[Finding]:
    with LocalConnection(config, folder, detectors, stand_in=lambda: None) as connection:
        shelf = connection.shelf()
        waiting = connection.waiting()
        has_room = connection.queues.has_room_for(0)
    for blob in shelf.blobs.wholes():
        blob.is_sound()
    check_files(folder, shelf)
    clearing_of_misfits(folder, shelf, waiting, detectors.values())
    if has_room:
        yield Finding("ok", "folder", f"{folder.path} is sound, and has {_free_space(folder.path)}")
    else:
        yield Finding("FAIL", "folder", f"the disk of {folder.path} is full, so new records are refused")
    for remark in left_aside(shelf, waiting, config.profile_tables):
        yield Finding("warn", "folder", remark)
    running = "running" if folder.has_server else "not running"
    yield Finding("note", "service", f"{running}; {sum(waiting.values()):,} labelled records wait to be learned")
    for name, detector in detectors.items():
        published = BagOpener().current(shelf, detector).published
        yield _of_bag(name, published.bag if published else None)
