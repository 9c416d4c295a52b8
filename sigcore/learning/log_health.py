"""What the learner knows of the health of its log: the mark, the prompts, and whether outputs still come."""

import zlib
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from sigcore.batch import Document
from sigcore.learning.arrivals import Arrivals
from sigcore.learning.labels import Label
from sigcore.learning.mark import DRAW_MEMORY, FEWEST_DRAWS, Findings, LostMark, MarkWatch
from sigcore.learning.other_marks import LARGEST_SAMPLE, OtherMarks
from sigcore.learning.recent_draws import Readings, RecentDraws
from sigcore.scoring.partial_prompts import GAPS, Gap
from sigcore.scoring.scorer import Scorer
from sigcore.stats.nulls import Null
from sigcore.watermarks.evidence import Evidence

_HOUR = 3600.0
_DAY = 24 * _HOUR
_HANDOVER_SECONDS = 600.0
_LONGEST_MISSED = 7 * _DAY

_FADING = 0.995  # what an output's prompt still weighs after one more
_FEWEST_FOR_A_SHARE = 19.0  # the weight of 20 outputs
_SMALLEST_SHARE = 1e-3
_WORTH_SAMPLING = 2 * FEWEST_DRAWS
_SAMPLE_MEMORY = 10_000  # scorings
_SAMPLED_TOKENS = 400
_SAMPLED_CHARACTERS = 1600


@dataclass(frozen=True)
class LogHealth:
    """At one moment. It never changes, so any thread may read it."""

    mark: float | None = None  # in the last 50 to 100 outputs, as the z-score of 200 tokens
    lost_mark: LostMark | None = None
    gap_shares: tuple[tuple[Gap, float], ...] = ()
    first_output: float = 0.0
    last_output: float = 0.0
    overdue_at: float | None = None

    @property
    def partial_prompts(self) -> dict[Gap, float]:
        """Their share of the last few hundred outputs, by reason."""
        return dict(self.gap_shares)

    def stopped_since(self, now: float) -> float | None:
        """The time of the last output, if they used to come as a stream and have stopped for unusually long."""
        return self.last_output if self.overdue_at is not None and now > self.overdue_at else None

    def has_moved(self, others: Mapping[str, "LogHealth"], now: float) -> bool:
        """Whether outputs now go to another profile instead, as after a rotation, so that this log is not missed."""
        going_on = {name: log for name, log in others.items() if log.last_output > self.last_output + _HANDOVER_SECONDS}
        if self.lost_mark and self.lost_mark.other_profile in going_on:
            return True
        successors_begin = max(self.first_output + _HOUR, self.last_output - _DAY)
        has_successor = any(log.first_output > successors_begin for log in going_on.values())
        return has_successor or (bool(going_on) and now - self.last_output > _LONGEST_MISSED)


class GapShares(msgspec.Struct):
    outputs: float = 0.0  # each older one weighs a little less
    by_gap: dict[str, float] = {}

    def add(self, gaps: Sequence[Gap | None]) -> None:
        kept = _FADING ** len(gaps)
        self.outputs = kept * self.outputs + (1 - kept) / (1 - _FADING)
        self.by_gap = {gap: kept * weight for gap, weight in self.by_gap.items()}
        for age, gap in enumerate(reversed(gaps)) if any(gaps) else ():
            if gap:
                self.by_gap[gap] = self.by_gap.get(gap, 0.0) + _FADING**age

    @property
    def shares(self) -> tuple[tuple[Gap, float], ...]:
        if not self.by_gap or self.outputs < _FEWEST_FOR_A_SHARE:
            return ()
        shares = ((gap, min(self.by_gap.get(gap, 0.0) / self.outputs, 1.0)) for gap in GAPS)
        return tuple((gap, share) for gap, share in shares if share >= _SMALLEST_SHARE)


class LogState(msgspec.Struct):
    """The part of a checkpoint that is about the log."""

    mark: MarkWatch = msgspec.field(default_factory=MarkWatch)
    other_marks: OtherMarks | None = None  # from the first doubt of the mark until the next sign of it
    gaps: GapShares = msgspec.field(default_factory=GapShares)
    arrivals: Arrivals = msgspec.field(default_factory=Arrivals)
    newest: float = 0.0  # when the newest output was made


