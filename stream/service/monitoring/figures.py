"""What a worker knows of one profile at one moment, and the forms in which it passes that on."""

from typing import NamedTuple, Self

from sigcore.hosting import DecoyRate, DecoyTally, Engine, Rate
from stream.records.routing import budget_kept_by
from stream.service.learner_progress import LearnerView
from stream.service.monitoring.recent import RecentTraffic, Shares
from stream.status.answers import Estimate
from stream.status.reports import ProfileReport


class BagFigures(NamedTuple):
    """They take time for a large bag, and so are worked out once for each version."""

    version: int | None = None
    outputs: int = 0
    signatures: int = 0
    uncalibrated_signatures: int = 0
    fill: float = 0.0
    is_corrected: bool = False  # as too many natural texts were flagged

    def brought_up_to(self, detector: Engine) -> Self:
        if (bag := detector.bag) is None:
            return type(self)()
        if bag.version == self.version:
            return self
        return type(self)(
            version=bag.version,
            outputs=bag.output_count,
            signatures=sum(group.signature is not None for group in bag.active),
            uncalibrated_signatures=sum(not group.vouched for group in bag.active),
            fill=bag.fill(detector.profile),
            is_corrected=bag.correction is not None,
        )


def _estimate(rate: Rate) -> Estimate | None:
    return Estimate(rate.value, rate.lower(), rate.upper(), rate.trials) if rate.trials else None


def _with_bounds(name: str, rate: Estimate | DecoyRate | None) -> dict[str, float]:
    return {name: rate.estimate, f"{name}_lower": rate.lower, f"{name}_upper": rate.upper} if rate else {}


class ProfileFigures:
    def __init__(self, detector: Engine, bag: BagFigures, recent: RecentTraffic, learner: LearnerView | None) -> None:
        """There is a `learner` only in the worker whose learner is active."""
        self.detector = detector
        self.learner = learner
        self.bag = bag
        self.budget = budget_kept_by(detector)
        self.shares: Shares = recent.shares
        self.decoys: DecoyTally = recent.decoys.tally
        self.decoy_fpr = self.decoys.rate
        self.live_fpr = _estimate(learner.fpr) if learner else None
        self.wrong_sources = _estimate(learner.wrong_sources) if learner else None
        self.mark = learner.log_health.mark if learner else None

    def for_report(self) -> ProfileReport:
        return ProfileReport(
            budget=self.budget,
            recent_documents=self.shares.flagged.trials,
            recent_flags=self.shares.flagged.hits,
            decoys=self.decoys,
            live_fpr=self.live_fpr,
            mark=self.mark,
            bag_outputs=self.bag.outputs,
            bag_signatures=self.bag.signatures,
            bag_fill=self.bag.fill,
        )

    def levels(self, has_documents: bool, has_outputs: bool) -> dict[str, float]:
        """For a sample. What rests on documents or on outputs is left out while none come."""
        levels = {
            "budget": self.budget,
            "bag_outputs": self.bag.outputs,
            "bag_signatures": self.bag.signatures,
            "bag_fill": self.bag.fill,
            "mark": self.mark if has_outputs else None,
            **_with_bounds("live_fpr", self.live_fpr),
            **_with_bounds("decoy_fpr", self.decoy_fpr if has_documents else None),
        }
        return {name: value for name, value in levels.items() if value is not None}
