"""One worker's view of itself and of the others."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import NamedTuple

from prometheus_client import CollectorRegistry

from sigcore.hosting import Engine
from stream.service.learner_progress import LearnerView
from stream.service.monitoring.figures import BagFigures, ProfileFigures
from stream.service.monitoring.metrics import StatusMetrics
from stream.service.monitoring.profile_checks import ProfileChecks
from stream.service.monitoring.raised import Raised
from stream.service.traffic import Traffic
from stream.status.answers import Problem, Status
from stream.status.problems import problem
from stream.status.reports import SILENT_SECONDS, Board, Report, status_of

_INHERITING_SECONDS = 10.0  # after it has its bags. A problem that comes later is a new one.


class Watched(NamedTuple):
    """What there is to see of a worker besides its detectors. A server with no backend has only these defaults."""

    has_bags: Callable[[], bool] = lambda: True
    roles: Callable[[], list[str]] = lambda: ["detector"]
    learners: Callable[[], Mapping[str, LearnerView]] = dict
    problems: Callable[[float], Iterable[Problem]] = lambda _: ()
    shares_reports: bool = False


class Lookout:
    """For any thread."""

    def __init__(
        self,
        name: str,
        detectors: Mapping[str, Engine],
        traffic: Traffic,
        registry: CollectorRegistry,
        watched: Watched,
    ) -> None:
        self.name = name
        self.detectors = detectors
        self.traffic = traffic
        self.watched = watched
        self.board = Board()
        self.figures: dict[str, ProfileFigures] = {}  # as of the last look
        self._metrics = StatusMetrics(registry, traffic.recent)
        self._version = version("sigstream")
        self._raised = Raised()
        self._looking = threading.Lock()
        self._first_look: float | None = None
        self._first_look_with_bags: float | None = None

    def status(self) -> Status:
        now = time.time()
        return status_of(self.board, now, self.look(now))

    def look(self, now: float) -> Report:
        """It also brings the log and the metrics up to date."""
        with self._looking:
            self._first_look = self._first_look or now
            if self.watched.has_bags():
                self._first_look_with_bags = self._first_look_with_bags or now
                learners = self.watched.learners()
                self.figures = {name: self._figures_of(name, learners.get(name)) for name in self.detectors}
            self._raised.update(list(self._problems(now)), now, self._inherited(now))
            report = Report(
                worker=self.name,
                roles=self.watched.roles(),
                version=self._version,
                time=now,
                problems=list(self._raised.problems.values()),
                profiles={name: own.for_report() for name, own in self.figures.items()},
            )
            self._metrics.show(report.problems, self.figures)
            return report

    def _figures_of(self, name: str, learner: LearnerView | None) -> ProfileFigures:
        detector = self.detectors[name]
        bag = self.figures[name].bag if name in self.figures else BagFigures()
        return ProfileFigures(detector, bag.brought_up_to(detector), self.traffic.recent[name], learner)

    def _problems(self, now: float) -> Iterator[Problem]:
        yield from self.watched.problems(now)
        yield from self.traffic.refusals.problems(now)
        logs = {name: own.learner.log_health for name, own in self.figures.items() if own.learner}
        for figures in self.figures.values():
            yield from ProfileChecks(figures, self._raised.problems, now).problems(logs)
        is_heard = any(report.worker == self.name for report in self.board.present(now))
        has_had_time = now - (self._first_look or now) > 2 * SILENT_SECONDS
        if self.watched.shares_reports and has_had_time and not is_heard:
            message = "This worker cannot share its reports, so the status may lack other workers and their problems."
            yield problem("status_incomplete", message, now, worker=self.name)

    def _inherited(self, now: float) -> list[Problem]:
        if now - (self._first_look_with_bags or now) > _INHERITING_SECONDS:
            return []
        return [own for report in self.board.remembered(now) for own in report.problems]
