"""Watermarked texts as the learner gets them: with what their prompts say about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.base.arrays import Bools, Ints
from sigcore.batch import Document
from sigcore.learning.labels import Label
from sigcore.learning.learner import Learner
from sigcore.learning.offline import conclude, feed, label_of, numbered
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence


@dataclass(frozen=True)
class Logged:
    """Scored once, to be learned from many times. Each text's id is its position."""

    evidence: Evidence
    prompted: Bools

    @classmethod
    def of(cls, scorer: Scorer, documents: Sequence[Document]) -> Self:
        prompted = [label_of(document, True, 0).prompted for document in documents]
        return cls(scorer.usable_evidence(documents, logged=True), np.array(prompted, np.bool_))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(Evidence.join([part.evidence for part in parts]), np.concatenate([part.prompted for part in parts]))

    def __len__(self) -> int:
        return len(self.evidence)

    def take(self, texts: Sequence[int] | Ints, longest: int | None = None) -> Self:
        return type(self)(self.evidence.take(texts, longest), self.prompted[np.asarray(texts, np.int64)])

    def feed_to(self, learner: Learner) -> None:
        feed(learner, self.evidence, [Label(True, n, prompted) for n, prompted in enumerate(self.prompted.tolist())])

    def learned(self, scorer: Scorer, natural: Evidence) -> Bag:
        learner = Learner(scorer, "", streaming=False)
        self.feed_to(learner)
        feed(learner, natural, numbered(natural, False))
        return conclude(learner)
