"""Watermarked texts as the learner gets them: with what their prompts say about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sigcore.bags.bag import Bag
from sigcore.base.arrays import Ints
from sigcore.batch import Document
from sigcore.learning.labels import Label
from sigcore.learning.learner import Learner
from sigcore.learning.offline import conclude, feed, label_of, numbered, with_gaps
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence


@dataclass(frozen=True)
class Logged:
    """Scored once, to be learned from many times. Each text's id is its position."""

    evidence: Evidence
    labels: Sequence[Label]

    @classmethod
    def of(cls, scorer: Scorer, documents: Sequence[Document]) -> Self:
        evidence = scorer.usable_evidence(documents, logged=True)
        labels = [label_of(document, True, 0) for document in documents]
        return cls(evidence, with_gaps(labels, documents, evidence, scorer))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(Evidence.join([part.evidence for part in parts]), [label for part in parts for label in part.labels])

    def __len__(self) -> int:
        return len(self.evidence)

    def take(self, texts: Sequence[int] | Ints, longest: int | None = None) -> Self:
        return type(self)(self.evidence.take(texts, longest), [self.labels[text] for text in texts])

    def feed_to(self, learner: Learner) -> None:
        feed(learner, self.evidence, [label._replace(id=number) for number, label in enumerate(self.labels)])

    def learned(self, scorer: Scorer, natural: Evidence) -> Bag:
        learner = Learner(scorer, "", streaming=False)
        self.feed_to(learner)
        feed(learner, natural, numbered(natural, False))
        return conclude(learner)
