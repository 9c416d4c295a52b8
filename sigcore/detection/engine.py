"""One profile at work: its scorer, its bag and its rule."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigcore.bags.bag import Bag
from sigcore.bags.binding import Binding
from sigcore.base.arrays import Tokens
from sigcore.batch import Document
from sigcore.detection.decisions import Decisions
from sigcore.detection.rule import Rule
from sigcore.detection.verdicts import verdicts_of
from sigcore.detection.warm_up import load_kernels
from sigcore.errors import DocumentError
from sigcore.profile import Profile
from sigcore.scoring.scorer import DEFAULT_CACHE_MIB, DEFAULT_MAX_TOKENS, Scorer
from sigcore.verdict import Verdict

log = logging.getLogger(__name__)


class Judgement(NamedTuple):
    results: list[Verdict | DocumentError]
    decisions: Decisions  # the arrays behind the results, for those who monitor


class Engine:
    """What `Detector` wraps for a library's user, and what a service holds directly."""

    def __init__(
        self,
        profile: Profile,
        bag: Bag | None = None,
        *,
        name: str = "default",
        cache_mib: float = DEFAULT_CACHE_MIB,
        max_tokens: int = DEFAULT_MAX_TOKENS,
    ) -> None:
        self.profile, self.name = profile, name
        self.scorer = Scorer(profile, cache_mib, max_tokens)
        self.tokenizer, self.watermark = self.scorer.tokenizer, self.scorer.watermark
        self.use(bag)
        if profile.decision.mode == "paper":
            log.warning("profile %s is in paper mode, which has no control of the false-positive rate (FPR)", name)

    @property
    def bag(self) -> Bag | None:
        return self.rule.bag

    def check(self, binding: Binding) -> None:
        """Raises BagError unless the binding is to this watermark."""
        binding.check(self.scorer)

    def use(self, bag: Bag | None) -> None:
        if bag is not None:
            self.check(bag.binding)
        self.rule = Rule(self.scorer, bag)

    def warm_up(self) -> None:
        """Load the fast tokenizer and the kernels now, and not under the first document."""
        if self.tokenizer:
            self.tokenizer.speed_up()
        self.judge([Document(token_ids=[0, 1] * 40, entropies=[9.0] * 80), Document(text="warm")])
        load_kernels(self.scorer)

    def judge(self, documents: Sequence[Document]) -> Judgement:
        """One batch, under one bag even if another thread swaps it meanwhile."""
        rule = self.rule
        batch, errors = self.scorer.batch(documents)
        evidence = self.scorer.evidence_in(batch)
        found = rule.decide(evidence, batch)
        verdicts = verdicts_of(found, rule, self.scorer.scheme, self.name)
        for verdict, document in zip(verdicts, documents, strict=True):
            verdict.id = document.id
        offsets = evidence.offsets.tolist()
        for text in {*found.windows, *np.flatnonzero(found.source >= 0).tolist()}:
            self._locate(documents[text], verdicts[text], evidence.tokens[offsets[text] : offsets[text + 1]])
        results: list[Verdict | DocumentError] = list(verdicts)
        for text, error in errors.items():
            results[text] = error
        return Judgement(results, found)

    def _locate(self, document: Document, verdict: Verdict, tokens: Tokens) -> None:
        """Give the verdict's stretches in characters too, if the document came as text."""
        if self.tokenizer and document.text is not None and document.token_ids is None:
            for found in (verdict.span, verdict.source):
                if found is not None:
                    found.char_start, found.char_end = self.tokenizer.characters(
                        document.text, tokens, found.start, found.end
                    )
