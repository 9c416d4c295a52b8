"""sigstream bag forget: erasing records from the bags of all profiles, in a file or on the live service."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from sigcore import Bag, BagError, ConfigError, load_bags, save_bags
from sigcore.hosting import Engine, Erasure, Learner, has_remains, stored
from stream.backend.bag_client import REFUSED, BagClient, request_message
from stream.backend.bag_opening import other_bags
from stream.backend.bag_records import (
    FORGET_FORMAT,
    PART_BYTES,
    Change,
    ForgetReport,
    Request,
    answer_key,
    lineage,
    profile_prefix,
)
from stream.backend.shelf import Shelf
from stream.cli.bag import summary
from stream.cli.bag_stores import held_for_change
from stream.cli.connections import connected
from stream.cli.forget_archived import ArchiveEraser, erase_kept_documents
from stream.cli.output import print_lines, say
from stream.cli.selection import chosen
from stream.config import Config

_T = TypeVar("_T")


class Order(NamedTuple):
    ids: Sequence[str]
    allow_again: bool
    bar_unknown: bool
    user: str | None = None

    def check(self, is_for_file: bool) -> None:
        if bool(self.ids) == (self.user is not None):
            raise ConfigError("name either the ids to erase, or --user")
        if self.user is not None and is_for_file:
            raise ConfigError("a bag file knows no users: run --user on the service, and name the ids that it prints")


class Erased(NamedTuple):
    order: Order  # with the ids of its user
    before: dict[str, Bag]  # by profile
    bags: dict[str, Bag]  # as they are now
    erased: set[str]  # by this command or before it
    out_of_reach: list[str]  # where the records may still be, in words
    remarks: Sequence[str] = ()  # where they have to remain
    documents: int = 0  # of the user, that were kept when they were judged


class _Asked(NamedTuple):
    prefix: str
    records: tuple[str, ...]


def _profiles(named: Mapping[str, _T], profile: str | None) -> list[str]:
    return [chosen(named, profile)[0]] if profile else list(named)


def from_file(path: Path, profile: str | None, order: Order, config: Config | None) -> Erased:
    erasure = Erasure(time.time(), final=not order.allow_again)
    with held_for_change(path) as file:
        before = load_bags(file)
        names = _profiles(before, profile)
        known = set(order.ids) if order.bar_unknown else _known_to([before[name] for name in names], order.ids)
        after = {name: before[name].erasing(known, erasure, even_unknown=True) for name in names}
        if config:
            after = {name: _recalibrated(name, bag, config) for name, bag in after.items()}
        if has_remains(file) or any(bag is not before[name] for name, bag in after.items()):
            save_bags(file, before | after)
    kept = erase_kept_documents(config, order.ids, erasure) if config else set()
    return Erased(order, before, after, known | kept, [])


def _recalibrated(name: str, bag: Bag, config: Config) -> Bag:
    """Measuring a calibration again takes the key."""
    if not (bag.calibration and bag.calibration.holds_erased and name in config.profile_tables):
        return bag
    detector = config.detector(name)
    try:
        detector.check(bag.binding)
    except BagError:
        return bag
    return Learner(detector.scorer, name, bag, streaming=False).commit(time.time())


def _known_to(bags: Iterable[Bag], ids: Sequence[str]) -> set[str]:
    """The ids that one of the bags holds, or has erased."""
    return {name for bag in bags for name in bag.held_among(ids) | bag.erasures.among(ids)}


def _in_requests(ids: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """As many at a time as any broker accepts."""
    some: list[str] = []
    room = PART_BYTES
    for name in ids:
        size = len(msgspec.json.encode(name)) + 1
        if some and size > room:
            yield tuple(some)
            some = []
            room = PART_BYTES
        some.append(name)
        room -= size
    if some:
        yield tuple(some)


def _ask_learner(client: BagClient, prefixes: Collection[str], order: Order, asked_at: float) -> set[str]:
    """All requests are written before any is waited for, so that a learner which comes later finds them all."""
    asked = {}
    changes = []
    for prefix in prefixes:
        for records in _in_requests(order.ids):
            request = Request(
                format=FORGET_FORMAT,
                action="forget",
                time=asked_at,
                records=records,
                allow_again=order.allow_again,
                bar_unknown=order.bar_unknown,
            )
            key, value = request_message(prefix, request)
            asked[key] = _Asked(prefix, records)
            changes.append(Change(prefix, [(key, value)]))
    client.connection.shelve(changes)
    client.wait_for({key: prefix for key, (prefix, _) in asked.items()})

    erased = set()
    for key, (prefix, records) in asked.items():
        answer = client.shelf.answers(prefix).get(answer_key(key))
        if answer is None:
            raise BagError(REFUSED)
        unknown = set(stored.decode_versioned(answer, ForgetReport, "the answer").unknown)
        erased |= {name for place, name in enumerate(records) if place not in unknown}
    client.connection.shelve(Change(own.prefix, [(answer_key(key), None)]) for key, own in asked.items())
    return erased


def _in_other_bags(shelf: Shelf, known: Collection[str], profile: str | None, ids: Sequence[str]) -> Iterator[str]:
    remedy = "If it is no longer needed, delete it as docs/guides/rotate-a-key.md says"
    for prefix, bag in other_bags(shelf, known):
        if profile and not prefix.startswith(profile_prefix(profile)):
            continue
        if bag is None:
            yield f"the bag under the keys {prefix} cannot be read, and may still hold the records. {remedy}"
        elif held := bag.held_among(ids):
            yield (
                f"{len(held)} of the records are still in the bag under the keys {prefix}, which is for a profile or a "
                f"watermark that this configuration lacks. {remedy}"
            )


def _reachable(client: BagClient, detectors: Sequence[Engine]) -> tuple[dict[Engine, Bag], list[str]]:
    """A profile without a bag must not keep the records in the others."""
    bags = {}
    problems = []
    for detector in detectors:
        try:
            bags[detector] = client.last_readable(detector)
        except BagError as error:
            problems.append(f"nothing was erased from profile {detector.name}: {error}")
    if not bags:
        raise BagError("; ".join(problems))
    return bags, problems


def from_service(config: Config, profile: str | None, order: Order) -> Erased:
    names = _profiles(config.profile_tables, profile)
    detectors = [config.detector(name) for name in names]
    with (
        connected(config, names, any_profile=profile is None) as connection,
        ArchiveEraser(config, connection, profile) as archive,
    ):
        if order.user is not None:
            order = order._replace(ids=archive.ids_of(order.user), bar_unknown=True)
            print_lines({"id": name} for name in order.ids)  # at once, since nothing will know them afterwards
        asked_at = time.time()
        # Now too, as the learner goes on if this command is cut short.
        connection.erase_quotations(order.ids, order.user)
        client = BagClient(connection)
        client.wait_for_first_bags()
        before, problems = _reachable(client, detectors)
        prefixes = [lineage(detector.name, bag) for detector, bag in before.items()]
        # An earlier release's learner that restarts half-way no longer knows what it has erased.
        erased = _known_to(before.values(), order.ids) | _ask_learner(client, prefixes, order, asked_at)
        if erased and len(prefixes) > 1:  # so that a record cannot come back under another profile
            _ask_learner(client, prefixes, order._replace(ids=sorted(erased), bar_unknown=True), asked_at)
        after = {detector.name: client.latest(detector) for detector in before}
        connection.erase_quotations(order.ids, order.user)
        swept = archive.erase(order.ids, order.user, Erasure(asked_at, final=not order.allow_again))
        problems += swept.problems
        problems += (
            f"{count:,} records wait for profile {name}, which this configuration lacks, and were not searched"
            for name, count in connection.waiting().items()
            if profile is None and name not in names
        )
        problems += _in_other_bags(client.shelf, prefixes, profile, order.ids)
    by_name = {detector.name: bag for detector, bag in before.items()}
    if any(bag.erasures.among(erased) != erased for bag in after.values()):
        swept.remarks.append(
            "the learner is of an earlier release, and will learn these records again if they are sent again"
        )
    return Erased(order, by_name, after, erased | swept.ids, problems, swept.remarks, swept.documents)


def report(outcome: Erased) -> int:
    """Returns the command's status."""
    ids = outcome.order.ids
    unknown = [name for name in ids if name not in outcome.erased]
    for name in unknown:
        say(f"unknown id {name!r}: profile {' or '.join(outcome.bags)} holds nothing of a record with that id")
    if is_stranger := not (ids or outcome.documents):
        say(f"unknown user {outcome.order.user!r}: the archive holds nothing of a user with that name")
    if outcome.documents:
        say(f"erased {outcome.documents:,} documents of that user, which were kept when they were judged")
    lists = [group for bag in outcome.bags.values() for group in bag.all_groups if not group.log]
    if nameless := sum(not any(group.outputs()) for group in lists):
        say(f"{nameless} signatures are of format 1 and hold no ids; `max_age` erases them")
    for name, bag in outcome.bags.items():
        if outcome.before[name].calibration and not bag.calibration:
            say(f"profile {name} has too few natural texts left, so its signatures flag nothing until it gets more")
        elif bag.calibration and bag.calibration.holds_erased:
            say(
                f"the calibration of profile {name} was measured with an erased natural text, and holds counts of its "
                "tokens: run this command again with -c and that profile's configuration, to measure it without"
            )
    for line in (*(outcome.remarks if outcome.erased or outcome.documents else ()), *outcome.out_of_reach):
        say(line)
    summaries = "; ".join(summary(name, bag) for name, bag in outcome.bags.items())
    say(f"forgot {len(ids) - len(unknown)} of {len(ids)} records; {summaries}")
    return int(bool(unknown or is_stranger or outcome.out_of_reach))
