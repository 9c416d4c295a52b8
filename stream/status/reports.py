"""Each worker reports how it is doing every few seconds. The status is made from the latest report of each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec

from sigcore.hosting import DecoyTally, expected_false_flags
from stream.status.answers import DecoyFpr, Estimate, Problem, ProfileStatus, Status, WorkerStatus
from stream.status.problems import Subject, gravest_first, problem

FORMAT = 1
REPORT_SECONDS = 5.0
SILENT_SECONDS = 30.0  # after which a worker counts as gone
LATEST_REPORTS = 1000  # of a topic, among which each of a hundred workers has one that counts
_REMEMBERED_SECONDS = 3600.0  # for which a worker that has gone still tells when a problem began


class ProfileReport(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    budget: float | None = None
    recent_documents: int = 0
    recent_flags: int = 0
    decoys: DecoyTally = DecoyTally()
    live_fpr: Estimate | None = None
    mark: float | None = None
    bag_outputs: int = 0
    bag_signatures: int = 0
    bag_fill: float = 0.0


class Report(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    worker: str
    roles: list[str]
    version: str | None = None
    has_left: bool = False
    time: float
    problems: list[Problem]
    profiles: dict[str, ProfileReport]


class _Heard(NamedTuple):
    report: Report
    at: float


class Board:
    """The latest report of each worker. One thread may write while others read."""

    def __init__(self) -> None:
        self._heard: dict[str, _Heard] = {}
        self.last_of_role: dict[str, float] = {}  # when a worker last reported with it

    def hear(self, encoded: bytes, now: float, is_new: bool) -> None:
        """A report that is heard as it is written is timed by the listener, since the workers' clocks may differ."""
        try:
            report = msgspec.json.decode(encoded, type=Report)
        except (msgspec.MsgspecError, UnicodeError):
            return
        if report.format == FORMAT:
            recent = {name: own for name, own in self._heard.items() if now - own.at < _REMEMBERED_SECONDS}
            self._heard = recent | {report.worker: _Heard(report, now if is_new else report.time)}
            later = (role for role in report.roles if report.time > self.last_of_role.get(role, 0))
            self.last_of_role = self.last_of_role | dict.fromkeys(later, report.time)

    def present(self, now: float) -> list[Report]:
        return [report for report, at in self._heard.values() if not report.has_left and now - at < SILENT_SECONDS]

    def remembered(self, now: float) -> list[Report]:
        return [report for report, at in self._heard.values() if now - at < _REMEMBERED_SECONDS]


def profile_status(reports: Sequence[ProfileReport]) -> ProfileStatus:
    """What the detectors have counted is added up. All else is from the first report, which is the learner's."""
    first = reports[0]
    documents = sum(own.recent_documents for own in reports)
    flags = sum(own.recent_flags for own in reports)
    rate = DecoyTally.pooled([own.decoys for own in reports]).rate
    return ProfileStatus(
        budget=first.budget,
        recent_documents=documents,
        recent_flags=flags,
        expected_false_flags=expected_false_flags(rate.estimate, documents, flags) if rate else None,
        decoy_fpr=DecoyFpr(**rate._asdict()) if rate else None,
        live_fpr=first.live_fpr,
        mark=first.mark,
        bag_outputs=first.bag_outputs,
        bag_signatures=first.bag_signatures,
        bag_fill=first.bag_fill,
    )


def _absence(code: str, message: str, since: float | None, now: float) -> Problem:
    return problem(code, message if since else f"{message} It is not known since when.", since or now)


def _absences(present: Sequence[Report], last_of_role: Mapping[str, float], now: float) -> Iterator[Problem]:
    """What no worker can report of itself."""
    if not present:
        message = "No worker is reporting, so nothing may be running."
        yield _absence("service_down", message, max(last_of_role.values(), default=None), now)
        return
    roles = {role for report in present for role in report.roles}
    if "detector" not in roles:
        message = "No detector is reporting, so documents get no verdicts."
        yield _absence("detector_down", message, last_of_role.get("detector"), now)
    if "learner" not in roles:
        message = "No learner is active. Verdicts go on with the last bag, and new outputs are not named."
        yield _absence("learner_down", message, last_of_role.get("learner"), now)


def status_of(board: Board, now: float, own: Report | None = None) -> Status:
    """A worker hands in its `own` report, which is newer. Until that comes back, the board may lack others too."""
    heard = board.present(now)
    others = [report for report in heard if own is None or report.worker != own.worker]
    present = sorted([own, *others] if own else others, key=lambda report: "learner" not in report.roles)
    found = [one for report in present for one in report.problems]
    hears_all = own is None or any(report.worker == own.worker for report in heard)
    if hears_all:
        found += _absences(present, board.last_of_role, now)
    earliest = {Subject.of(one): one for one in sorted(found, key=lambda one: -one.since)}
    names = dict.fromkeys(name for report in present for name in report.profiles)
    return Status(
        problems=gravest_first(list(earliest.values())),
        profiles={
            name: profile_status([report.profiles[name] for report in present if name in report.profiles])
            for name in names
        },
        workers=[WorkerStatus(report.worker, report.roles, report.time, report.version) for report in present],
        time=now,
    )
