"""Running the learner in this process."""

import time
from collections.abc import Iterable, Sequence, Sized
from itertools import count, islice

from sigcore.bags.bag import Bag
from sigcore.batch import Document, as_document, batches
from sigcore.detector import Detector, engine_of
from sigcore.learning.held import Label
from sigcore.learning.learner import TESTED_AT_ONCE, Learner
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.signature import RecordId
from sigcore.watermarks.evidence import Evidence

_READ_AT_ONCE = 1024  # so that a generator of millions of texts is never all in memory


def solve_due(learner: Learner) -> None:
    if (group := learner.due) is not None:
        from sigcore.milp.solve import learn_signature  # HiGHS is slow to import

        learner.adopt(learn_signature(group, learner.null, learner.goal), time.time())


def feed(learner: Learner, evidence: Evidence, labels: Sequence[Label]) -> None:
    """Hand over all texts, solving groups as they fall due."""
    done = 0
    while done < len(evidence):
        rest = range(done, min(done + TESTED_AT_ONCE, len(evidence)))
        texts = evidence if len(rest) == len(evidence) else evidence.take(rest)
        done += learner.observe(texts, labels[done : rest.stop], time.time())
        solve_due(learner)


def numbered(texts: Sized, watermarked: bool) -> list[Label]:
    """Labels for texts that have no ids and no prompts."""
    return [Label(watermarked, number) for number in range(len(texts))]


def label_of(document: Document, watermarked: bool, fallback_id: RecordId) -> Label:
    prompted = document.prompt is not None and len(document.prompt) > 0
    return Label(watermarked, fallback_id if document.id is None else document.id, prompted)


def conclude(learner: Learner) -> Bag:
    """Learn from the last, part-filled group, and calibrate."""
    learner.finish(time.time())
    if learner.held.watermarked:
        solve_due(learner)
        learner.finish(time.time())
    return learner.bag


def learn(
    detector: Detector,
    watermarked: Iterable[str | Sequence[int] | Document],
    natural: Iterable[str | Sequence[int] | Document],
) -> Bag:
    """Make a new bag for the detector's profile. The detector itself is not changed.

    Args:
        detector: The detector whose profile the bag is for.
        watermarked: Your logged outputs, from which the signatures are learned. Give each as a `Document` with its
            `prompt`, so that nothing that it quotes is learned, and with an `id` for a verdict's `source` to name. A
            text without an id is named by its position, from 0.
        natural: Texts that this key did not mark, whoever or whatever wrote them. With too few of them the bag has
            no calibration, and its signatures name sources but flag nothing.

    Raises:
        DocumentError: One of the texts cannot be used.

    Example:
        >>> import numpy as np
        >>> from sigcore import Profile
        >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
        >>> logged, *natural = np.random.default_rng(0).integers(0, 1000, (201, 200)).tolist()
        >>> detector.use(learn(detector, [Document(token_ids=logged, prompt=[1], id="answer-1")], natural))
        >>> verdict = detector.detect(logged)
        >>> verdict.calibrated, verdict.source.id
        (True, 'answer-1')
    """
    return learn_from_documents(engine_of(detector).scorer, map(as_document, watermarked), map(as_document, natural))


def learn_from_documents(scorer: Scorer, watermarked: Iterable[Document], natural: Iterable[Document]) -> Bag:
    learner = Learner(scorer, "", streaming=False)
    for marked, texts in ((True, iter(watermarked)), (False, iter(natural))):
        positions = count()
        while documents := list(islice(texts, _READ_AT_ONCE)):
            for run in batches(documents):
                labels = [label_of(document, marked, next(positions)) for document in documents[run]]
                feed(learner, scorer.usable_evidence(documents[run], logged=marked), labels)
    return conclude(learner)
