"""The problems of a worker itself."""

from collections.abc import Iterator

from stream.backend.disks import Space
from stream.service.archiving.archivist import Archivist
from stream.service.worker import Worker
from stream.status.answers import Problem
from stream.status.problems import problem

_UNREADY_SECONDS = 30.0  # a rebalance or a slow write ends sooner

# A merge of the index needs up to 40% of the bag's files, and at most 5 GB. Room to grow gives time to act.
_MERGE_SHARE = 0.4
_LARGEST_MERGE = 5e9
_GROWTH_SHARE = 0.2
_LEAST_ROOM = 1e9  # or half of a small disk. A local folder stops archiving well above nothing.


def room_needed(space: Space) -> float:
    to_grow = max(_GROWTH_SHARE * space.used, min(_LEAST_ROOM, space.total / 2))
    return min(_MERGE_SHARE * space.used, _LARGEST_MERGE) + to_grow


def of_archive(worker: str, outage: str | None, now: float) -> Iterator[Problem]:
    if outage:
        yield problem("archive_down", f"Nothing is being archived: {outage}.", now, worker=worker)


class WorkerChecks:
    def __init__(self, name: str, worker: Worker, archivist: Archivist | None) -> None:
        self._name = name
        self._worker = worker
        self._archivist = archivist
        self._ready_at: float | None = None

    def problems(self, now: float) -> Iterator[Problem]:
        yield from self._of_readiness(now)
        yield from self._of_bags(now)
        yield from self._of_logs(now)
        if (space := self._worker.upkeep.space) and space.free < (needed := room_needed(space)):
            message = f"The disk has {space.free / 1e6:,.0f} MB free, and the bag needs {needed / 1e6:,.0f} MB to grow."
            yield problem("disk_nearly_full", message, now, worker=self._name)
        if self._archivist:
            yield from of_archive(self._name, self._archivist.outage, now)

    def _of_readiness(self, now: float) -> Iterator[Problem]:
        if not (causes := self._worker.health.not_ready()):
            self._ready_at = now
        elif self._ready_at is None or now - self._ready_at > _UNREADY_SECONDS:
            message = f"The worker is not ready ({'; '.join(causes)})."
            yield problem("worker_not_ready", message, self._ready_at or now, worker=self._name)

    def _of_bags(self, now: float) -> Iterator[Problem]:
        bags = self._worker.bags
        for profile in bags.missing:
            message = "The signatures topic has lost the bag, and only the running workers have it."
            yield problem("bag_missing", message, now, profile)
        for profile, cause in bags.refusals.items():
            yield problem("bag_refused", f"The newest bag is refused: {cause}.", now, profile, self._name)

    def _of_logs(self, now: float) -> Iterator[Problem]:
        for profile in self._worker.log_lag.behind():
            message = "Outputs wait over half a minute to be learned, so a copy of a recent one can get no source."
            yield problem("logs_behind", message, now, profile)
