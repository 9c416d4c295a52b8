"""Finding outputs by their ids or their digests, in a time that does not grow with the log."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Hashes, Words, offsets_of
from sigcore.group import Group, Output
from sigcore.log.ids import id_hash
from sigcore.log.part import LogPart
from sigcore.recognition.keys import keys_for_digests, keys_for_ids
from sigcore.recognition.log import BY_ID
from sigcore.recognition.segment import ABSENT
from sigcore.recognition.segment_pool import SegmentPool


class _Candidate(NamedTuple):
    output: Output
    part: LogPart
    number: int  # in that part


class IdIndex:
    """The groups of paper mode have no log. They are few, and are read through."""

    def __init__(self, groups: Sequence[Group], pool: SegmentPool) -> None:
        self._groups = groups
        self._without_log = [group for group in groups if not group.log]
        self._first_parts = offsets_of([len(group.log) for group in groups])
        self._cover = pool.covering(groups, BY_ID)

    def with_ids(self, id_hashes: Collection[bytes]) -> list[Output]:
        """Retired ones too."""
        logged = [candidate.output for candidate in self._candidates(keys_for_ids(id_hashes))]
        others = [output for group in self._without_log for output in group.outputs()]
        return [output for output in (*logged, *others) if id_hash(output.id) in id_hashes]

    def logged_with(self, digests: Hashes) -> dict[int, Output]:
        """By their digests, those in the log that are not retired."""
        wanted = set(digests.tolist())
        found = {}
        for output, part, number in self._candidates(keys_for_digests(digests)):
            if not output.group.retired and (digest := part.digests(number, number + 1).item()) in wanted:
                found[digest] = output
        return found

    def known_among(self, digests: Hashes) -> set[int]:
        """Those of outputs that are not retired, in the log or outside it."""
        known = set(self.logged_with(digests))
        if outside := [group.digests() for group in self._without_log if not group.retired]:
            known.update(digests[np.isin(digests, np.concatenate(outside))].tolist())
        return known

    def _candidates(self, keys: Words) -> Iterator[_Candidate]:
        keys = np.unique(keys)
        for segment, places in self._cover:
            members, numbers = segment.all_holders(keys)
            for place, number in dict.fromkeys(zip(places[members].tolist(), numbers.tolist(), strict=True)):
                if place != ABSENT and (candidate := self._candidate(place, number)):
                    yield candidate

    def _candidate(self, place: int, number: int) -> _Candidate | None:
        group_place = int(np.searchsorted(self._first_parts, place, "right")) - 1
        group = self._groups[group_place]
        *earlier, part = group.log[: place - self._first_parts[group_place] + 1]
        output = group.output(sum(own.outline.numbers for own in earlier) + number)
        return output and _Candidate(output, part, number)
