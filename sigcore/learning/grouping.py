"""Putting outputs into the log as they arrive, and deciding where each group ends."""

import math

import numpy as np

from sigcore.base.packing import blob_id
from sigcore.group import Group
from sigcore.learning.keeper import BagKeeper
from sigcore.learning.solves import Solves
from sigcore.log.kept_texts import KeptTexts
from sigcore.log.part import LogPart, word_kind
from sigcore.log.scored_texts import ScoredTexts
from sigcore.scoring.scorer import Scorer

_MAX_TOKENS = 4_000_000  # of a group; bounds the memory of a solve
# A slow stream would give every output a group of its own, and each group makes every change of the bag slower. So in a
# bag with this many, a group that has waited is solved as it stands, but stays open, and its signature grows with it.
_FEWEST_FOR_GROWING = 100
_LONGEST_GROWTH = 86_400.0  # seconds
_GROWTH_OF_MAX_AGE = 0.01  # a group expires as a whole, so its last output goes early by this share at most


class Grouping:
    """At most one group is open. Outputs gather here until `flush` adds them to it, which changes the bag."""

    def __init__(self, scorer: Scorer, keeper: BagKeeper, solves: Solves) -> None:
        profile = scorer.profile
        self._scorer = scorer
        self._keeper = keeper
        self._solves = solves
        self._settings = profile.bag
        self._has_log = profile.decision.mode != "paper"
        max_age = profile.bag.max_age or math.inf
        self._longest_growth = min(_LONGEST_GROWTH, _GROWTH_OF_MAX_AGE * max_age)
        self._longest_unsolved = max_age / 2  # so that a group does not expire while outputs are joining it
        self._waiting_since: float | None = None
        self._start_gathering()

    def _start_gathering(self) -> None:
        self._gathered: list[tuple[ScoredTexts, list[int]]] = []
        self._gathered_count = 0
        self._gathered_tokens = 0
        self.gathered_digests: set[int] = set()

    def resume(self, may_stay_open: bool) -> None:
        """Go on with the bag's open group, unless it was begun under other settings."""
        if group := self._keeper.bag.open_group:
            kinds = {(part.outline.order, part.outline.words) for part in group.log}
            own_kind = {(self._scorer.profile.order, word_kind(self._scorer.spelling))} if self._has_log else set()
            if not (may_stay_open and kinds == own_kind):
                self.close("an earlier learner left it open")

    @property
    def arrived(self) -> int:
        """For the open group."""
        group = self._keeper.bag.open_group
        return self._gathered_count + ((group and group.arrived) or 0)

    @property
    def gathered_to_solve(self) -> int:
        return min(self._gathered_count, max(self._settings.batch - self.arrived + self._gathered_count, 0))

    def add(self, texts: ScoredTexts, number: int) -> None:
        if self._has_log or self.arrived < self._settings.batch:
            if not self._gathered or self._gathered[-1][0] is not texts:
                self._gathered.append((texts, []))
            self._gathered[-1][1].append(number)
            self._gathered_tokens += texts.evidence.offsets.item(number + 1) - texts.evidence.offsets.item(number)
            self.gathered_digests.add(texts.digests.item(number))
        self._gathered_count += 1
        if self._waiting_since is None:
            self._waiting_since = self._keeper.now

    def flush(self) -> None:
        if self._gathered_count and (group := self._with_gathered()):
            self._keeper.log(group)

    def _with_gathered(self) -> Group | None:
        bag = self._keeper.bag
        group = bag.open_group
        count = self._gathered_count
        to_solve = self.gathered_to_solve
        runs = [texts.take(numbers) for texts, numbers in self._gathered]
        self._start_gathering()
        if not runs:
            return group.joined_by(count, None, None) if group and count else group

        outputs = ScoredTexts.join(runs)
        self._keeper.logged.note(outputs.digests)
        group = group or Group(bag.unused_id(blob_id(outputs.digests[:1].tobytes())), self._keeper.now)
        part = None
        if self._has_log:
            part = LogPart.of_outputs(
                outputs, self._scorer.profile.order, self._scorer.spelling, self._scorer.scheme.null
            )
        unsolved = None
        if to_solve := min(to_solve, len(outputs)):
            numbers = (group.arrived or 0) + np.arange(to_solve)
            unsolved = KeptTexts.of(outputs if to_solve == len(outputs) else outputs.take(range(to_solve)), numbers)
        return group.joined_by(count, part, unsolved)

    def close(self, reason: str) -> None:
        self._waiting_since = None
        if group := self._with_gathered():
            self._keeper.log(group.closed())
            self._solves.request(group, reason)

    def close_if_ready(self, idle: bool) -> None:
        """Only when the input is `idle` does waiting count, so that a backlog fills whole groups."""
        now = self._keeper.now
        group = self._keeper.bag.open_group
        tokens = self._gathered_tokens
        if group:
            tokens += group.size or sum(texts.size for texts in group.unsolved)
            longest = self._longest_growth if group.signature else self._longest_unsolved
            if now - group.created >= longest:
                self.close(f"the group was open for {longest:g} s")
                return
            if group.unsolved and self._waiting_since is None and not self._solves.is_requested(group):
                self._waiting_since = now  # as after a restart
        if self.arrived >= self._settings.group or tokens >= _MAX_TOKENS:
            self.close("the group is full")
        elif idle and self._waiting_since is not None and now - self._waiting_since >= self._settings.max_wait:
            self._end_wait(f"the group waited {self._settings.max_wait:g} s")

    def _end_wait(self, reason: str) -> None:
        may_grow = self._has_log and len(self._keeper.bag.groups) >= _FEWEST_FOR_GROWING
        if not may_grow or self.arrived >= self._settings.batch:
            self.close(reason)
            return
        self.flush()
        self._waiting_since = None
        if group := self._keeper.bag.open_group:
            self._solves.request(group, reason)

    def unsolved_outputs(self) -> ScoredTexts | None:
        """Those of the open group."""
        self.flush()
        group = self._keeper.bag.open_group
        return KeptTexts.joined(group.unsolved).scored(self._scorer) if group and group.unsolved else None

    def close_after_drift(self, latest: int, reason: str) -> None:
        """A list of n-grams is learned from the `latest` outputs alone, and those before them go on to the next group.

        In a log each output has a filter of its own, and stays in the group under whose id it has been named.
        """
        outputs = self.unsolved_outputs()
        group = self._keeper.bag.open_group
        if self._has_log or group is None or outputs is None:
            self.close(reason)
            return
        earlier = KeptTexts.joined(group.unsolved).numbers[:-latest].tolist()
        self._keeper.log(group.without(earlier) or group)
        self.close(reason)
        for number in range(len(earlier)):
            self.add(outputs, number)
