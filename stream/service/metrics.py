"""The Prometheus metrics. Every label value comes from the configuration or from a fixed list, never from a record."""

import math
import time
from collections import Counter as Tally
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from sigcore import Verdict
from sigcore.hosting import (
    EVENT_KINDS,
    GAPS,
    MONITORS,
    OUTCOMES,
    REMOVED_OUTPUTS,
    STAGES,
    Engine,
    Event,
    Label,
    Learner,
)
from stream.backend.disks import Space
from stream.backend.interface import Inbox
from stream.health import Health
from stream.records.reader import SKIPPED_AS

LATENCIES = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600)
_SOLVE_TIMES = (0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 600)


class Metrics:
    """Counters start at 0 for every label, so that the first event shows as an increase."""

    def __init__(self, health: Health) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._gauge("build_info", "Always 1", "version").labels(version("sigstream")).set(1)
        self._gauge("ready", "1 while /readyz answers 200").set_function(lambda: not health.not_ready())
        self._verdicts = self._counter("verdicts", "Verdicts confirmed by the broker", "profile", "verdict", "stage")
        self._predicted = self._counter(
            "predictor_documents", "Documents that the predictor was asked about", "profile"
        )
        self._dead_letters = self._counter("dead_letters", "Records that could not be used", "topic")
        self._skipped = self._counter("skipped", "What was passed over, as it is no new output", "topic", "reason")
        self._events = self._counter("events", "Events by kind", "profile", "event")
        self._drift = self._counter("drift_events", "Drift by what was watched", "profile", "monitor", "direction")
        self._latency = Histogram(
            "sigstream_latency_seconds", "From a document's Kafka timestamp to its confirmed verdict",
            buckets=LATENCIES, registry=self.registry,
        )  # fmt: skip
        self._solve_time = Histogram(
            "sigstream_solve_seconds", "Time per solve", ["profile"], buckets=_SOLVE_TIMES, registry=self.registry
        )
        self._lag = self._gauge("lag_records", "Records waiting in this worker's partitions; NaN if unknown", "topic")
        self._lost = self._counter(
            "records_lost", "Records deleted before they were read; 1 if their number is unknown", "topic"
        )
        self._compacted = self._gauge(
            "signatures_topic_compacted", "1 if it is, 0 if not, NaN if the broker does not tell"
        )
        self.signatures_compacted(None)
        self._profiles: list[str] = []
        self._of_bag = {
            name: self._gauge(name, meaning, "profile")
            for name, meaning in {
                "fpr_budget": "The configured false-positive budget",
                "bag_version": "The bag in force",
                "bag_signatures": "Active signatures in the bag",
                "bag_unused_signatures": "Active signatures that flag nothing until the bag is calibrated again",
                "bag_ngrams": "N-grams that the bag drops",
                "bag_fill_ratio": "The bag's share of capacity, or of max_signatures if larger; at 1, outputs leave",
                "bag_outputs": "Logged outputs that the bag can name",
                "bag_oldest_output_age_seconds": "How long ago the oldest of them was learned; NaN without one",
                "bag_gate": "The support that a match with a logged output needs to name a source",
                "bag_muted_outputs": "Logged outputs in the bag that a natural text was found to copy",
                "bag_learned_timestamp_seconds": "When the newest signature was learned; NaN without one",
                "bag_refused": "1 while the newest bag on the topic is corrupt, too new, or for another watermark",
                "bag_missing": "1 while this worker has a bag that the signatures topic has lost",
                "calibrated": "1 when verdicts are calibrated",
                "signatures_suspended": "1 while signatures are off because the live FPR passed the budget",
            }.items()
        }
        self._log_behind = self._gauge("log_behind", "1 while verdicts say that the log is far behind", "profile")
        self._archive_up = self._gauge(
            "archive_up", "0 while this worker cannot use the archive; NaN if it has no need"
        )
        self._archive_up.set(math.nan)
        self._archive_lag = self._gauge(
            "archive_lag_records", "Records that wait for the archive; NaN if unknown", "topic"
        )
        self._unarchived = self._counter("archive_lost_verdicts", "Verdicts that will never reach the archive")
        self._amendments = self._counter("amendments", "Verdicts that were replaced after a late log", "profile")
        self._storage_used = self._gauge("storage_used_bytes", "What this worker's copy of the bag takes on its disk")
        self._storage_free = self._gauge("storage_free_bytes", "What is free on that disk")
        self._signatures_read = self._gauge(
            "signatures_read_bytes", "What this worker has read of the signatures topic since it started"
        )
        for gauge in (self._storage_used, self._storage_free):
            gauge.set(math.nan)
        self._removed = self._counter("outputs_removed_for_room", "Logged outputs that left a full bag", "profile")
        self._learner_active = self._gauge("learner_active", "1 on the learner that owns the labelled topic", "profile")
        self._labelled = self._counter("labelled", "Labelled texts tested", "profile", "label")
        self._unprompted = self._counter(
            "labelled_without_prompt", "Watermarked labelled texts with no prompt", "profile"
        )
        self._partly_prompted = self._counter(
            "labelled_partial_prompt", "Logged outputs whose prompt is incomplete", "profile", "reason"
        )
        self._fpr = self._gauge("live_fpr", "Share of the last 2,000 natural texts flagged", "profile", "bound")
        self._wrong_sources = self._gauge(
            "live_wrong_sources", "Share of the last 2,000 natural texts given a source", "profile", "bound"
        )
        self._recall = self._gauge(
            "live_recall", "Share of the last 2,000 watermarked texts flagged, unseen", "profile", "decision", "bound"
        )
        self._mean_z = self._gauge("watermarked_mean_z", "Mean baseline score of recent watermarked texts", "profile")
        self._texts = self._gauge("learner_texts", "Labelled texts accounted for, across restarts", "profile", "label")
        self._held = self._gauge(
            "learner_held_texts", "Outputs that wait to be solved, or texts kept to calibrate", "profile", "label"
        )
        self._gap = self._gauge("solve_gap", "(bound - objective) / bound of the newest signature", "profile")

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"sigstream_{name}", meaning, labels, registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"sigstream_{name}", meaning, labels, registry=self.registry)

    def declare(self, profiles: Iterable[str], topics: Iterable[str], detecting: bool, learning: bool) -> None:
        for topic in topics:
            self._dead_letters.labels(topic)
            self._lost.labels(topic)
            for reason in (*SKIPPED_AS, "repeat"):
                self._skipped.labels(topic, reason)
        self._profiles = list(profiles)
        for name in self._profiles:
            for kind in EVENT_KINDS:
                self._events.labels(name, kind)
            for labels in product(MONITORS, ("up", "down")):
                self._drift.labels(name, *labels)
            for labels in product(OUTCOMES, STAGES) if detecting else ():
                self._verdicts.labels(name, *labels)
            if detecting:
                self._predicted.labels(name)
            if learning:
                self._solve_time.labels(name)
                self._learner_active.labels(name)
                self._removed.labels(name)
                self._amendments.labels(name)
                self.labelled(name, [])

    def verdicts(self, verdicts: Sequence[Verdict], latencies: Iterable[float] = ()) -> None:
        for labels, count in Tally((v.profile, v.verdict, v.stage) for v in verdicts).items():
            self._verdicts.labels(*labels).inc(count)
            self._predicted.labels(labels[0]).inc(count * (labels[2] == "predictor"))
        for latency in latencies:
            self._latency.observe(latency)

    def dead_letter(self, topic: str) -> None:
        self._dead_letters.labels(topic).inc()

    def skipped(self, topic: str, reason: str, count: int = 1) -> None:
        self._skipped.labels(topic, reason).inc(count)

    def lag(self, inbox: Inbox) -> None:
        for topic in inbox.topics:
            self._lag.labels(topic).set_function(partial(inbox.lag, topic))

    def log_behind(self, profile: str, is_behind: bool) -> None:
        self._log_behind.labels(profile).set(is_behind)

    def archive_up(self, is_up: bool) -> None:
        self._archive_up.set(is_up)

    def archive_lag(self, inbox: Inbox) -> None:
        for topic in inbox.topics:
            self._archive_lag.labels(topic).set_function(partial(inbox.lag, topic))

    def unarchived(self, verdicts: int) -> None:
        self._unarchived.inc(verdicts)

    def amendment(self, profile: str) -> None:
        self._amendments.labels(profile).inc()

    def signatures_compacted(self, compacted: bool | None) -> None:
        self._compacted.set(math.nan if compacted is None else compacted)

    def event(self, event: Event) -> None:
        for profile in self._profiles if event.profile == "*" else [event.profile]:
            self._events.labels(profile, event.event).inc()
        if event.event == "records_lost":
            self._lost.labels(event.figures["topic"]).inc(max(float(event.figures.get("records", 0)), 1))
        elif event.event == "drift":
            self._drift.labels(event.profile, event.figures["monitor"], event.figures["direction"]).inc()
        elif event.event == "learned":
            self._solve_time.labels(event.profile).observe(float(event.figures["seconds"]))
        elif REMOVED_OUTPUTS in event.figures:
            self._removed.labels(event.profile).inc(float(event.figures[REMOVED_OUTPUTS]))

    def storage(self, space: Space) -> None:
        self._storage_used.set(space.used)
        self._storage_free.set(space.free)

    def signatures_read(self, read: Callable[[], int]) -> None:
        self._signatures_read.set_function(read)

    def bag(self, detector: Engine, refused: bool, missing: bool) -> None:
        bag = detector.bag
        groups = bag.groups if bag else ()
        signatures = bag.signatures if bag else ()
        active = [group.signature for group in bag.active if group.signature] if bag else []
        oldest = min((group.created for group in groups if group.output_count), default=math.nan)
        self._of_bag["bag_oldest_output_age_seconds"].labels(detector.name).set_function(lambda: time.time() - oldest)
        for name, value in {
            "fpr_budget": detector.profile.decision.fpr_budget,
            "bag_version": bag.version if bag else 0,
            "bag_signatures": len(active),
            "bag_unused_signatures": sum(not group.vouched for group in bag.active) if bag and bag.calibration else 0,
            "bag_ngrams": sum(signature.ngram_count for signature in active),
            "bag_fill_ratio": bag.fill(detector.profile) if bag else 0,
            "bag_outputs": bag.output_count if bag else 0,
            "bag_gate": detector.rule.thresholds.gate,
            "bag_muted_outputs": bag.muted_outputs if bag else 0,
            "bag_learned_timestamp_seconds": max((signature.created for signature in signatures), default=math.nan),
            "bag_refused": refused,
            "bag_missing": missing,
            "calibrated": detector.rule.calibrated,
            "signatures_suspended": bool(bag and bag.correction and bag.correction.suspended),
        }.items():
            self._of_bag[name].labels(detector.name).set(float(value))

    def labelled(self, profile: str, labels: Sequence[Label]) -> None:
        outputs = [label for label in labels if label.watermarked]
        self._labelled.labels(profile, "watermarked").inc(len(outputs))
        self._labelled.labels(profile, "natural").inc(len(labels) - len(outputs))
        self._unprompted.labels(profile).inc(sum(not label.prompted for label in outputs))
        for gap in GAPS:
            self._partly_prompted.labels(profile, gap).inc(sum(label.gap == gap for label in outputs))

    def learner(self, learner: Learner) -> None:
        name, card = learner.name, learner.scorecard
        self._learner_active.labels(name).set(1)
        for gauge, labels, rate in (
            (self._fpr, (), card.fpr),
            (self._wrong_sources, (), card.wrong_sources),
            (self._recall, ("bag",), card.recall),
            (self._recall, ("baseline",), card.baseline_recall),
        ):
            estimate = rate.value if rate.trials else math.nan
            for bound, value in {"estimate": estimate, "lower": rate.lower(), "upper": rate.upper()}.items():
                gauge.labels(name, *labels, bound).set(value)
        self._mean_z.labels(name).set(card.mean_z if card.watermarked >= 20 else math.nan)
        counts = zip(("watermarked", "natural"), (card.watermarked, card.natural), learner.held, strict=True)
        for label, total, held in counts:
            self._texts.labels(name, label).set(total)
            self._held.labels(name, label).set(held)
        self._gap.labels(name).set(learner.bag.signatures[-1].report.gap if learner.bag.signatures else math.nan)

    def learner_stands_by(self, profiles: Iterable[str]) -> None:
        for name in profiles:
            self._learner_active.labels(name).set(0)
        for gauge in (self._fpr, self._wrong_sources, self._recall, self._mean_z, self._texts, self._held, self._gap):
            gauge.clear()
