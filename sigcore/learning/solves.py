"""Which groups are to be solved, and what becomes of each result. Whoever runs the learner does the solving."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.base.arrays import Ints
from sigcore.group import Group
from sigcore.learning.keeper import BagKeeper
from sigcore.log.kept_texts import KeptTexts
from sigcore.log.scored_texts import ScoredTexts
from sigcore.milp.program import Goal
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.signature import Signature

_FIRST_PAUSE = 1.0  # seconds before a failed solve is tried again. It doubles with each failure.
_LONGEST_PAUSE = 600.0
_MOST_WAITING_WITHOUT_LOG = 2  # groups


class Task(NamedTuple):
    """The unsolved outputs of one group."""

    group: str
    created: float  # of the group, as one that was erased may come again under the same id
    numbers: Ints
    outputs: ScoredTexts
    goal: Goal


class _Retry(NamedTuple):
    at: float
    pause: float


class Solves:
    """A group is due once it is closed, or has been requested. The bag holds all that is needed to solve it."""

    def __init__(self, scorer: Scorer, keeper: BagKeeper) -> None:
        self._scorer = scorer
        self._keeper = keeper
        self._reasons: dict[str, str] = {}
        self._retries: dict[str, _Retry] = {}

    def request(self, group: Group, reason: str) -> None:
        if group.unsolved:
            self._reasons[group.id] = reason

    def is_requested(self, group: Group) -> bool:
        return group.id in self._reasons

    @property
    def are_behind(self) -> bool:
        """Whether the input had better wait. Outputs without a log gain nothing from being read, and only pile up."""
        return sum(not group.log for group in self._keeper.bag.waiting) > _MOST_WAITING_WITHOUT_LOG

    def due(self, now: float) -> Iterator[Task]:
        """The oldest first, and those that have failed after the others."""
        waiting = {group.id: group for group in self._keeper.bag.waiting}
        self._reasons = {name: reason for name, reason in self._reasons.items() if name in waiting}
        self._retries = {name: retry for name, retry in self._retries.items() if name in waiting}
        for group in sorted(waiting.values(), key=lambda group: group.id in self._retries):
            retry = self._retries.get(group.id)
            if (not group.is_open or self.is_requested(group)) and not (retry and now < retry.at):
                unsolved = KeptTexts.joined(group.unsolved)
                numbers = unsolved.numbers.astype(np.int64)
                yield Task(group.id, group.created, numbers, unsolved.scored(self._scorer), self._goal_for(group))

    def _goal_for(self, group: Group) -> Goal:
        """A group is solved in the way that it was logged, even if the settings have changed since."""
        profile = self._scorer.profile
        return Goal(
            paper=not group.log,
            order=group.log[0].outline.order if group.log else profile.order,
            z=profile.z_threshold,
            min_kept=profile.decision.min_kept,
            time_limit=profile.bag.time_limit,
        )

    def adopt(self, task: Task, signature: Signature, now: float) -> bool:
        """False if one of the task's outputs has been erased meanwhile. The rest then stay due."""
        keeper = self._keeper
        keeper.now = now
        group = keeper.bag.group(task.group)
        if group is None or group.created != task.created or not group.unsolved:
            return False
        if not np.isin(task.numbers, np.concatenate([texts.numbers for texts in group.unsolved])).all():
            return False
        solved = group.solved(task.numbers, replace(signature, created=now))
        reason = self._reasons.get(group.id, "its outputs were not solved yet")
        if solved.is_open:
            self._reasons.pop(group.id, None)
        self._retries.pop(group.id, None)
        keeper.learn(solved, reason, {**msgspec.structs.asdict(signature.report), "gap": signature.report.gap})
        return True

    def fail(self, task: Task, cause: str, now: float) -> None:
        earlier = self._retries.get(task.group)
        pause = min(2 * earlier.pause, _LONGEST_PAUSE) if earlier else _FIRST_PAUSE
        self._retries[task.group] = _Retry(now + pause, pause)
        self._keeper.now = now
        self._keeper.emit("solve_failed", f"{cause}; its outputs are kept, to be solved later", task.group)
