"""What a worker has judged and logged lately under one profile."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from sigcore.hosting import Decisions, Decoys, Rate
from stream.status.samples import SCORE_EDGES, score_bin

_LATEST_FOR_FLAGS = 10_000  # documents
_LATEST_FOR_FAMILIARITY = 500
_INNER_EDGES = np.array(SCORE_EDGES[1:-1])
_BINS = len(SCORE_EDGES) - 1


class _Latest:
    """One value for each of the latest documents."""

    def __init__(self, most: int, kind: type) -> None:
        self._kind = np.dtype(kind)
        self._most_bytes = most * self._kind.itemsize
        self._values = bytearray()

    def add(self, values: np.ndarray) -> None:
        self._values += values.astype(self._kind, copy=False).tobytes()
        del self._values[: -self._most_bytes]

    def copy(self) -> np.ndarray:
        return np.frombuffer(bytes(self._values), self._kind)


def _rate(outcomes: np.ndarray) -> Rate:
    return Rate(int(np.count_nonzero(outcomes)), len(outcomes))


class _Judged(NamedTuple):
    """One entry for each document."""

    sufficient: np.ndarray
    flagged: np.ndarray
    unfamiliar: np.ndarray
    first_score: np.ndarray


class Shares(NamedTuple):
    """Of the latest documents that were long enough to be judged."""

    flagged: Rate
    # Unlike the calibration's texts. A document that is sent again has the same score, and counts once.
    unfamiliar: Rate


class RecentTraffic:
    """For any thread."""

    def __init__(self) -> None:
        self.decoys = Decoys()
        self._lock = threading.Lock()
        self._uncounted: deque[_Judged] = deque()
        self._flagged = _Latest(_LATEST_FOR_FLAGS, np.bool_)
        self._unfamiliar = _Latest(_LATEST_FOR_FAMILIARITY, np.bool_)
        self._first_scores = _Latest(_LATEST_FOR_FAMILIARITY, np.float64)
        self._all_scores = np.zeros(_BINS, np.int64)
        self._start_counting()

    def _start_counting(self) -> None:
        self._documents = 0
        self._flags = 0
        self._outputs = 0
        self._scores = np.zeros(_BINS, np.int64)

    def note(self, decisions: Decisions) -> None:
        """They are counted later with others, which is far quicker for documents that come one at a time."""
        self._uncounted.append(
            _Judged(decisions.ruling.sufficient, decisions.flagged, decisions.unfamiliar, decisions.first_score)
        )

    @contextmanager
    def _counted(self) -> Iterator[None]:
        with self._lock:
            if batches := [self._uncounted.popleft() for _ in range(len(self._uncounted))]:
                self._count(_Judged(*map(np.concatenate, zip(*batches, strict=True))))
            yield

    def _count(self, judged: _Judged) -> None:
        first_scores = judged.first_score[judged.sufficient]
        scores = np.bincount(_INNER_EDGES.searchsorted(first_scores, side="right"), minlength=_BINS)
        self._flagged.add(judged.flagged[judged.sufficient])
        self._unfamiliar.add(judged.unfamiliar[judged.sufficient])
        self._first_scores.add(first_scores)
        self._documents += len(judged.sufficient)
        self._flags += int(np.count_nonzero(judged.flagged))
        self._scores += scores
        self._all_scores += scores

    def note_outputs(self, count: int) -> None:
        with self._lock:
            self._outputs += count

    @property
    def shares(self) -> Shares:
        with self._counted():
            _, distinct = np.unique(self._first_scores.copy(), return_index=True)
            return Shares(_rate(self._flagged.copy()), _rate(self._unfamiliar.copy()[distinct]))

    @property
    def all_scores(self) -> list[int]:
        """How many documents have had a first score in each bin, since the worker started."""
        with self._counted():
            return list(self._all_scores.tolist())

    def take_counts(self) -> dict[str, int]:
        """Those since the last call that are not 0, as a sample names them."""
        with self._counted():
            counts = {"documents": self._documents, "flagged": self._flags, "outputs": self._outputs}
            counts |= {score_bin(number): count for number, count in enumerate(self._scores.tolist())}
            self._start_counting()
        return {name: count for name, count in counts.items() if count}
