"""The rules that turn evidence into decisions, and which of them applies."""

from sigcore.bags.bag import Bag
from sigcore.detection.rules.base import Rule
from sigcore.detection.rules.calibrated import CalibratedRule
from sigcore.detection.rules.paper import PaperRule
from sigcore.recognition.index import NO_INDEX, Index
from sigcore.scoring.scorer import Scorer

__all__ = ["Rule", "rule_for"]


def rule_for(scorer: Scorer, bag: Bag | None, budget: float | None = None, index: Index | None = None) -> Rule:
    """`budget` is this profile's part of one that it shares with others. `index` is the bag's, if it is at hand."""
    index = index or (bag.index(scorer.tokenizer) if bag else NO_INDEX)
    settings = scorer.profile.decision
    budget = budget or settings.fpr_budget
    if settings.mode == "paper":
        return PaperRule(scorer, bag, index, budget)
    return CalibratedRule(scorer, bag, index, budget)
