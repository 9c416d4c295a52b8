"""Documents to checked token ids, laid end to end."""

import struct
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sigcore.base.arrays import Floats, Ints, Tokens, offsets_of
from sigcore.batch import Batch, Document
from sigcore.errors import DocumentError
from sigcore.scoring.entropy import EntropyModel
from sigcore.scoring.text_work import TextWork
from sigcore.text.tokenizer import Tokenizer
from sigcore.watermarks.schemes import Scheme

_NO_TOKENS = np.empty(0, np.int32)


class _Sound(NamedTuple):
    """Token ids that were checked together with the rest of their batch."""

    tokens: Tokens


class Batcher:
    def __init__(
        self, tokenizer: Tokenizer | None, scheme: Scheme, model: EntropyModel | None, max_tokens: int
    ) -> None:
        self.tokenizer, self.scheme, self._model, self._max_tokens = tokenizer, scheme, model, max_tokens
        self._vocab_size = min(scheme.watermark.vocab_size or 2**31, model.vocab_size if model else 2**31)
        self._decoder_start = scheme.watermark.decoder_start_token_id

    def batch(self, documents: Sequence[Document], work: TextWork) -> tuple[Batch, dict[int, DocumentError]]:
        """A document that cannot be used has its error under its position, and no tokens."""
        errors: dict[int, DocumentError] = {}
        return self._plain_batch(documents, work) or self._batch(documents, work, errors), errors

    def _plain_batch(self, documents: Sequence[Document], work: TextWork) -> Batch | None:
        """The usual case, nothing but sound text, without any work per document."""
        texts = [d.text for d in documents if d.text is not None and d.token_ids is None and not d.prompt]
        if self.tokenizer is None or len(texts) < len(documents) or self._decoder_start is not None:
            return None
        tokens, offsets = work.encode(self.tokenizer, texts)
        if not self._are_sound(tokens, offsets):
            return None
        entropies = None
        if self.scheme.needs_entropies:
            given = [() if d.entropies is None else d.entropies for d in documents]
            if list(map(len, given)) != np.diff(offsets).tolist():
                return None
            entropies = np.frombuffer(b"".join(struct.pack(f"{len(values)}d", *values) for values in given))
        return Batch(tokens, offsets, np.zeros(len(texts), np.int64), entropies)

    def _batch(self, documents: Sequence[Document], work: TextWork, errors: dict[int, DocumentError]) -> Batch:
        sources = [part for d in documents for part in (d.prompt, d.text if d.token_ids is None else d.token_ids)]
        encoded = iter(self._encode([source for source in sources if isinstance(source, str)], work))
        parts = [next(encoded, source) if isinstance(source, str) else source for source in sources]
        texts: list[Tokens] = []
        entropies: list[Floats | None] = []
        prompt_lengths = np.zeros(len(documents), np.int64)
        for number, document in enumerate(documents):
            try:
                given = parts[2 * number]
                prompt = _NO_TOKENS if given is None else self._checked(given, "prompt")
                text = self._checked(parts[2 * number + 1], "text")
                if self._decoder_start is not None:
                    prompt = np.append(prompt, np.int32(self._decoder_start))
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

    def _are_sound(self, tokens: Tokens, offsets: Ints) -> bool:
        """For a tokenizer's ids, which are never negative."""
        return bool(tokens.max(initial=0) < self._vocab_size and np.diff(offsets).max(initial=0) <= self._max_tokens)

    def _encode(self, texts: list[str], work: TextWork) -> Iterable[Tokens | _Sound]:
        if self.tokenizer is None or not texts:
            return []
        tokens, offsets = work.encode(self.tokenizer, texts)
        parts = [tokens[start:end] for start, end in pairwise(offsets.tolist())]
        return map(_Sound, parts) if self._are_sound(tokens, offsets) else parts

    def _checked(self, source: str | Sequence[int] | Tokens | _Sound | None, name: str) -> Tokens:
        if isinstance(source, _Sound):
            return source.tokens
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
