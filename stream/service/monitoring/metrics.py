"""A worker's own problems and figures as Prometheus metrics."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate

from prometheus_client import CollectorRegistry, Gauge
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from sigcore.hosting import expected_false_flags
from stream.service.monitoring.figures import ProfileFigures
from stream.service.monitoring.recent import RecentTraffic
from stream.status.answers import Problem
from stream.status.samples import SCORE_EDGES

_SCORE_BUCKETS = {f"{edge:.1f}": edge for edge in range(-3, 12)} | {"+Inf": math.inf}


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


class _FirstScores(Collector):
    """Made from the counts by bin at each scrape, so that a document costs nothing more."""

    def __init__(self, recent: Mapping[str, RecentTraffic]) -> None:
        self._recent = recent

    def collect(self) -> Iterator[HistogramMetricFamily]:
        meaning = "The first test's scores of the documents that were long enough to be judged"
        histogram = HistogramMetricFamily("sigstream_first_score", meaning, labels=["profile"])
        for name, own in self._recent.items():
            below = dict(zip((*SCORE_EDGES[1:-1], math.inf), accumulate(own.all_scores), strict=True))
            histogram.add_metric([name], [(le, below[edge]) for le, edge in _SCORE_BUCKETS.items()], sum_value=None)
        yield histogram


class StatusMetrics:
    def __init__(self, registry: CollectorRegistry, recent: Mapping[str, RecentTraffic]) -> None:
        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"sigstream_{name}", meaning, ("profile", *labels), registry=registry)

        self._problem = gauge("problem", "1 while this worker has that problem, and 0 after it has ended", "code")
        self._decoy_fpr = gauge("decoy_fpr", "Share of recent documents flagged under decoy keys", "bound")
        self._spread = gauge("decoy_fpr_spread", "The range of that share for nine keys in ten", "decoy")
        self._flags = gauge("recent_flags", "Flags among the last 10,000 documents")
        self._false_flags = gauge("expected_false_flags", "How many of those are expected to be false")
        self._mark = gauge("mark_strength", "The score that the latest logged outputs would have at 200 tokens")
        registry.register(_FirstScores(recent))
        self._raised: set[tuple[str, str]] = set()

    def show(self, problems: Iterable[Problem], profiles: Mapping[str, ProfileFigures]) -> None:
        raised = {(own.profile or "", own.code) for own in problems}
        for labels in self._raised | raised:
            self._problem.labels(*labels).set(labels in raised)
        self._raised = raised
        for name, figures in profiles.items():
            rate = figures.decoy_fpr
            flagged = figures.shares.flagged
            false_flags = expected_false_flags(rate.estimate, flagged.trials, flagged.hits) if rate else math.nan
            self._decoy_fpr.labels(name, "estimate").set(rate.estimate if rate else math.nan)
            self._decoy_fpr.labels(name, "lower").set(rate.lower if rate else 0)
            self._decoy_fpr.labels(name, "upper").set(rate.upper if rate else 1)
            self._spread.labels(name, "lowest").set(_or_nan(rate.lowest if rate else None))
            self._spread.labels(name, "highest").set(_or_nan(rate.highest if rate else None))
            self._flags.labels(name).set(flagged.hits)
            self._false_flags.labels(name).set(false_flags)
            self._mark.labels(name).set(_or_nan(figures.mark))
