"""Documents as they come in, and as flat arrays of token ids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np

from sigcore.base.arrays import Floats, Ints, Tokens, offsets_of, ranges

__all__ = ["Document"]

_BATCH_DOCUMENTS = 256  # keeps a batch's arrays in the CPU's cache
_BATCH_SIZE = 1 << 20  # characters, for the same reason


class Document(msgspec.Struct, frozen=True, gc=False):
    """One text to judge or to learn from. It needs `text` or `token_ids`.

    Args:
        text: The text itself. The profile must have a tokenizer.
        token_ids: The text as token ids. They win if both are given.
        prompt: What the model was shown, as text or token ids. It is context only, and is never scored or learned.
        entropies: For SWEET, the model's entropy at each token of the text, in nats.
        id: It comes back in the verdict. For a text that is learned from, it is what a later `source` names.

    Example:
        >>> from sigcore import Detector, Profile
        >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
        >>> verdict = detector.detect(Document(token_ids=[5, 6, 7], prompt=[1, 2], id="a1"))
        >>> verdict.id, verdict.baseline.scored
        ('a1', 3)
    """

    text: str | None = None
    token_ids: Sequence[int] | None = None
    prompt: str | Sequence[int] | None = None
    entropies: Sequence[float] | None = None
    id: str | int | None = None


@dataclass(frozen=True)
class Batch:
    """Document i is ``tokens[offsets[i]:offsets[i + 1]]``; its first ``prompt_lengths[i]`` tokens are its prompt."""

    tokens: Tokens
    offsets: Ints
    prompt_lengths: Ints
    entropies: Floats | None = None

    @classmethod
    def of(cls, texts: Sequence[Sequence[int] | Tokens], entropies: Floats | None = None) -> Self:
        """A batch of token sequences without prompts."""
        tokens = np.concatenate([np.empty(0, np.int32), *(np.asarray(text, np.int32) for text in texts)])
        return cls(tokens, offsets_of([len(text) for text in texts]), np.zeros(len(texts), np.int64), entropies)

    def take(self, documents: Ints, longest_prompt: int) -> Self:
        """Some documents, without their entropies, and with only the ends of their prompts."""
        prompt_lengths = np.minimum(self.prompt_lengths[documents], longest_prompt)
        starts = self.offsets[documents] + self.prompt_lengths[documents] - prompt_lengths
        lengths = self.offsets[documents + 1] - starts
        return type(self)(self.tokens[ranges(starts, lengths)], offsets_of(lengths), prompt_lengths)

    def runs(self) -> Iterator[Self]:
        """The same documents in batches of the usual number."""
        for first in range(0, len(self.prompt_lengths), _BATCH_DOCUMENTS):
            offsets = self.offsets[first : first + _BATCH_DOCUMENTS + 1]
            own = slice(offsets[0], offsets[-1])
            prompt_lengths = self.prompt_lengths[first : first + _BATCH_DOCUMENTS]
            entropies = None if self.entropies is None else self.entropies[own]
            yield type(self)(self.tokens[own], offsets - offsets[0], prompt_lengths, entropies)

    @property
    def text_positions(self) -> Ints:
        """Of the tokens that are not of a prompt."""
        starts = self.offsets[:-1] + self.prompt_lengths
        return ranges(starts, self.offsets[1:] - starts)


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
