"""A signature: the n-grams that a solve chose. Their tokens are dropped before a text is tested again."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import msgspec

from sigcore.base.arrays import Tokens
from sigcore.storage.blob import Blob

STATUSES = ("optimal", "within_gap", "time_limit")  # from the best down


class SolveReport(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """How a signature was learned."""

    texts: int
    objective: int  # texts that meet the program's condition
    bound: int  # no choice of n-grams makes more texts meet it
    status: str
    seconds: float
    expected_gain: float = 0.0  # its expected contribution: what it adds to the z-score of a fresh text like its own

    @property
    def gap(self) -> float:
        return (self.bound - self.objective) / max(self.bound, 1)

    @classmethod
    def summed(cls, reports: Sequence[Self]) -> Self:
        """Of solves that had no text in common."""
        texts = sum(report.texts for report in reports)
        statuses = {report.status for report in reports}
        return cls(
            texts=texts,
            objective=sum(report.objective for report in reports),
            bound=sum(report.bound for report in reports),
            status=next((status for status in reversed(STATUSES) if status in statuses), reports[-1].status),
            seconds=round(sum(report.seconds for report in reports), 3),
            expected_gain=sum(report.expected_gain * report.texts for report in reports) / max(texts, 1),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Signature(ABC):
    """It goes by the id of its group."""

    report: SolveReport
    created: float = 0.0  # when it was solved

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    @abstractmethod
    def blob(self) -> Blob: ...

    @property
    @abstractmethod
    def order(self) -> int:
        """Tokens per n-gram."""

    @property
    @abstractmethod
    def ngram_count(self) -> int:
        """How many n-grams it drops."""

    @abstractmethod
    def examples(self) -> Tokens:
        """The n-grams that it holds as token ids, one to a row."""
