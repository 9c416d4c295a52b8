"""Next-token entropies from a causal language model, for SWEET."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigcore.base.arrays import Floats, Tokens
from sigcore.errors import ConfigError

_TOKENS_PER_PASS = 2048  # bounds the logits in memory


def load_model(auto_class: str, source: str) -> Any:
    """A transformers model in evaluation mode."""
    try:
        import torch  # noqa: F401
        import transformers
    except ImportError:
        raise ConfigError("a model needs torch: install sigstream with its `model` extra") from None
    try:
        return getattr(transformers, auto_class).from_pretrained(source).eval()
    except (OSError, ValueError) as error:
        raise ConfigError(f"model: cannot load {source}: {error}") from None


class EntropyModel:
    def __init__(self, source: str) -> None:
        self._model = load_model("AutoModelForCausalLM", source)
        self._context = min(getattr(self._model.config, "max_position_embeddings", 1 << 30), _TOKENS_PER_PASS)
        self.vocab_size = int(self._model.get_input_embeddings().num_embeddings)

    def entropies(self, texts: Sequence[Tokens]) -> list[Floats]:
        """For each token, the entropy of the distribution it was drawn from; -inf for a text's first.

        A text longer than the model's context is read in pieces that overlap by half.
        """
        found = [np.full(len(text), -np.inf) for text in texts]
        half = self._context // 2
        pieces = [
            (text[start : start + self._context], found[number][start:], half if start else 1)
            for number, text in enumerate(texts)
            for start in range(0, max(len(text) - half, 1), half)
            if len(text) > 1
        ]
        pieces.sort(key=lambda piece: -len(piece[0]))
        while pieces:
            size = _TOKENS_PER_PASS // len(pieces[0][0])
            together, pieces = pieces[:size], pieces[size:]
            for (tokens, out, first), row in zip(together, self._run([piece[0] for piece in together]), strict=True):
                out[first : len(tokens)] = row[first - 1 : len(tokens) - 1]
        return found

    def _run(self, longest_first: Sequence[Tokens]) -> Floats:
        import torch

        # Padding goes on the right, where a causal model's earlier positions cannot see it.
        ids = np.zeros((len(longest_first), len(longest_first[0])), np.int64)
        for row, tokens in zip(ids, longest_first, strict=True):
            row[: len(tokens)] = tokens
        with torch.inference_mode():
            inputs = torch.from_numpy(ids).to(self._model.device)
            logits = self._model(input_ids=inputs, attention_mask=torch.ones_like(inputs)).logits
            return np.asarray(torch.special.entr(logits.float().softmax(-1)).sum(-1).cpu().numpy(), np.float64)
