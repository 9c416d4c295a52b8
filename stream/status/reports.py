"""Each worker reports how it is doing every few seconds. The status is made from the latest report of each."""

from collections.abc import Iterator, Sequence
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
    roles: list[str]  # none in the last report of a worker that stops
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

    def hear(self, encoded: bytes, now: float, is_new: bool) -> None:
        """A report that is heard as it is written is timed by the listener, since the workers' clocks may differ."""
        try:
            report = msgspec.json.decode(encoded, type=Report)
        except (msgspec.MsgspecError, UnicodeError):
            return
        if report.format == FORMAT:
            recent = {name: own for name, own in self._heard.items() if now - own.at < _REMEMBERED_SECONDS}
            self._heard = recent | {report.worker: _Heard(report, now if is_new else report.time)}

    def present(self, now: float) -> list[Report]:
        return [report for report, at in self._heard.values() if report.roles and now - at < SILENT_SECONDS]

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


def _absences(present: Sequence[Report], last_heard: float) -> Iterator[Problem]:
    """What no worker can report of itself."""
    if not present:
        yield problem("service_down", "No worker is reporting, so nothing may be running.", last_heard)
    elif not any("learner" in own.roles for own in present):
        message = "No learner is active. Verdicts go on with the last bag, and new outputs are not named."
        yield problem("learner_down", message, last_heard)


def status_of(board: Board, now: float, own: Report | None = None) -> Status:
    """A worker hands in its `own` report, which is newer. Until that comes back, the board may lack others too."""
    heard = board.present(now)
    others = [report for report in heard if own is None or report.worker != own.worker]
    present = sorted([own, *others] if own else others, key=lambda report: "learner" not in report.roles)
    found = [one for report in present for one in report.problems]
    if own is None or len(others) < len(heard):
        gone = [report.time for report in board.remembered(now) if report not in heard]
        found += _absences(present, last_heard=max(gone, default=now))
    earliest = {Subject.of(one): one for one in sorted(found, key=lambda one: -one.since)}
    names = dict.fromkeys(name for report in present for name in report.profiles)
    return Status(
        problems=gravest_first(list(earliest.values())),
        profiles={
            name: profile_status([report.profiles[name] for report in present if name in report.profiles])
            for name in names
        },
        workers=[WorkerStatus(report.worker, report.roles, report.time) for report in present],
        time=now,
    )
