"""The segments that index a bag, kept from one version of it to the next.

A new signature gets a small segment, and segments of similar size are merged, so the cost of a change follows its size
and a look-up visits only a few. A signature that leaves stays in its segment, unused, until a merge or a purge.
"""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Ints
from sigcore.recognition.log import Unit
from sigcore.recognition.segment import ABSENT, Segment
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk

_RATIO = 6  # between neighbouring sizes. Higher leaves fewer to visit for each text, and merges them more often.
_LARGEST = 1 << 31  # tokens, which take about 5 GB. A merge needs that much free disk.
_BUILT_AT_ONCE = 8_000_000  # tokens; bounds memory


class Placed(NamedTuple):
    segment: Segment
    places: Ints  # for each member, its place among the signatures that were asked for; ABSENT if it is not used


def _in_order(places: Ints) -> Ints:
    """A segment gives the holders of a key in its own order, so it cannot serve a member that has moved back."""
    least_later = np.minimum.accumulate(np.where(places == ABSENT, np.iinfo(np.int64).max, places)[::-1])[::-1]
    return np.where(places == least_later, places, ABSENT)


def _in_batches(places: Iterable[int], signatures: Sequence[PassageSignature]) -> Iterator[list[int]]:
    batch: list[int] = []
    size = 0
    for place in places:
        if batch and size + signatures[place].size > _BUILT_AT_ONCE:
            yield batch
            batch = []
            size = 0
        batch.append(place)
        size += signatures[place].size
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

    def covering(self, signatures: Sequence[PassageSignature], unit: Unit) -> list[Placed]:
        """Segments in which each of the signatures has one place."""
        with self._lock:
            while (cover := self._merged(self._completed(signatures, unit))) is None:
                pass
            return cover

    def purge(self, shelves: Mapping[Unit, Sequence[PassageSignature]]) -> bool:
        """Leave nothing of any other signatures than these. Returns whether there was anything."""
        with self._lock:
            before = self.segments
            self._replace([segment for segment in before if segment.unit not in shelves], [])
            for unit, signatures in shelves.items():
                for placed in self._placed(signatures, unit):
                    if (placed.places == ABSENT).any():
                        self._merge([placed])
            return self.segments != before

    def drop_damaged(self) -> bool:
        """Drop those that have been found so, to be built again when needed. Returns whether there were any."""
        with self._lock:
            damaged = [segment for segment in self.segments if segment.blob.is_damaged]
            self._replace(damaged, [])
            return bool(damaged)

    def _placed(self, signatures: Sequence[PassageSignature], unit: Unit) -> list[Placed]:
        """What the present segments can serve. Those that serve nothing are dropped."""
        place_of = {signature.blob_name: place for place, signature in enumerate(signatures)}
        record_counts = np.array([*(signature.record_count for signature in signatures), ABSENT])
        served = np.zeros(len(signatures) + 1, np.bool_)
        cover = []
        for segment in sorted(self.segments, key=lambda segment: -segment.size):
            if segment.unit != unit:
                continue
            places = np.array([place_of.get(member.name, ABSENT) for member in segment.members], np.int64)
            fits = record_counts[places] == np.diff(segment.table.first_records)
            places = _in_order(np.where(fits & ~served[places], places, ABSENT))
            served[places] = True
            if (places == ABSENT).all():
                self._replace([segment], [])
            else:
                cover.append(Placed(segment, places))
        return cover

    def _completed(self, signatures: Sequence[PassageSignature], unit: Unit) -> list[Placed]:
        cover = self._placed(signatures, unit)
        lacking = np.ones(len(signatures), np.bool_)
        for _, places in cover:
            lacking[places[places != ABSENT]] = False
        for batch in _in_batches(np.flatnonzero(lacking).tolist(), signatures):
            segment = Segment.of([signatures[place] for place in batch], unit, self.disk)
            self._replace([], [segment])
            cover.append(Placed(segment, np.array(batch, np.int64)))
        return cover

    def _merged(self, cover: Sequence[Placed]) -> list[Placed] | None:
        """None if a segment turned out to be damaged, and has been dropped."""
        merged = []
        for tier in _tiers(cover):
            placed = tier[0] if len(tier) == 1 else self._merge(tier)
            if placed is None:
                return None
            merged.append(placed)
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
