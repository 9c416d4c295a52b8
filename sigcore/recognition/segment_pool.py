"""The segments that index a bag, kept from one version of it to the next.

A new part of the log gets a small segment, and segments of similar size are merged, so the cost of a change follows
its size and a look-up visits only a few. A part that leaves stays in its segment, unused, until a merge or a purge.
"""

import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Ints
from sigcore.group import Group
from sigcore.log.part import LogPart
from sigcore.recognition.log import Unit
from sigcore.recognition.segment import ABSENT, Segment
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk

_RATIO = 6  # between neighbouring sizes. Higher leaves fewer to visit for each text, and merges them more often.
_LARGEST = 1 << 31  # tokens, which take about 5 GB. A merge needs that much free disk.
_BUILT_AT_ONCE = 8_000_000  # tokens; bounds memory


class Placed(NamedTuple):
    segment: Segment
    places: Ints  # for each member, its place among the parts that were asked for; ABSENT if it is not used


def _in_order(places: Ints) -> Ints:
    """A segment gives the holders of a key in its own order, so it cannot serve a member that has moved back."""
    least_later = np.minimum.accumulate(np.where(places == ABSENT, np.iinfo(np.int64).max, places)[::-1])[::-1]
    return np.where(places == least_later, places, ABSENT)


def _in_batches(places: Iterable[int], parts: Sequence[LogPart]) -> Iterator[list[int]]:
    batch: list[int] = []
    size = 0
    for place in places:
        if batch and size + parts[place].size > _BUILT_AT_ONCE:
            yield batch
            batch = []
            size = 0
        batch.append(place)
        size += parts[place].size
    if batch:
        yield batch


def _tiers(cover: Sequence[Placed]) -> list[list[Placed]]:
    """Those that are to become one segment, from the largest down."""
    tiers: list[list[Placed]] = []
    sizes: list[int] = []
    for placed in sorted(cover, key=lambda placed: -placed.segment.size):
        tier = [placed]
        size = placed.segment.size
        while tiers and sizes[-1] <= _RATIO * size and sizes[-1] + size <= _LARGEST:
            tier = tiers.pop() + tier
            size += sizes.pop()
        tiers.append(tier)
        sizes.append(size)
    return tiers


class SegmentPool:
    """May be shared between threads."""

    def __init__(self, disk: Disk, stored: Iterable[Blob] = ()) -> None:
        self.disk = disk
        self._lock = threading.Lock()
        self.segments: list[Segment] = []  # replaced, and never changed in place
        for blob in stored:
            try:
                self.segments.append(Segment(blob))
            except ValueError:
                disk.remove(blob)

    def covering(self, groups: Collection[Group], unit: Unit) -> list[Placed]:
        """Segments in which each part of these groups has one place."""
        parts = [part for group in groups for part in group.log]
        young = {part.outline.name for group in groups if group.is_open for part in group.log}
        with self._lock:
            while (cover := self._merged(self._completed(parts, unit, young), young)) is None:
                pass
            return cover

    def purge(self, shelves: Mapping[Unit, Collection[Group]]) -> bool:
        """Leave nothing of any other groups than these. Returns whether there was anything."""
        with self._lock:
            before = self.segments
            self._replace([segment for segment in before if segment.unit not in shelves], [])
            for unit, groups in shelves.items():
                for placed in self._placed([part for group in groups for part in group.log], unit):
                    if (placed.places == ABSENT).any():
                        self._merge([placed])
            return self.segments != before

    def drop_damaged(self) -> bool:
        """Drop those that have been found so, to be built again when needed. Returns whether there were any."""
        with self._lock:
            damaged = [segment for segment in self.segments if segment.blob.is_damaged]
            self._replace(damaged, [])
            return bool(damaged)

    def _placed(self, parts: Sequence[LogPart], unit: Unit) -> list[Placed]:
        """What the present segments can serve. Those that serve nothing are dropped."""
        place_of = {part.outline.name: place for place, part in enumerate(parts)}
        output_counts = np.array([*(part.outline.numbers for part in parts), ABSENT])
        served = np.zeros(len(parts) + 1, np.bool_)
        cover = []
        for segment in sorted(self.segments, key=lambda segment: -segment.size):
            if segment.unit != unit:
                continue
            places = np.array([place_of.get(member.name, ABSENT) for member in segment.members], np.int64)
            fits = output_counts[places] == np.diff(segment.table.first_outputs)
            places = _in_order(np.where(fits & ~served[places], places, ABSENT))
            served[places] = True
            if (places == ABSENT).all():
                self._replace([segment], [])
            else:
                cover.append(Placed(segment, places))
        return cover

    def _completed(self, parts: Sequence[LogPart], unit: Unit, young: Collection[str]) -> list[Placed]:
        cover = self._placed(parts, unit)
        lacking = np.ones(len(parts), np.bool_)
        for _, places in cover:
            lacking[places[places != ABSENT]] = False
        for _, alike in groupby(np.flatnonzero(lacking).tolist(), lambda place: parts[place].outline.name in young):
            for batch in _in_batches(alike, parts):
                segment = Segment.of([parts[place] for place in batch], unit, self.disk)
                self._replace([], [segment])
                cover.append(Placed(segment, np.array(batch, np.int64)))
        return cover

    def _merged(self, cover: Sequence[Placed], young: Collection[str]) -> list[Placed] | None:
        """None if a segment turned out to be damaged, and has been dropped.

        The `young` parts of an open group will soon be joined. In a large segment each would call for a purge.
        """
        apart: list[Placed] = []
        others: list[Placed] = []
        for placed in cover:
            is_young = bool(young) and any(member.name in young for member in placed.segment.members)
            (apart if is_young else others).append(placed)
        merged = []
        for tier in (*_tiers(others), *_tiers(apart)):
            whole = tier[0] if len(tier) == 1 else self._merge(tier)
            if whole is None:
                return None
            merged.append(whole)
        return merged

    def _merge(self, tier: Sequence[Placed]) -> Placed | None:
        sources = [placed.segment for placed in tier]
        if not self._are_sound(sources):
            return None
        segment = Segment.merged(sources, [placed.places for placed in tier], self.disk)
        self._replace(sources, [segment])
        places = np.sort(np.concatenate([placed.places for placed in tier]))
        return Placed(segment, places[places != ABSENT])

    def _are_sound(self, segments: Sequence[Segment]) -> bool:
        damaged = [segment for segment in segments if not segment.blob.is_sound()]
        self._replace(damaged, [])
        return not damaged

    def _replace(self, old: Sequence[Segment], new: Sequence[Segment]) -> None:
        self.segments = [*(segment for segment in self.segments if segment not in old), *new]
        for segment in old:
            # One that is made again has the same file.
            if not any(segment.members == other.members and segment.unit == other.unit for other in self.segments):
                self.disk.remove(segment.blob)
