"""From documents to verdicts."""

import logging
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Literal

import numpy as np

from sigcore.bag import Bag
from sigcore.batch import Document
from sigcore.decision import STAGES, Decisions, Rule
from sigcore.errors import DocumentError
from sigcore.profile import Profile
from sigcore.scorer import DEFAULT_CACHE_MIB, DEFAULT_MAX_TOKENS, Scorer
from sigcore.verdict import Baseline, Filtered, Span, Verdict

log = logging.getLogger(__name__)

OUTCOMES: tuple[Literal["insufficient_evidence"], Literal["not_detected"], Literal["watermarked"]] = (
    "insufficient_evidence",
    "not_detected",
    "watermarked",
)
_BATCH_DOCUMENTS = 256  # keeps a batch's arrays in the CPU's cache
_BATCH_SIZE = 1 << 20


def as_document(document: str | Sequence[int] | Document) -> Document:
    if isinstance(document, Document):
        return document
    return Document(text=document) if isinstance(document, str) else Document(token_ids=document)


def batches(documents: Sequence[Document]) -> Iterator[slice]:
    """Runs of documents that are scored together: many short ones or few long ones."""
    start = size = 0
    for number, document in enumerate(documents):
        size += len(document.text or "") if document.token_ids is None else 4 * len(document.token_ids)
        if size >= _BATCH_SIZE or number + 1 - start == _BATCH_DOCUMENTS or number + 1 == len(documents):
            yield slice(start, number + 1)
            start, size = number + 1, 0


class Detector:
    """Judges documents for one profile. The same document and bag give the same verdict in any batch or process.

    >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
    >>> verdict = detector.detect(range(100))
    >>> verdict.verdict, verdict.baseline.scored
    ('not_detected', 99)
    """

    def __init__(
        self,
        profile: Profile,
        bag: Bag | None = None,
        *,
        name: str = "default",
        cache_mib: float = DEFAULT_CACHE_MIB,
        max_tokens: int = DEFAULT_MAX_TOKENS,
    ) -> None:
        self.profile = profile
        self.name = name
        self._scorer = Scorer(profile, cache_mib, max_tokens)
        self.use(bag)
        if profile.decision.mode == "paper":
            log.warning("profile %s is in paper mode, which has no control of the false-positive rate (FPR)", name)

    @property
    def bag(self) -> Bag | None:
        return self._rule.bag

    def use(self, bag: Bag | None) -> None:
        """Swap the bag in one step. Raises BagError, and keeps the old one, if it belongs to another watermark."""
        if bag is not None:
            bag.binding.check(self._scorer)
        self._rule = rule_for(self._scorer, bag)

    def detect(self, document: str | Sequence[int] | Document) -> Verdict:
        """Judge a text, a list of token ids, or a Document. Raises DocumentError if it cannot be used."""
        (result,) = self.detect_many([document])
        if isinstance(result, DocumentError):
            raise result
        return result

    def detect_many(self, documents: Sequence[str | Sequence[int] | Document]) -> list[Verdict | DocumentError]:
        """Far faster than one at a time. A document that cannot be used has its error in its place."""
        whole = list(map(as_document, documents))
        return [result for run in batches(whole) for result in judge(self, whole[run])[0]]


def scorer_of(detector: Detector) -> Scorer:
    return detector._scorer


def rule_of(detector: Detector) -> Rule:
    return detector._rule


def rule_for(scorer: Scorer, bag: Bag | None) -> Rule:
    return Rule(scorer.profile, scorer.scheme.null, scorer.scheme.keying.context, bag)


def judge(detector: Detector, documents: Sequence[Document]) -> tuple[list[Verdict | DocumentError], Decisions]:
    """One batch: its results, and the arrays behind them for those who monitor."""
    scorer, rule = scorer_of(detector), rule_of(detector)
    evidence, errors = scorer.evidence(documents)
    found = rule.decide(evidence)

    columns = [found.z.tolist(), scorer.scheme.null.p_value(found.total, found.scored).tolist()]
    columns.append(found.scored.astype(np.int64).tolist())
    if scorer.scheme.has_colours:
        baselines = map(Baseline, *columns, found.total.astype(np.int64).tolist())
    else:
        baselines = map(Baseline, *columns, repeat(None), (found.total / np.maximum(found.scored, 1)).tolist())
    name, calibrated, note, version = detector.name, rule.calibrated, rule.note, rule.bag.version if rule.bag else 0
    verdicts = [
        Verdict(
            None, name, OUTCOMES[outcome], outcome == 2, STAGES[stage], baseline, None,
            score, threshold, calibrated, version, {}, note,
        )
        for outcome, stage, baseline, score, threshold in zip(
            (found.sufficient.astype(np.int64) + found.flagged).tolist(),
            found.stage.tolist(),
            baselines,
            found.score.tolist(),
            found.threshold.tolist(),
            strict=True,
        )
    ]  # fmt: skip
    for text in np.flatnonzero(found.signature >= 0).tolist():
        signature = found.signatures[found.signature[text]]
        verdicts[text].filtered = Filtered(float(found.filtered_z[text]), int(found.kept[text]), signature)
    for text, window in found.windows.items():
        verdicts[text].span = span = Span(window.z, window.start, window.end)
        source = documents[text]
        if scorer.tokenizer and source.text is not None and source.token_ids is None:
            span.char_start, span.char_end = scorer.tokenizer.characters(source.text, window.start, window.end)
    results: list[Verdict | DocumentError] = list(verdicts)
    for text, error in errors.items():
        results[text] = error
    return results, found
