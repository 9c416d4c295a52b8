"""Running the learner in this process."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence, Sized
from functools import partial
from itertools import count, islice

from sigcore.bags.bag import Bag
from sigcore.batch import Document, as_document, batches
from sigcore.detector import Detector, engine_of
from sigcore.errors import SolverError
from sigcore.learning.labels import Label
from sigcore.learning.learner import Learner, Taken
from sigcore.log.ids import RecordId
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence

log = logging.getLogger(__name__)

_READ_AT_ONCE = 1024  # so that a generator of millions of texts is never all in memory


def solve_due(learner: Learner) -> None:
    """A group whose solve fails stays in the bag, for whichever learner has it next."""
    for task in learner.solves.due(time.time()):
        from sigcore.milp.solve import learn_signature  # HiGHS is slow to import

        try:
            signature = learn_signature(task.outputs, learner.scorer.scheme.null, task.goal)
        except SolverError as error:
            learner.solves.fail(task, str(error), time.time())
        else:
            learner.adopt(task, signature, time.time())
            if learner.is_streaming:
                learner.commit(time.time())


def feed(learner: Learner, evidence: Evidence, labels: Sequence[Label]) -> Taken:
    """Hand over all texts. Each group is solved as it falls due, before the next text is tested."""
    return learner.observe(evidence, labels, time.time(), after_change=partial(solve_due, learner))


def numbered(texts: Sized, watermarked: bool) -> list[Label]:
    """Labels for texts that have no ids and no prompts."""
    return [Label(watermarked, number) for number in range(len(texts))]


def label_of(document: Document, watermarked: bool, fallback_id: RecordId) -> Label:
    prompted = document.prompt is not None and len(document.prompt) > 0
    return Label(watermarked, fallback_id if document.id is None else document.id, prompted)


def with_gaps(
    labels: Iterable[Label], documents: Iterable[Document], evidence: Evidence, scorer: Scorer
) -> list[Label]:
    """The same labels, which now tell the outputs whose prompts are partial."""
    marked = []
    for label, document, length in zip(labels, documents, evidence.lengths.tolist(), strict=True):
        gap = scorer.prompt_gaps.of(document, length) if label.watermarked else None
        marked.append(label._replace(gap=gap) if gap else label)
    return marked


def conclude(learner: Learner) -> Bag:
    """Learn from the last, part-filled group, and calibrate."""
    learner.close_group("the input ended", time.time())
    solve_due(learner)
    keeper = learner.keeper_at(time.time())
    keeper.calibrate("the input ended", only_if_outdated=not keeper.natural.fresh)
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
            text without an id is named by its position, from 0. One that comes twice under one id is logged once.
        natural: Texts that this key did not mark, whoever or whatever wrote them. With too few of them the bag has
            no calibration, and it names sources but its signatures flag nothing. The bag keeps the latest of them.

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
        # Erasing an output by its position must not take a natural text too.
        positions: Iterator[RecordId] = count() if marked else (f"natural-{position}" for position in count())
        while documents := list(islice(texts, _READ_AT_ONCE)):
            for run in batches(documents):
                labels = [label_of(document, marked, next(positions)) for document in documents[run]]
                evidence = scorer.usable_evidence(documents[run], logged=marked)
                feed(learner, evidence, with_gaps(labels, documents[run], evidence, scorer))
    bag = conclude(learner)
    for event in learner.events:
        if event.event == "solve_failed":
            log.warning("signature %s was not learned: %s", event.signature, event.reason)
    return bag
