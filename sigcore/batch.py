"""Documents as they come in, and as flat arrays of token ids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np

from sigcore.arrays import Floats, Ints, Tokens, offsets_of


class Document(msgspec.Struct, frozen=True, gc=False):
    """One text to judge.

    `token_ids` stand in for `text` and win if both are given. `prompt`, as text or token ids, is context only and
    is never scored. `entropies` are for SWEET: one per token of the text, in nats.
    """

    text: str | None = None
    token_ids: Sequence[int] | None = None
    prompt: str | Sequence[int] | None = None
    entropies: Sequence[float] | None = None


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
