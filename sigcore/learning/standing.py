"""What each group is still worth: whether detectors use it, and whether its signature's contribution has died."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sigcore.group import Group
from sigcore.profile import BagSettings
from sigcore.signatures.contribution import Contribution
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.signatures.passage_signature import PassageSignature
from sigcore.stats.drift import Drift, Monitor
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_DEAD_BELOW = 0.5  # of the expected contribution. By experiment: higher notices sooner, and on a steady stream too.
# Each watched signature costs time for every text, so those of a larger bag take turns of this many texts.
_WATCHED = 4
_TURN = 1000
_NEWEST_SHARE = 0.25  # of a full bag has not had its chance of being used yet


class _Watched(NamedTuple):
    contribution: Contribution
    monitor: Monitor


class Dead(NamedTuple):
    """A group whose signature's contribution has died."""

    group: Group
    drift: Drift


def expected_gain(group: Group) -> float:
    """0 while its signature may still grow."""
    is_complete = not (group.is_open or group.unsolved)
    return group.signature.report.expected_gain if group.signature and is_complete else 0.0


def _contribution_of(group: Group) -> Contribution:
    signature = group.signature
    if isinstance(signature, NgramSignature):
        return Contribution.of_list(signature)
    assert isinstance(signature, PassageSignature)
    fingerprints = np.concatenate([part.columns.fingerprints for part in group.log])
    return Contribution.of_passages(fingerprints[: signature.outline.tokens], signature.roles, signature.order)


def _watching(group: Group) -> _Watched:
    """ADWIN sees a change sooner in a narrow range, but one n-gram adds about 0.2, which must still fit."""
    high = min(max(4 * expected_gain(group), 0.3), 1.0)
    return _Watched(_contribution_of(group), Monitor("contribution", high=high))


class Standing:
    def __init__(self, settings: BagSettings, null: Null) -> None:
        self._patience = settings.retire_after_unused
        self._null = null
        self.last_used: dict[str, float] = {}
        self.known_until = math.inf  # a use after this time may not have been reported yet
        self._dead: dict[str, Dead] = {}
        self._watched: dict[str, _Watched] = {}
        self._turn_start = 0
        self._turn_texts = 0

    def note_use(self, times: Mapping[str, float]) -> None:
        """By the ids of groups."""
        self.last_used |= {name: time for name, time in times.items() if time > self.last_used.get(name, 0.0)}

    def keep_only(self, groups: Sequence[Group]) -> None:
        """All others have left the bag."""
        if not (self.last_used or self._dead or self._watched):
            return
        by_id = {group.id: group for group in groups}
        for name in self.last_used.keys() - by_id.keys():
            del self.last_used[name]
        self._watched = {name: own for name, own in self._watched.items() if name in by_id and not by_id[name].stale}
        still_dead = (Dead(by_id[name], dead.drift) for name, dead in self._dead.items() if name in by_id)
        self._dead = {dead.group.id: dead for dead in still_dead if not dead.group.stale}

    def watch(self, groups: Sequence[Group], fresh: Evidence) -> Iterator[Dead]:
        """Try signatures on watermarked texts that none has seen. Gives those whose contribution has just died."""
        turn = self._whose_turn(groups, len(fresh))
        self._watched = {group.id: self._watched[group.id] for group in turn if group.id in self._watched}
        return filter(None, (self.try_on(group, fresh) for group in turn))

    def try_on(self, group: Group, fresh: Evidence) -> Dead | None:
        """The same for one signature, whether or not it is its turn."""
        expected = expected_gain(group)
        if not expected > 0:
            return None
        if group.id not in self._watched:
            self._watched[group.id] = _watching(group)
        contribution, monitor = self._watched[group.id]
        monitor.watch(contribution.to(fresh, self._null).tolist())
        if drift := monitor.fell_below(_DEAD_BELOW * expected, expected):
            if group.id not in self._dead:
                self._dead[group.id] = Dead(group, drift)
                return self._dead[group.id]
        elif monitor.mean > _DEAD_BELOW * expected:
            self._dead.pop(group.id, None)
        return None

    def _whose_turn(self, groups: Sequence[Group], texts: int) -> list[Group]:
        count = len(groups)
        if self._turn_texts >= _TURN:
            self._turn_start = (self._turn_start + _WATCHED) % max(count, 1)
            self._turn_texts = 0
        self._turn_texts += texts
        start = self._turn_start if count > _WATCHED else 0
        return [groups[(start + step) % count] for step in range(min(count, _WATCHED))]

    def gone_stale(self, now: float) -> list[Dead]:
        now = min(now, self.known_until)
        return [dead for dead in self._dead.values() if now - self._last_active(dead.group) >= self._patience]

    def least_valued(self, groups: Sequence[Group], now: float) -> Group:
        """The one to leave a full bag: the longest idle, but first an unused one that names nothing and is dead."""

        def worth(group: Group) -> tuple[bool, bool, float]:
            in_use = group.id in self.last_used and now - self.last_used[group.id] < self._patience
            is_spent = group.id in self._dead and not group.output_count
            return in_use, not in_use and not is_spent, self._last_active(group)

        spared = max(int(_NEWEST_SHARE * len(groups)), 1)
        return min(groups[:-spared], key=worth)

    def _last_active(self, group: Group) -> float:
        return max(group.created, self.last_used.get(group.id, 0.0))
