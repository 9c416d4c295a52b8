"""A causal language model that reads texts of any length in batches, on a GPU if there is one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sigcore.base.arrays import Floats, Tokens
from sigcore.errors import ConfigError

_TOKENS_PER_PASS = 2048  # bounds the logits in memory


def load_model(auto_class: str, source: str, setting: str = "model") -> Any:
    """A transformers model in evaluation mode."""
    try:
        import torch  # noqa: F401
        import transformers
    except ImportError:
        raise ConfigError(f"a {setting} needs torch: install sigstream with its `model` extra") from None
    transformers.utils.logging.disable_progress_bar()
    try:
        return getattr(transformers, auto_class).from_pretrained(source).eval()
    except (OSError, ValueError, RuntimeError) as error:
        raise ConfigError(f"{setting}: cannot load {source}: {error}") from None


class CausalModel:
    def __init__(self, source: str, setting: str) -> None:
        model = load_model("AutoModelForCausalLM", source, setting)
        import torch

        self._model = model.to("cuda") if torch.cuda.is_available() else model.float()
        self._context = min(getattr(model.config, "max_position_embeddings", 1 << 30), _TOKENS_PER_PASS)
        self.vocab_size = int(model.get_input_embeddings().num_embeddings)

    def read(self, texts: Sequence[Tokens], summary: Callable[[Any], Any], blank: Floats) -> list[Floats]:
        """For each token a row: the `summary` of the logits that predict it, or `blank` for a text's first.

        A text longer than the model's context is read in pieces that overlap by half.
        """
        found = [np.tile(blank, (len(text), 1)) for text in texts]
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
            for (tokens, out, first), logits in zip(together, self._run([piece[0] for piece in together]), strict=True):
                out[first : len(tokens)] = summary(logits[first - 1 : len(tokens) - 1].float()).cpu().numpy()
        return found

    def _run(self, longest_first: Sequence[Tokens]) -> Any:
        import torch

        # Padding goes on the right, where a causal model's earlier positions cannot see it.
        ids = np.zeros((len(longest_first), len(longest_first[0])), np.int64)
        for row, tokens in zip(ids, longest_first, strict=True):
            row[: len(tokens)] = np.where(tokens < self.vocab_size, tokens, 0)
        with torch.inference_mode():
            inputs = torch.from_numpy(ids).to(self._model.device)
            return self._model(input_ids=inputs, attention_mask=torch.ones_like(inputs), use_cache=False).logits
