"""The kinds of problem, and what to do about each."""

from typing import Literal, NamedTuple

from stream.status.answers import Problem


class Kind(NamedTuple):
    severity: Literal["critical", "warning"]
    alert: str  # in Prometheus, and the heading of its entry in the runbook
    advice: str
    quiet_seconds: float = 0.0  # before the log warns of it, for one that an ordinary start has too


KINDS = {
    "wrong_key": Kind(
        "critical",
        "SigstreamWrongKey",
        "If the key was changed on purpose, log the outputs under the profile that fits them, and judge documents "
        "under it too. Otherwise give the generator its own key back.",
    ),
    "mark_missing": Kind(
        "critical",
        "SigstreamMarkMissing",
        "Check that the generator's watermark is on, and whether its key, its model or its device has changed. "
        "`sigstream doctor` with a file of recent outputs looks for the settings that fit them.",
    ),
    "fpr_over_budget": Kind(
        "critical",
        "SigstreamFprOverBudget",
        "Do not act on recent flags. Run `sigstream explain` on flagged natural texts: very high scores mean wrong "
        "labels. Otherwise send natural texts of the same kinds as your documents, which mends the calibration.",
    ),
    "sources_over_budget": Kind(
        "critical",
        "SigstreamWrongSourcesOverBudget",
        "Compare the two texts yourself before you act on a source. Check that no outputs are labelled as natural, "
        "and that outputs are logged with their prompts.",
    ),
    "bag_missing": Kind(
        "critical",
        "SigstreamBagMissing",
        "Do not restart any worker. Make sure that the signatures topic exists, and that the learner may write to it.",
    ),
    "service_down": Kind(
        "critical",
        "SigstreamNotReady",
        "Start `sigstream serve` with this configuration. If it is running, read its log and its /readyz.",
    ),
    "detector_down": Kind(
        "critical",
        "SigstreamDetectorDown",
        "Start a worker with the detector's role. The documents wait in their topic meanwhile.",
    ),
    "worker_not_ready": Kind(
        "critical",
        "SigstreamNotReady",
        "Mend the cause, and the worker goes on by itself. One that has just started may only need time.",
        quiet_seconds=300,
    ),
    "learner_down": Kind(
        "warning",
        "SigstreamLearnerDown",
        "Start a worker with the learner's role. It carries on where the last one stopped.",
    ),
    "logs_stopped": Kind(
        "warning",
        "SigstreamLogsStopped",
        "Check that the gateway is running, and that it still sends its logs here. Log again what was missed.",
    ),
    "logs_refused": Kind(
        "warning",
        "SigstreamLogsRefused",
        "Mend the sender or the limit, and log those outputs again. The worker's log gives the causes, and so does "
        "`sigstream tail --topic dead-letter`.",
    ),
    "logs_behind": Kind(
        "warning",
        "SigstreamLogBehind",
        "Check that a learner is running, and give it a core of its own. A backlog clears by itself.",
    ),
    "prompts_incomplete": Kind(
        "warning",
        "SigstreamPromptsIncomplete",
        "Have the gateway log each whole request with its response. `sigstream doctor` checks a file of logs.",
    ),
    "uncalibrated": Kind(
        "warning",
        "SigstreamUncalibrated",
        "Send texts that people wrote, of the same kinds as your documents, with the label `natural`.",
        quiet_seconds=60,
    ),
    "traffic_unfamiliar": Kind(
        "warning",
        "SigstreamTrafficUnfamiliar",
        "Send a few hundred texts of the new kind that people wrote, with the label `natural`. "
        "This ends once newer documents are familiar.",
    ),
    "bag_refused": Kind(
        "warning",
        "SigstreamBagRefused",
        "Give all workers the same profiles and the same release.",
    ),
    "bag_nearly_full": Kind(
        "warning",
        "SigstreamBagNearlyFull",
        "Raise `capacity` or `max_signatures`, or set `max_age` to the time that you need to look back.",
    ),
    "disk_nearly_full": Kind(
        "warning",
        "SigstreamDiskNearlyFull",
        "Free some space, or move the worker's folder to a larger disk.",
    ),
    "archive_down": Kind(
        "warning",
        "SigstreamArchiveDown",
        "Bring the database back. Verdicts go on meanwhile, and the archive catches up by itself.",
    ),
    "status_incomplete": Kind(
        "warning",
        "SigstreamStatusIncomplete",
        "On Kafka, make sure that the status topic exists, and that every worker may read it and write to it.",
    ),
}


def problem(code: str, message: str, since: float, profile: str | None = None, worker: str | None = None) -> Problem:
    kind = KINDS[code]
    return Problem(
        code=code,
        message=message,
        advice=kind.advice,
        since=since,
        severity=kind.severity,
        profile=profile,
        worker=worker,
    )


class Subject(NamedTuple):
    """Problems with the same subject are one problem, whatever their figures."""

    code: str
    profile: str | None = None
    worker: str | None = None

    @classmethod
    def of(cls, found: Problem) -> "Subject":
        return cls(found.code, found.profile, found.worker)

    @property
    def whose(self) -> str:
        return self.profile or self.worker or "the service"


def gravest_first(problems: list[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda own: (own.severity != "critical", own.since, own.code))
