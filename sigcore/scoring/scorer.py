"""Documents to evidence, for one profile."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Ints, Tokens
from sigcore.batch import Batch, Document
from sigcore.errors import BagError, DocumentError
from sigcore.profile import BagSettings, DecisionSettings, Profile
from sigcore.scoring.answers import Answer, Answers
from sigcore.scoring.batching import Batcher
from sigcore.scoring.echoes import Pieces, echoes_of, quoted_in
from sigcore.scoring.entropy import EntropyModel
from sigcore.scoring.long_prompts import LongPrompts
from sigcore.scoring.partial_prompts import PromptGaps
from sigcore.scoring.predictor import Predictor
from sigcore.scoring.text_work import TextWork
from sigcore.text.edits import Edit
from sigcore.text.reading import Reading
from sigcore.text.spelling import Spelling
from sigcore.text.tokenizer import Tokenizer
from sigcore.watermarks.evidence import Evidence
from sigcore.watermarks.schemes import build_scheme

DEFAULT_CACHE_MIB = 1024
DEFAULT_MAX_TOKENS = 2_000_000


class AsRead(NamedTuple):
    """How what is scored differs from the document as it came."""

    answer: Answer
    reading: Reading | None = None  # of the answer's text, if something was undone in it


class Scored(NamedTuple):
    evidence: Evidence  # of the texts as read, one per document. A failed document's text is empty.
    batch: Batch  # the same texts with their prompts
    errors: dict[int, DocumentError]
    as_read: dict[int, AsRead]


class Scorer:
    """Reads, tokenizes, checks and scores. Safe to share between threads."""

    def __init__(
        self,
        profile: Profile,
        cache_mib: float = DEFAULT_CACHE_MIB,
        max_tokens: int = DEFAULT_MAX_TOKENS,
        load_tokenizer: Callable[[str], Tokenizer] = Tokenizer,
    ) -> None:
        self.profile = profile
        source = profile.tokenizer or profile.model
        self.tokenizer = load_tokenizer(source) if source else None
        self.watermark = profile.watermark(self.tokenizer)
        self.scheme = build_scheme(self.watermark, int(cache_mib * 2**20))
        predictor = profile.decision.predictor
        self.predictor = Predictor(predictor, self.tokenizer, self.watermark.vocab_size) if predictor else None
        model = EntropyModel(profile.model) if profile.model else None
        self._batcher = Batcher(self.tokenizer, self.scheme, model, max_tokens)
        self._answers = Answers(self.tokenizer, self.watermark.decoder_start_token_id)
        self._long_prompts = LongPrompts(self.tokenizer, self.watermark.vocab_size)
        self.prompt_gaps = PromptGaps(self.tokenizer)

    @property
    def spelling(self) -> Spelling | None:
        return self.tokenizer.spelling if self.tokenizer else None

    def with_settings(self, decision: DecisionSettings, bag: BagSettings) -> "Scorer":
        """The same watermark and caches under other settings."""
        twin = copy(self)
        twin.profile = replace(self.profile, decision=decision, bag=bag)
        return twin

    def score(self, documents: Sequence[Document], logged: bool = False, work: TextWork | None = None) -> Scored:
        """For texts that will be learned from, `logged` also marks the n-grams that must not be."""
        work = work or TextWork()
        pieces: Pieces = {}
        if logged and not (self.profile.model and self.scheme.needs_entropies):  # a model reads whole prompts
            documents, pieces = self._without_long_prompts(documents)
        read, as_read = self._read(documents, logged, work)
        batch, errors = self._batcher.batch(read, work)
        evidence = self.scheme.evidence(batch)
        if logged and batch.prompt_lengths.any():
            quoted = quoted_in(batch, self.profile.order, pieces)
            evidence = replace(evidence, quoted=quoted, echoes=echoes_of(batch, self.spelling, pieces))
        if (padding := self._answers.padding(evidence.tokens, evidence.offsets)) is not None:
            quoted = padding if evidence.quoted is None else padding | evidence.quoted
            evidence = replace(
                evidence, draws=evidence.draws * ~padding, unique=evidence.unique & ~padding, quoted=quoted
            )
        return Scored(evidence, batch, errors, as_read)

    def _without_long_prompts(self, documents: Sequence[Document]) -> tuple[list[Document], Pieces]:
        shorter = list(documents)
        pieces = {}
        order = self.profile.order
        undo_changes = self._undoes_changes
        for number, document in enumerate(documents):
            if found := self._long_prompts.shortened(document, order, undo_changes):
                shorter[number], pieces[number] = found
        return shorter, pieces

    @property
    def _undoes_changes(self) -> bool:
        return self.profile.decision.undo_changes and self.profile.decision.mode != "paper"

    def as_given(
        self, documents: Sequence[Document], work: TextWork | None = None
    ) -> tuple[Evidence, dict[int, DocumentError]]:
        """What the toolkit's own detector would see."""
        batch, errors = self._batcher.batch(documents, work or TextWork())
        return self.scheme.evidence(batch), errors

    def evidence(
        self, documents: Sequence[Document], logged: bool = False
    ) -> tuple[Evidence, dict[int, DocumentError]]:
        scored = self.score(documents, logged)
        return scored.evidence, scored.errors

    def usable_evidence(self, documents: Sequence[Document], logged: bool = False) -> Evidence:
        """Like `evidence`, but raises the first error."""
        evidence, errors = self.evidence(documents, logged)
        for error in errors.values():
            raise error
        return evidence

    def rescore(self, tokens: Tokens, offsets: Ints, drawn: Bools, quoted: Bools) -> Evidence:
        """Texts that were scored before, without their prompts. `drawn` says which tokens had evidence then."""
        if tokens.min(initial=0) < 0 or tokens.max(initial=0) >= (self.watermark.vocab_size or 2**31):
            raise BagError("the bag holds a text with a token that is outside the vocabulary")
        start = self.watermark.decoder_start_token_id
        entropies = np.where(drawn, np.inf, -np.inf)
        batch = Batch(tokens, offsets, np.zeros(len(offsets) - 1, np.int64), entropies)
        if start is not None:
            batch = Batch(
                tokens=np.insert(tokens, offsets[:-1], start),
                offsets=offsets + np.arange(len(offsets)),
                prompt_lengths=batch.prompt_lengths + 1,
                entropies=np.insert(entropies, offsets[:-1], 0),
            )
        evidence = Evidence.join([self.scheme.evidence(run) for run in batch.runs()])
        return replace(evidence, draws=evidence.draws * drawn, unique=evidence.unique & drawn, quoted=quoted)

    def _read(
        self, documents: Sequence[Document], logged: bool, work: TextWork
    ) -> tuple[list[Document], dict[int, AsRead]]:
        read, as_read = list(documents), {}
        has_decoder = self.watermark.decoder_start_token_id is not None
        for number, document in enumerate(documents):
            if has_decoder or document.prompt is not None or (document.token_ids is not None and document.text):
                answer = self._answers.of(document)
                if answer.document is not document:
                    read[number], as_read[number] = answer.document, AsRead(answer)
        if self.tokenizer is None or not self._undoes_changes:
            return read, as_read
        # Entropies that came with a text belong to its tokens as they were.
        given = self.scheme.needs_entropies
        texts = [d.text or "" if d.token_ids is None and not (given and d.entropies is not None) else "" for d in read]
        for number, reading in work.read(self.tokenizer, texts).items():
            answer, prompt = (
                as_read[number].answer if number in as_read else Answer(read[number], 0),
                read[number].prompt,
            )
            if (
                isinstance(prompt, str)
                and not answer.skipped
                and (echoed := self._answers.echoed_characters(reading.text, prompt))
            ):
                reading = reading.edited([Edit(0, echoed, "")])
            read[number], as_read[number] = (
                msgspec.structs.replace(read[number], text=reading.text),
                AsRead(answer, reading),
            )
        if logged:  # an output may quote its prompt in either form
            prompts = [document.prompt if isinstance(document.prompt, str) else "" for document in read]
            for number, reading in work.read(self.tokenizer, prompts).items():
                read[number] = msgspec.structs.replace(read[number], prompt=f"{reading.text}\n{prompts[number]}")
        return read, as_read
