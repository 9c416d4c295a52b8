"""A language model's guess at what was likely at each position. It never sees the key."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sigcore.base.arrays import Floats, Tokens
from sigcore.errors import ConfigError
from sigcore.scoring.causal_model import CausalModel
from sigcore.text.tokenizer import Tokenizer

_LIKELIEST = 20  # tokens at each position. By experiment: more add hardly any recall, and each needs its colour.
_LEAST_AGREEMENT = 0.99  # relatives of a model differ in a few special tokens
_MOST_PADDING = 0.03  # of a vocabulary, which models round up in different ways


class Predictor:
    def __init__(self, source: str, tokenizer: Tokenizer | None, vocab_size: int | None) -> None:
        self._model = CausalModel(source, "predictor")
        own, size = None, vocab_size or (tokenizer.size if tokenizer else self._model.vocab_size)
        with suppress(ConfigError):  # a folder may hold the model alone
            own = Tokenizer(source)
        problem = f"predictor: {source} has another vocabulary than the profile"
        if abs(self._model.vocab_size - size) > _MOST_PADDING * size:
            raise ConfigError(f"{problem}: {self._model.vocab_size} tokens, not {size}")
        if own and own.size > size / 2 and tokenizer and (share := tokenizer.agreement(own)) < _LEAST_AGREEMENT:
            raise ConfigError(f"{problem}: only {share:.0%} of the tokens have the same id")
        self._size = min(size, self._model.vocab_size)

    def _likeliest(self, logits: Any) -> Any:
        import torch

        top = logits[:, : self._size].topk(min(_LIKELIEST, self._size))
        return torch.cat([top.indices.float(), (top.values - logits.logsumexp(-1, keepdim=True)).exp()], -1)

    def predict(self, texts: Sequence[Tokens]) -> tuple[Tokens, Floats]:
        """A row for each token of all texts: the likeliest tokens in its place, and their chances."""
        count = min(_LIKELIEST, self._size)
        rows = np.concatenate(self._model.read(texts, self._likeliest, np.zeros(2 * count)))
        return rows[:, :count].astype(np.int32), np.nan_to_num(rows[:, count:])
