"""Running the learner in this process."""

import time
from collections.abc import Iterable, Sequence

from sigcore.bags.bag import Bag
from sigcore.batch import Document, as_document, batches
from sigcore.detector import Detector, engine_of
from sigcore.learning.learner import TESTED_AT_ONCE, Learner
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence


def solve_due(learner: Learner) -> None:
    if (group := learner.due) is not None:
        from sigcore.signatures.milp.solve import learn_signature  # HiGHS is slow to import

        learner.adopt(learn_signature(group, learner.null, learner.goal), time.time())


def feed(learner: Learner, evidence: Evidence, watermarked: Sequence[bool]) -> None:
    """Hand over all texts, solving groups as they fall due."""
    done = 0
    while done < len(evidence):
        rest = range(done, min(done + TESTED_AT_ONCE, len(evidence)))
        origins = [(0, number) for number in rest]
        done += learner.observe(evidence.take(rest), watermarked[done : rest.stop], origins, time.time())
        solve_due(learner)


def conclude(learner: Learner) -> Bag:
    """Learn from the last, part-filled group, and calibrate."""
    learner.finish(time.time())
    if learner.held[0]:
        solve_due(learner)
        learner.finish(time.time())
    return learner.bag


def learn_from_evidence(scorer: Scorer, watermarked: Evidence, natural: Evidence) -> Bag:
    learner = Learner(scorer, "", streaming=False)
    feed(learner, watermarked, [True] * len(watermarked))
    feed(learner, natural, [False] * len(natural))
    return conclude(learner)


def learn(
    detector: Detector,
    watermarked: Iterable[str | Sequence[int] | Document],
    natural: Iterable[str | Sequence[int] | Document],
) -> Bag:
    """A new bag for the detector's profile, with signatures from `watermarked`, calibrated on `natural`.

    Natural is any text that this key did not mark, whoever or whatever wrote it. With too few such texts the bag
    has no calibration, and detectors use the baseline alone.
    """
    scorer = engine_of(detector).scorer
    learner = Learner(scorer, detector.name, streaming=False)
    for label, texts in ((True, watermarked), (False, natural)):
        documents = list(map(as_document, texts))
        for run in batches(documents):
            feed(learner, scorer.usable_evidence(documents[run]), [label] * len(documents[run]))
    return conclude(learner)
