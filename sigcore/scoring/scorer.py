"""Documents to evidence, for one profile."""

import struct
import threading
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sigcore.base.arrays import Floats, Hashes, Tokens, offsets_of
from sigcore.batch import Batch, Document
from sigcore.errors import DocumentError
from sigcore.profile import BagSettings, DecisionSettings, Profile
from sigcore.scoring.entropy import EntropyModel
from sigcore.scoring.predictor import Predictor
from sigcore.text.tokenizer import Tokenizer
from sigcore.watermarks.evidence import Evidence
from sigcore.watermarks.schemes import build_scheme

DEFAULT_CACHE_MIB = 1024
DEFAULT_MAX_TOKENS = 2_000_000

_NO_TOKENS = np.empty(0, np.int32)


class Scorer:
    """Tokenizes, checks and scores. Safe to share between threads."""

    def __init__(
        self, profile: Profile, cache_mib: float = DEFAULT_CACHE_MIB, max_tokens: int = DEFAULT_MAX_TOKENS
    ) -> None:
        self.profile = profile
        source = profile.tokenizer or profile.model
        self.tokenizer = Tokenizer(source) if source else None
        self.watermark = profile.watermark(self.tokenizer)
        self.scheme = build_scheme(self.watermark, int(cache_mib * 2**20))
        self._model = EntropyModel(profile.model) if profile.model else None
        self._vocab_size = min(self.watermark.vocab_size or 2**31, self._model.vocab_size if self._model else 2**31)
        predictor = profile.decision.predictor
        self.predictor = Predictor(predictor, self.tokenizer, self.watermark.vocab_size) if predictor else None
        self._max_tokens = max_tokens
        self._lock = threading.Lock()

    def with_settings(self, decision: DecisionSettings, bag: BagSettings) -> "Scorer":
        """The same watermark and caches under other settings."""
        twin = copy(self)
        twin.profile = replace(self.profile, decision=decision, bag=bag)
        return twin

    def evidence(
        self, documents: Sequence[Document], logged: bool = False
    ) -> tuple[Evidence, dict[int, DocumentError]]:
        """Evidence with one text per document, and the errors by position. A failed document's text is empty.

        For texts that will be learned from, `logged` also marks the n-grams that they quote from their prompts.
        """
        batch, errors = self.batch(documents)
        evidence = self.evidence_in(batch)
        if logged and batch.prompt_lengths.any():
            evidence = replace(evidence, quoted=batch.quoted(self.profile.order))
        return evidence, errors

    def batch(self, documents: Sequence[Document]) -> tuple[Batch, dict[int, DocumentError]]:
        errors: dict[int, DocumentError] = {}
        with self._lock:
            return self._plain_batch(documents) or self._batch(documents, errors), errors

    def evidence_in(self, batch: Batch) -> Evidence:
        with self._lock:
            return self.scheme.evidence(batch)

    def rivals(self, batch: Batch, tokens: Tokens) -> tuple[Floats, Hashes]:
        with self._lock:
            return self.scheme.rivals(batch, tokens)

    def usable_evidence(self, documents: Sequence[Document], logged: bool = False) -> Evidence:
        """Like `evidence`, but raises the first error."""
        evidence, errors = self.evidence(documents, logged)
        for error in errors.values():
            raise error
        return evidence

    def _plain_batch(self, documents: Sequence[Document]) -> Batch | None:
        """The usual case, nothing but sound text, without any work per document."""
        texts = [d.text for d in documents if d.text is not None and d.token_ids is None and not d.prompt]
        if self.tokenizer is None or len(texts) < len(documents):
            return None
        tokens, offsets = self.tokenizer.encode(texts)
        lengths, entropies = np.diff(offsets), None
        if tokens.max(initial=0) >= self._vocab_size or lengths.max(initial=0) > self._max_tokens:
            return None
        if self.scheme.needs_entropies:
            given = [() if d.entropies is None else d.entropies for d in documents]
            if list(map(len, given)) != lengths.tolist():
                return None
            entropies = np.frombuffer(b"".join(struct.pack(f"{len(values)}d", *values) for values in given))
        return Batch(tokens, offsets, np.zeros(len(texts), np.int64), entropies)

    def _batch(self, documents: Sequence[Document], errors: dict[int, DocumentError]) -> Batch:
        sources = [part for d in documents for part in (d.prompt, d.text if d.token_ids is None else d.token_ids)]
        encoded = iter(self._encode([source for source in sources if isinstance(source, str)]))
        parts = [next(encoded, source) if isinstance(source, str) else source for source in sources]
        texts: list[Tokens] = []
        entropies: list[Floats | None] = []
        prompt_lengths = np.zeros(len(documents), np.int64)
        for number, document in enumerate(documents):
            try:
                given = parts[2 * number]
                prompt = _NO_TOKENS if given is None else self._checked(given, "prompt")
                text = self._checked(parts[2 * number + 1], "text")
                entropies.append(self._entropies(document, len(prompt), len(text)))
            except DocumentError as error:
                errors[number] = error
                prompt = text = _NO_TOKENS
                entropies.append(np.empty(0))
            prompt_lengths[number] = len(prompt)
            texts.append(np.concatenate([prompt, text]) if len(prompt) else text)
        return Batch(
            np.concatenate([_NO_TOKENS, *texts]),
            offsets_of([len(text) for text in texts]),
            prompt_lengths,
            self._completed(entropies, texts) if self.scheme.needs_entropies else None,
        )

    def _encode(self, texts: list[str]) -> list[Tokens]:
        if self.tokenizer is None or not texts:
            return []
        tokens, offsets = self.tokenizer.encode(texts)
        bounds = offsets.tolist()
        return [tokens[start:end] for start, end in pairwise(bounds)]

    def _checked(self, source: str | Sequence[int] | Tokens | None, name: str) -> Tokens:
        if source is None:
            raise DocumentError("needs `text` or `token_ids`")
        if isinstance(source, str):
            raise DocumentError(f"`{name}` is text, but the profile has no `tokenizer`: set one, or send token_ids")
        if len(source) > self._max_tokens:
            raise DocumentError(f"{name} has {len(source)} tokens, more than max_tokens = {self._max_tokens}")
        ids = np.asarray(source)
        if ids.ndim != 1 or (len(ids) and ids.dtype.kind not in "iu"):
            raise DocumentError(f"token ids must be a flat list of integers from 0 to vocab_size = {self._vocab_size}")
        if len(ids) and (ids.min() < 0 or ids.max() >= self._vocab_size):
            wrong = ids[(ids < 0) | (ids >= self._vocab_size)][0]
            raise DocumentError(
                f"token id {wrong} in {name} is outside the vocabulary (vocab_size = {self._vocab_size})"
            )
        return ids.astype(np.int32, copy=False)

    def _entropies(self, document: Document, prompt_length: int, length: int) -> Floats | None:
        if not self.scheme.needs_entropies or not length:
            return np.zeros(prompt_length + length) if self.scheme.needs_entropies else None
        if document.entropies is None:
            if self._model is None:
                raise DocumentError("sweet needs `entropies` in the record, or a `model` in the profile")
            return None
        if len(document.entropies) != length:
            raise DocumentError(f"`entropies` has {len(document.entropies)} values for {length} tokens")
        given = np.fromiter(document.entropies, np.float64, length)
        return np.concatenate([np.zeros(prompt_length), given]) if prompt_length else given

    def _completed(self, entropies: list[Floats | None], texts: list[Tokens]) -> Floats:
        wanted = [text for text, given in zip(texts, entropies, strict=True) if given is None]
        computed = iter(self._model.entropies(wanted) if self._model else ())
        return np.concatenate([np.empty(0), *(next(computed) if given is None else given for given in entropies)])
