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
        output_ids = {str(own.record.id) for own in admitted if own.record.watermarked}
        holders = bag.groups_holding(output_ids, near=self._last_group.get(profile))
        learned = []
        for record, _, logged_at in admitted:
            if not record.watermarked:
                learned.append(Learned(record, profile, NATURAL, logged_at))
            elif group_id := holders.get(str(record.id)):
                learned.append(Learned(record, profile, group_id, logged_at))
                self._last_group[profile] = group_id
        return learned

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
            if present is None:
                if name.profile not in self._configured:
                    self._await_return(name, seen, None)
            elif name.group_id == NATURAL:
                if is_review:
                    self._follow_natural(name, bags[name.profile])
            elif name.group_id in held[name.profile]:
                if seen.lineage != present.lineage or seen.missing_since:
                    self._note(name, present)
            elif seen.lineage != present.lineage:
                self._await_return(name, seen, bags[name.profile])
            elif present.version > seen.version:
                self._drop(name, None)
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

    def _await_return(self, name: GroupName, seen: Sighting, successor: Bag | None) -> None:
        if seen.missing_since is None:
            self._note(name, seen._replace(missing_since=time.time()))
        elif time.time() - seen.missing_since > _GRACE_SECONDS:
            self._drop(name, successor)

    def _note(self, name: GroupName, sighting: Sighting) -> None:
        with self._archive.writing() as sql:
            groups.note(sql, name, sighting)
        self._seen()[name] = sighting

    def _drop(self, name: GroupName, successor: Bag | None) -> None:
        """A bag that has taken another's place may have learned its outputs again, in other groups."""
        holders = {}
        if successor:
            with self._archive.reading() as sql:
                ids = outputs.ids_in_group(sql, *name)
            holders = successor.groups_holding(ids)
            for group_id in set(holders.values()):
                self._note(name._replace(group_id=group_id), _sighting(name.profile, successor))
        with self._archive.writing() as sql:
            outputs.move(sql, *name, holders)
            groups.drop(sql, name)
        del self._seen()[name]


def _sighting(profile: str, bag: Bag) -> Sighting:
    return Sighting(lineage(profile, bag), bag.version)
