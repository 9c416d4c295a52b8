"""The two places where `sigstream bag` finds a bag: a file, and the live service."""

import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from sigcore import Bag, BagError, BagSettings, ConfigError, load_bags, save_bags
from sigcore.hosting import Blob, Engine, Group, Tokenizer, stored
from stream.backend.bag_client import REFUSED, BagClient, OutdatedError, request_message
from stream.backend.bag_records import Change, Request, lineage, part_count
from stream.cli.connections import connected
from stream.cli.output import say
from stream.cli.selection import bag_for, chosen
from stream.config import Config

Purpose = Literal["look", "export", "change"]

_UNCHANGED_SINCE = 1  # the format of requests to retire and to restore, which a learner of any release can serve


@contextmanager
def held_for_change(path: Path) -> Iterator[Path]:
    """The file itself, even behind a link, while no other command may change it and so undo this one's change.

    The lock is on its folder, as saving replaces the file. Where there are no locks, the change goes ahead.
    """
    file = path.resolve() if path.is_symlink() else path
    with ExitStack() as lock:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                folder = os.open(file.parent, os.O_RDONLY)
                lock.callback(os.close, folder)
                try:
                    fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    say(f"waiting for another command that is changing a bag file in {file.absolute().parent}")
                    fcntl.flock(folder, fcntl.LOCK_EX)
        yield file


class FileBag:
    """Needs no configuration. With one, n-grams are shown as text, and imports are checked against its key."""

    outdated: str | None = None

    def __init__(self, path: Path, bags: dict[str, Bag], name: str, config: Config | None) -> None:
        """The stores of one file share its `bags`."""
        self._path = path
        self._bags = bags
        self._config = config
        self.name = name
        self.bag = bags[name]

    @property
    def tokenizer(self) -> Tokenizer | None:
        known = self._config is not None and self.name in self._config.profile_tables
        return self._config.detector(self.name).tokenizer if self._config and known else None

    def retire(self, group: Group) -> None:
        self._save(self.bag.retiring(group, "retired by hand", len(self.bag.retired) + BagSettings().max_retired))

    def restore(self, group: Group) -> None:
        self._save(self.bag.restoring(group))

    def counterpart_in(self, bags: Mapping[str, Bag]) -> Bag:
        if same := [bag for bag in bags.values() if bag.binding == self.bag.binding]:
            return same[0]
        if self._config is None:
            raise ConfigError("the two bags were learned apart: give -c, so that both can be checked against the key")
        name, _ = chosen(self._config.profile_tables, self.name)
        detector = self._config.detector(name)
        detector.check(self.bag.binding)
        return bag_for(detector, bags)

    def take_in(self, other: Bag) -> None:
        self._save(self.bag.importing(other))

    def _save(self, bag: Bag) -> None:
        save_bags(self._path, self._bags | {self.name: bag})
        self._bags[self.name] = self.bag = bag


class LiveBag:
    def __init__(self, detector: Engine, client: BagClient) -> None:
        self.name = detector.name
        self.tokenizer = detector.tokenizer
        self._detector = detector
        self._client = client
        self.outdated: str | None = None  # why `bag` is not the latest
        try:
            self.bag = self._client.latest(self._detector)
        except OutdatedError as outdated:
            self.bag = outdated.bag
            self.outdated = str(outdated)

    def retire(self, group: Group) -> None:
        self._ask(Request(_UNCHANGED_SINCE, "retire", time.time(), group.id))
        self._expect(all(own.id != group.id for own in self.bag.groups))

    def restore(self, group: Group) -> None:
        self._ask(Request(_UNCHANGED_SINCE, "restore", time.time(), group.id))
        own = self.bag.group(group.id)  # which has gone if all its outputs are in other groups
        self._expect(own is None or not (own.retired or own.stale))

    def counterpart_in(self, bags: Mapping[str, Bag]) -> Bag:
        return bag_for(self._detector, bags)

    def take_in(self, other: Bag) -> None:
        # Erased records are left out here too, or they would be on the topic again until it is next compacted.
        admitted = self.bag.offer_of(other)
        listing, blobs = stored.dismantle(admitted, paged=True)
        request = Request(
            format=listing.format,
            action="import",
            time=time.time(),
            manifest=msgspec.Raw(listing.manifest),
            pages=listing.pages,
            parts={name: part_count(len(blob)) for name, blob in blobs.items()},
        )
        self._ask(request, blobs)
        # A full bag may have had no room for the others.
        self._expect(all(self.bag.group(group.id) or self.bag.holds(group) for group in admitted.groups[-1:]))

    def _ask(self, request: Request, blobs: Mapping[str, Blob] | None = None) -> None:
        prefix = lineage(self.name, self.bag)
        key, value = request_message(prefix, request)
        # The request goes first: while it is open, the learner does not clear its blobs away.
        self._client.connection.shelve([Change(prefix, [(key, value)], blobs or {})])
        self._client.wait_for({key: prefix})
        self.bag = self._client.latest(self._detector)

    def _expect(self, done: bool) -> None:
        if not done:
            raise BagError(REFUSED)


Store = FileBag | LiveBag


class Stores(NamedTuple):
    """The bags that a command is about: that of the chosen profile, or else all."""

    found: list[Store]  # the one called default comes first
    unreadable: list[str]  # why others are missing
    passed_over: list[str]  # what else a reader should know of


def _names(named: Mapping[str, object], profile: str | None) -> list[str]:
    if profile or not named:
        return [chosen(named, profile)[0]]
    return sorted(named, key=lambda name: name != "default")


def stores_in(path: Path, profile: str | None, config: Config | None) -> Stores:
    bags = load_bags(path)
    return Stores([FileBag(path, bags, name, config) for name in _names(bags, profile)], [], [])


@contextmanager
def live_stores(config: Config, profile: str | None, purpose: Purpose) -> Iterator[Stores]:
    names = _names(config.profile_tables, profile)
    detectors, unreadable = _detectors(config, names)
    names = [detector.name for detector in detectors]
    is_all = purpose == "export" and profile is None
    with connected(config, names, any_profile=is_all) as connection:
        client = BagClient(connection)
        if purpose == "export":
            client.wait_until_learned()
        elif purpose == "change":
            client.wait_for_first_bags()
        stores = Stores([], unreadable, [])
        for detector in detectors:
            try:
                stores.found.append(LiveBag(detector, client))
            except BagError as error:
                if client.shelf.heads(detector.name):
                    stores.unreadable.append(f"the bag of profile {detector.name} cannot be read: {error}")
                else:
                    stores.passed_over.append(str(error))
        for name, count in connection.waiting().items():
            if profile in (None, name) and not (purpose == "export" and name in names):
                stores.passed_over.append(f"{count:,} labelled records of profile {name} wait to be learned")
        if not stores.found:
            raise BagError("; ".join(stores.unreadable + stores.passed_over))
        if is_all:
            others = client.shelf.heads().keys() - {lineage(store.name, store.bag) for store in stores.found}
            stores.passed_over.extend(
                f"the bag under the keys {prefix} is for a profile or a watermark that this configuration lacks"
                for prefix in sorted(others)
            )
        yield stores


def _detectors(config: Config, names: Sequence[str]) -> tuple[list[Engine], list[str]]:
    """Someone may hold only one profile's key, and can still work on that profile."""
    detectors = []
    errors = []
    load_once = cache(Tokenizer)
    for name in names:
        try:
            detectors.append(config.detector(name, load_once))
        except ConfigError as error:
            errors.append(error)
    if not detectors:
        raise errors[0]
    return detectors, list(map(str, errors))
