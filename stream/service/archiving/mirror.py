"""Keeping the archive's outputs in step with the bags: a row comes after its output, and goes after it too."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sigcore import Bag
from sigcore.hosting import Erasure, Erasures
from stream.archive import erasing, groups, outputs, schema
from stream.archive.database import Archive
from stream.archive.groups import GroupName, Sighting
from stream.archive.outputs import NATURAL, Learned
from stream.backend.bag_records import lineage
from stream.records.record import Record

# A bag that has been lost may yet be imported again, and its outputs' texts could not be.
_GRACE_SECONDS = 7 * 86_400
_REVIEW_SECONDS = 60.0  # even where no bag has changed
_TURN_SECONDS = 1.0
_READ_FOR = "read for"  # in place of a group: the bag for which the labelled records have been read


class Labelled(NamedTuple):
    record: Record
    profile: str
    logged_at: float


class Mirror:
    """For one thread at a time, and for as long as no other worker has had this job."""

    def __init__(self, archive: Archive, configured: Collection[str]) -> None:
        self._archive = archive
        self._configured = configured
        self._sightings: dict[GroupName, Sighting] | None = None
        self._erasures: dict[str, Erasures] = defaultdict(Erasures)  # that have been carried out
        self._last_group: dict[str, str] = {}
        self._followed: Mapping[str, Bag] = {}
        self._review_at = 0.0

    def _seen(self) -> dict[GroupName, Sighting]:
        if self._sightings is None:
            with self._archive.reading() as sql:
                self._sightings = groups.sightings(sql)
        return self._sightings

    def add(self, labelled: Sequence[Labelled], bags: Mapping[str, Bag]) -> None:
        """The bags have dealt with these records. Those that they have refused, or have lost since, get no row."""
        learned = [
            own
            for profile in {own.profile for own in labelled}
            for own in self._learned([own for own in labelled if own.profile == profile], profile, bags[profile])
        ]
        names = {GroupName(own.profile, own.group_id) for own in learned}
        sightings = {name: _sighting(name.profile, bags[name.profile]) for name in names}
        with self._archive.writing() as sql:
            outputs.store(sql, learned)
            for name, sighting in sightings.items():
                groups.note(sql, name, sighting)
        self._seen().update(sightings)

    def _learned(self, labelled: Sequence[Labelled], profile: str, bag: Bag) -> list[Learned]:
        admitted = [own for own in labelled if not bag.erasures.bars(own.record.id, own.logged_at)]
        arrivals = {(str(own.record.id), own.logged_at) for own in admitted if own.record.watermarked}
        takers = bag.groups_that_took(arrivals)
        holders = bag.groups_holding({name for name, _ in arrivals - takers.keys()}, self._last_group.get(profile))
        learned = []
        for record, _, logged_at in admitted:
            if not record.watermarked:
                learned.append(Learned(record, profile, NATURAL, logged_at))
            elif group_id := takers.get((str(record.id), logged_at)):
                learned.append(Learned(record, profile, group_id, logged_at))
            elif group_id := holders.get(str(record.id)):
                learned.append(Learned(record, profile, group_id, logged_at, is_repeat=True))
                self._last_group[profile] = group_id
        return learned

    def has_new_bag(self, bags: Mapping[str, Bag]) -> bool:
        """A new bag learns the labelled records from their start, so they have to be read again for its rows.

        To an empty database, every bag is new.
        """
        with self._archive.reading() as sql:
            return any(groups.lineage_of(sql, GroupName(name, _READ_FOR)) != lineage(name, bags[name]) for name in bags)

    def note_read_for(self, bags: Mapping[str, Bag]) -> None:
        for profile, bag in bags.items():
            self._note(GroupName(profile, _READ_FOR), _sighting(profile, bag))

    def is_due(self, bags: Mapping[str, Bag]) -> bool:
        return bags != self._followed or time.monotonic() >= self._review_at

    def follow(self, bags: Mapping[str, Bag]) -> None:
        """Take out what has left the bags. If that is much, it is still due afterwards."""
        for profile, bag in bags.items():
            self._erase(profile, bag.erasures)
        is_review = time.monotonic() >= self._review_at
        deadline = time.monotonic() + _TURN_SECONDS
        now = {profile: _sighting(profile, bag) for profile, bag in bags.items()}
        held = {profile: {group.id for group in bag.all_groups} for profile, bag in bags.items()}
        for name, seen in list(self._seen().items()):
            if time.monotonic() > deadline:
                return
            present = now.get(name.profile)
            if present is None and name.profile in self._configured:
                continue
            if present and name.group_id in (NATURAL, _READ_FOR):
                if is_review and name.group_id == NATURAL:
                    self._follow_natural(name, bags[name.profile])
            elif present and name.group_id in held[name.profile]:
                if seen.lineage != present.lineage or seen.missing_since:
                    self._note(name, present)
            elif present and seen.lineage == present.lineage:
                if present.version > seen.version:
                    self._drop(name)
            elif heir := next((profile for profile in held if name.group_id in held[profile]), None):
                self._hand_over(name, heir, now[heir])
            elif seen.missing_since is None:
                self._note(name, seen._replace(missing_since=time.time()))
            elif time.time() - seen.missing_since > _GRACE_SECONDS:
                self._drop(name)
        self._followed = bags
        if is_review:
            self._review_at = time.monotonic() + _REVIEW_SECONDS

    def _erase(self, profile: str, erasures: Erasures) -> None:
        together: dict[Erasure, list[int]] = defaultdict(list)
        for id_hash, erasure in erasures.since(self._erasures[profile]).items():
            together[erasure].append(schema.key_in(id_hash))
        for erasure, id_keys in together.items():
            with self._archive.writing() as sql:
                erasing.erase(sql, id_keys, profile, erasure)
        self._erasures[profile] = erasures

    def _follow_natural(self, name: GroupName, bag: Bag) -> None:
        with self._archive.writing() as sql:
            outputs.delete_from_group(sql, *name, outputs.ids_in_group(sql, *name).difference(bag.natural_ids()))

    def _note(self, name: GroupName, sighting: Sighting) -> None:
        with self._archive.writing() as sql:
            groups.note(sql, name, sighting)
        self._seen()[name] = sighting

    def _hand_over(self, name: GroupName, heir: str, sighting: Sighting) -> None:
        """As after a bag was exported, and imported under another profile's name."""
        self._note(name._replace(profile=heir), sighting)
        with self._archive.writing() as sql:
            groups.hand_over(sql, name, heir)
        del self._seen()[name]

    def _drop(self, name: GroupName) -> None:
        with self._archive.writing() as sql:
            groups.drop(sql, name)
        del self._seen()[name]


def _sighting(profile: str, bag: Bag) -> Sighting:
    return Sighting(lineage(profile, bag), bag.version)
