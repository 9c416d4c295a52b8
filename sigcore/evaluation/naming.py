"""How often a source is named: wrongly for texts that have none, and rightly for those that came from the log."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.detection.rules import rule_for
from sigcore.detection.verdicts import source_ids
from sigcore.evaluation.report import Kind, RightSources, Share, WrongSources
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence


class Namer:
    def __init__(self, by_budget: Mapping[float, Scorer], bag: Bag, seen: Evidence) -> None:
        """`bag` was learned from `seen`, with each text's position as its id."""
        self._bag = bag
        self._rules = {budget: rule_for(scorer, bag) for budget, scorer in by_budget.items()}
        self._baselines = {budget: rule_for(scorer, bag.only(())) for budget, scorer in by_budget.items()}
        self._logged = [seen.tokens[start:end].tobytes() for start, end in pairwise(seen.offsets.tolist())]

    @property
    def logged_outputs(self) -> int:
        return self._bag.output_count

    def wrong(self, kind: Kind, name: str, texts: Evidence) -> Iterator[WrongSources]:
        for budget, rule in self._rules.items():
            found = rule.decide(texts)
            yield WrongSources(
                kind=kind,
                name=name,
                budget=budget,
                named=Share.of(found.named),
                flagged=Share.of(found.flagged),
                flagged_without_signatures=Share.of(self._baselines[budget].decide(texts).flagged),
            )

    def right(self, kind: Kind, name: str, texts: Evidence) -> Iterator[RightSources]:
        """Each text came from the seen one at its own position."""
        for budget, rule in self._rules.items():
            is_right = np.zeros(len(texts), np.bool_)
            for text, source in source_ids(rule.decide(texts)).items():
                is_right[text] = self._logged[int(source)] == self._logged[text]
            yield RightSources(kind, name, budget, Share.of(is_right))
