"""Next-token entropies from a causal language model, for SWEET."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigcore.base.arrays import Floats, Tokens
from sigcore.scoring.causal_model import CausalModel


def _entropy(logits: Any) -> Any:
    chances = logits.softmax(-1)
    return -chances.xlogy(chances).sum(-1, keepdim=True)


class EntropyModel:
    def __init__(self, source: str) -> None:
        self._model = CausalModel(source, "model")
        self.vocab_size = self._model.vocab_size

    def entropies(self, texts: Sequence[Tokens]) -> list[Floats]:
        """For each token, the entropy of the distribution it was drawn from; -inf for a text's first."""
        return [rows[:, 0] for rows in self._model.read(texts, _entropy, np.array([-np.inf]))]
