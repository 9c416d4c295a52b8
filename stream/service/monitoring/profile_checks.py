"""The problems that one profile's figures show."""

from collections.abc import Collection, Iterator, Mapping

from sigcore.hosting import GAPS, LogHealth, LostMark
from stream.service.monitoring.figures import ProfileFigures
from stream.status.answers import Problem
from stream.status.problems import Subject, problem
from stream.status.wording import counted, in_utc, percent

_MOST_PARTIAL_PROMPTS = 0.1  # a share, since some people attach a file to any service
_MOST_UNFAMILIAR = 0.5
_FEWEST_FOR_FAMILIARITY = 100  # documents
_FULLEST_BAG = 0.8
_CLEARS_BELOW = 0.8  # of its limit, so that a share which hovers there is one problem and not many


class ProfileChecks:
    def __init__(self, figures: ProfileFigures, raised: Collection[Subject], now: float) -> None:
        self._figures = figures
        self._name = figures.detector.name
        self._raised = raised
        self._now = now

    def problems(self, logs: Mapping[str, LogHealth]) -> Iterator[Problem]:
        """`logs` are those of all profiles."""
        yield from self._of_calibration()
        yield from self._of_budget()
        if (fill := self._figures.bag.fill) > _FULLEST_BAG:
            yield self._problem("bag_nearly_full", f"The bag is {fill:.0%} full. At 100% it forgets old outputs.")
        learner = self._figures.learner
        if learner and not learner.log_health.has_moved(logs, self._now):
            yield from self._of_log(learner.log_health, learner.has_backlog)

    def _problem(self, code: str, message: str, since: float | None = None) -> Problem:
        return problem(code, message, since or self._now, self._name)

    def _passes(self, code: str, share: float, limit: float) -> bool:
        return share > (_CLEARS_BELOW * limit if Subject(code, self._name) in self._raised else limit)

    def _of_calibration(self) -> Iterator[Problem]:
        figures = self._figures
        unfamiliar = figures.shares.unfamiliar
        if figures.budget is None:
            yield self._problem("uncalibrated", "Paper mode has no calibration, and keeps to no false-positive budget.")
        elif not figures.detector.rule.calibrated:
            needed = figures.detector.profile.decision.min_natural
            message = f"There is no calibration, so no signature helps to flag a text. It takes {needed} natural texts."
            yield self._problem("uncalibrated", message)
        elif unused := figures.bag.uncalibrated_signatures:
            yield self._problem("uncalibrated", f"{counted(unused, 'signature')} cannot help until a new calibration.")
        elif unfamiliar.trials >= _FEWEST_FOR_FAMILIARITY and self._passes(
            "traffic_unfamiliar", unfamiliar.value, _MOST_UNFAMILIAR
        ):
            yield self._problem(
                "traffic_unfamiliar",
                f"{unfamiliar.value:.0%} of the last {unfamiliar.trials} documents were unlike the "
                "calibration's texts. It cannot vouch for them, and fewer marks may be found.",
            )

    def _of_budget(self) -> Iterator[Problem]:
        figures = self._figures
        if (budget := figures.budget) is None:
            return
        against = f"against a budget of {percent(budget)}"
        if (live := figures.live_fpr) and live.lower > budget:
            message = f"{percent(live.estimate)} of the last {live.texts} natural texts were flagged, {against}."
            yield self._problem("fpr_over_budget", message)
        elif (decoy := figures.decoy_fpr) and decoy.lower > budget:
            message = f"Under decoy keys, {percent(decoy.estimate)} of the recent documents are flagged, {against}."
            yield self._problem("fpr_over_budget", message)
        elif figures.bag.is_corrected:
            message = f"Too many natural texts were flagged, {against}, so the learner has made verdicts stricter."
            yield self._problem("fpr_over_budget", message)
        if (named := figures.wrong_sources) and named.lower > budget:
            message = f"{percent(named.estimate)} of the last {named.texts} natural texts got a source, {against}."
            yield self._problem("sources_over_budget", message)

    def _of_log(self, health: LogHealth, has_backlog: bool) -> Iterator[Problem]:
        if lost := health.lost_mark:
            yield self._problem("wrong_key" if lost.other_profile else "mark_missing", _loss_in_words(lost), lost.since)
        gaps = health.partial_prompts
        if self._passes("prompts_incomplete", share := sum(gaps.values()), _MOST_PARTIAL_PROMPTS):
            yield self._problem(
                "prompts_incomplete",
                f"{share:.0%} of the recent outputs were logged with an incomplete prompt, so no signature helps to "
                f"flag their copies. Mostly, {GAPS[max(gaps, key=gaps.__getitem__)]}.",
            )
        if not has_backlog and (last := health.stopped_since(self._now)):
            message = f"No output has been logged since {in_utc(last)}, so copies of newer ones get no source."
            yield self._problem("logs_stopped", message, last)


def _loss_in_words(lost: LostMark) -> str:
    latest = f"The last {lost.outputs} logged outputs"
    if lost.other_profile:
        return f"{latest} carry the mark of the profile {lost.other_profile} instead, so this one detects none of them."
    before = "" if lost.usual is None else f" Before them, an answer of 200 tokens scored about {lost.usual:.1f}."
    return f"{latest} score like unmarked text, so their mark cannot be detected.{before}"
