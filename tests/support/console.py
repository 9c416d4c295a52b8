"""Made-up figures for the console: a status, and a history in a real archive."""

import math
import random
from collections import Counter

import msgspec

from sigcore.hosting import Event
from stream.archive import journal, trends
from stream.status.answers import DecoyFpr, Estimate, ProfileStatus, Status, WorkerStatus
from stream.status.samples import SCORE_EDGES, Figures, Sample, score_bin

MINUTE, HOUR, DAY = 60, 3600, 86400
HEALTHY = ProfileStatus(
    budget=0.01,
    recent_documents=5000,
    recent_flags=640,
    expected_false_flags=36.6,
    decoy_fpr=DecoyFpr(0.0084, 0.0061, 0.011, 4800, 0.0032, 0.015),
    live_fpr=Estimate(0.007, 0.0028, 0.014, 1000),
    mark=6.42,
    bag_outputs=41_200,
    bag_signatures=38,
    bag_fill=0.41,
)


def status(now, problems=(), **profiles):
    workers = [WorkerStatus("worker-1", ["detector", "learner"], now - 3)]
    return Status(list(problems), profiles or {"default": HEALTHY}, workers, now)


def _figures(time, age, has_mark, chance):
    documents = round(40 + 15 * math.sin(2 * math.pi * time / DAY) + chance.gauss(0, 3))
    scores = [chance.gauss(6 if chance.random() < 0.12 else 0, 1) for _ in range(documents)]
    counts = Counter(score_bin(sum(edge <= score for edge in SCORE_EDGES[1:-1])) for score in scores)
    counts.update(documents=documents, flagged=sum(score > 2.4 for score in scores), outputs=20)
    rate, outputs = chance.gauss(0.008, 0.0004), 41_200 - age // 90
    levels = {"budget": 0.01, "decoy_fpr": rate, "decoy_fpr_lower": 0.7 * rate, "decoy_fpr_upper": 1.35 * rate}
    levels |= {"mark": chance.gauss(6.4 * has_mark, 0.15), "bag_fill": outputs / 100_000}
    return Figures(dict(counts), levels | {"bag_outputs": outputs, "bag_signatures": outputs // 1080})


def add_history(sql, profile, now, ages, unmarked_for=0):
    """A sample for each of `ages`, in seconds before `now`."""
    chance = random.Random(0)
    samples = [
        Sample(f"run of {profile}", number, now - age, {profile: _figures(now - age, age, age >= unmarked_for, chance)})
        for number, age in enumerate(sorted(ages, reverse=True))
    ]
    trends.add_samples(sql, samples)


def add_event(sql, kind, profile, time, reason, signature=None):
    event = Event(event=kind, profile=profile, time=time, bag=1, reason=reason, signature=signature)
    journal.store_events(sql, [journal.checked_event(msgspec.json.encode(event))])