class LogWatch:
    def __init__(self, null: Null, state: LogState) -> None:
        self.state = state
        self._null = null
        self._draws = RecentDraws(DRAW_MEMORY)
        self._sampled_draws: RecentDraws | None = None
        self._worth_sampling: deque[Label] = deque(maxlen=LARGEST_SAMPLE)
        self.health = self._health()

    def add(self, evidence: Evidence, texts: Sequence[int], labels: Sequence[Label], now: float) -> None:
        """These texts are new outputs."""
        state = self.state
        if not (texts := [text for text in texts if self._is_current(labels[text], now)]):
            return
        outputs = [labels[text] for text in texts]
        logged_at = np.minimum(np.array([label.logged_at for label in outputs], np.float64), now)
        readings = self._draws.read(evidence, np.array(texts, np.int64), self._null)
        state.arrivals.add(logged_at)
        state.gaps.add([label.gap for label in outputs])
        self._follow_doubt(outputs, readings, state.mark.add(readings, logged_at))
        self.health = self._health()

    def _is_current(self, label: Label, now: float) -> bool:
        """An old log that is sent beside the present one says nothing of what the generator does now."""
        if label.made_at is None:
            return True
        made_at = min(label.made_at, now)
        self.state.newest = max(self.state.newest, made_at)
        return made_at > self.state.newest - _DAY

    def _follow_doubt(self, outputs: Sequence[Label], readings: Readings, findings: Findings) -> None:
        state = self.state
        doubted = findings.doubted.nonzero()[0]
        if len(shown := findings.shown.nonzero()[0]):
            state.other_marks = None
            self._worth_sampling.clear()
            doubted = doubted[doubted > shown[-1]]
        if len(doubted):
            state.other_marks = state.other_marks or OtherMarks()
            state.other_marks.count(len(doubted))
            telling = doubted[readings.fresh_draws[doubted] >= _WORTH_SAMPLING]
            self._worth_sampling.extend(outputs[output] for output in telling[-LARGEST_SAMPLE:])

    @property
    def wants_sample(self) -> bool:
        return bool(self._worth_sampling)

    def look_for_other_marks(self, documents: Mapping[Label, Document], others: Mapping[str, Scorer]) -> None:
        """Score a few of the latest outputs under other profiles. `documents` are those that were just added."""
        outputs = [documents[label] for label in self._worth_sampling if label in documents]
        self._worth_sampling.clear()
        if marks := self.state.other_marks:
            named = marks.named
            self._try_suspects(marks, outputs, others)
            if named and not marks.named:  # the key may have been swapped again
                self._try_suspects(marks, outputs, others)
            self.health = self._health()

    def _try_suspects(self, marks: OtherMarks, outputs: Sequence[Document], others: Mapping[str, Scorer]) -> None:
        suspects = marks.suspects(others)
        if suspects and (count := marks.grant(len(outputs), len(suspects))):
            marks.add({name: self._read(outputs[-count:], name, others[name]) for name in suspects}, count)

    def _read(self, sample: Sequence[Document], name: str, scorer: Scorer) -> Readings:
        """A document that the profile cannot score is empty, and so says nothing."""
        self._sampled_draws = self._sampled_draws or RecentDraws(_SAMPLE_MEMORY)
        evidence, _ = scorer.evidence([_beginning(document) for document in sample])
        return self._sampled_draws.read(evidence, np.arange(len(sample)), scorer.scheme.null, zlib.crc32(name.encode()))

    def _health(self) -> LogHealth:
        state = self.state
        lost = state.mark.lost(state.other_marks.named if state.other_marks else None)
        arrivals = state.arrivals
        return LogHealth(
            state.mark.strength, lost, state.gaps.shares, arrivals.first, arrivals.last, arrivals.overdue_at
        )


def _beginning(document: Document) -> Document:
    """Enough to show a mark, at a bounded cost."""
    if document.token_ids is not None:
        entropies = None if document.entropies is None else document.entropies[:_SAMPLED_TOKENS]
        return Document(token_ids=document.token_ids[:_SAMPLED_TOKENS], entropies=entropies)
    if document.entropies is not None:  # they belong to the whole text
        return Document(document.text, entropies=document.entropies)
    return Document((document.text or "")[:_SAMPLED_CHARACTERS])
