"""Solving the groups that are due, while the learner goes on reading."""

import asyncio
import time
from collections.abc import Collection, Iterator
from typing import NamedTuple

from sigcore.errors import SolverError
from sigcore.hosting import Learner, Signature, Task, solve_job
from stream.service.solver import Solver
from stream.service.worker import Worker

# Of one profile in a round. Small groups would otherwise be solved no faster than the learner takes its turns.
_MOST_TASKS = 32
_ENOUGH_TOKENS = 500_000
_MOMENT_SECONDS = 0.2


class _Job(NamedTuple):
    learner: Learner
    task: Task
    encoded: bytes


class _Result(NamedTuple):
    job: _Job
    outcome: Signature | str  # or why it failed


def _jobs_of(learner: Learner) -> Iterator[_Job]:
    tokens = 0
    for number, task in enumerate(learner.solves.due(time.time()), 1):
        yield _Job(learner, task, solve_job.job_for(task, learner.scorer.scheme.null))
        tokens += len(task.outputs.evidence.tokens)
        if number == _MOST_TASKS or tokens >= _ENOUGH_TOKENS:
            return


def _hand_in(results: Collection[_Result]) -> None:
    for job, outcome in results:
        if isinstance(outcome, str):
            job.learner.solves.fail(job.task, outcome, time.time())
        else:
            job.learner.adopt(job.task, outcome, time.time())


class Solving:
    """A round of solves runs in the background. The learners are touched only in `take_turn`."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._solver = Solver()
        self._round: asyncio.Task[None] | None = None
        self._results: list[_Result] = []

    async def take_turn(self, learners: Collection[Learner]) -> None:
        """Hand in the results so far, and start another round if the last has ended."""
        if self._round and self._round.done():
            ended, self._round = self._round, None
            ended.result()
        if results := self._results:
            self._results = []
            await self._worker.compute("the learner", lambda: _hand_in(results))
        if self._round is None and any(learner.bag.waiting for learner in learners):
            jobs = await self._worker.compute("the learner", lambda: [job for own in learners for job in _jobs_of(own)])
            self._round = asyncio.create_task(self._solve(jobs)) if jobs else None

    async def has_waited_for(self, learners: Collection[Learner]) -> bool:
        """Wait a moment for the round, if there is one and a learner's solves are behind."""
        if self._round is None or not any(learner.solves.are_behind for learner in learners):
            return False
        await asyncio.wait([self._round], timeout=_MOMENT_SECONDS)
        return True

    async def _solve(self, jobs: list[_Job]) -> None:
        grace = self._worker.config.limits.solver_grace
        for job in jobs:
            try:
                outcome: Signature | str = await self._solver.solve(job.encoded, job.task.goal.time_limit, grace)
            except (SolverError, OSError) as error:
                outcome = str(error)
            self._results.append(_Result(job, outcome))

    async def abandon(self) -> None:
        """The groups stay due, for whichever learner has their bags next."""
        if self._round:
            self._round.cancel()
            await asyncio.wait([self._round])
        self._round = None
        self._results = []

    async def close(self) -> None:
        await self.abandon()
        await self._solver.close()
