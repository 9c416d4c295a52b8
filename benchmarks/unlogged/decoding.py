"""A chat model that answers a batch of questions, one token at a time, on a CPU."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
import transformers
from torch import Tensor

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
LIKELIEST = 20  # tokens, among which each is chosen

_ATTENTION = "into_a_cache_of_its_own"
_DROPPING_BELOW = 0.8  # rows that have ended are dropped once the others are no more than this share


class Step(NamedTuple):
    """What a sampler sees. Each tensor has a row for each answer."""

    so_far: Tensor  # the prompt's last token, and then the answer
    candidates: Tensor
    logits: Tensor  # of the candidates, after the temperature


Sampler = Callable[[Step], Tensor]  # gives each row's place among its candidates


class Written(NamedTuple):
    """A row for each answer, and a column for each position, also past its end."""

    tokens: Tensor
    lengths: Tensor
    candidates: Tensor
    chances: Tensor  # of the candidates, without the watermark


class _Memory:
    """The keys and values so far. The library's own caches copy them at each step, which halves the speed on a CPU."""

    def __init__(self, config: Any, is_text: Tensor) -> None:
        rows, positions = is_text.shape
        shape = (rows, config.num_key_value_heads, positions, config.head_dim)
        self._layers = [(torch.zeros(shape), torch.zeros(shape)) for _ in range(config.num_hidden_layers)]
        self._is_text = is_text  # and not padding
        self.filled = 0

    def keep(self, rows: Tensor) -> None:
        self._layers = [(keys[rows], values[rows]) for keys, values in self._layers]
        self._is_text = self._is_text[rows]

    def attend(self, layer: Any, query: Tensor, key: Tensor, value: Tensor, *_: Any, **__: Any) -> tuple[Tensor, None]:
        rows, heads, new, width = query.shape
        end = self.filled + new
        keys, values = (own[:, :, :end] for own in self._layers[layer.layer_idx])
        keys[:, :, self.filled :] = key
        values[:, :, self.filled :] = value
        ahead = torch.arange(end) - torch.arange(self.filled, end)[:, None]
        visible = (self._is_text[:, None, None, :end] & (ahead < 0)) | (ahead == 0)
        sharing = heads // keys.shape[1]  # the queries of these heads go in one product
        attended = torch.nn.functional.scaled_dot_product_attention(
            query.reshape(rows, -1, sharing * new, width), keys, values, visible.repeat(1, 1, sharing, 1)
        )
        return attended.reshape(query.shape).transpose(1, 2), None


class ChatModel:
    def __init__(self) -> None:
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL, padding_side="left")
        transformers.AttentionInterface.register(_ATTENTION, lambda *given, **_: self._memory.attend(*given))
        self._model = transformers.AutoModelForCausalLM.from_pretrained(
            MODEL, dtype=torch.float32, attn_implementation=_ATTENTION
        )

    def prompts(self, questions: Sequence[str]) -> Any:
        chats = [[{"role": "user", "content": question}] for question in questions]
        return self.tokenizer.apply_chat_template(
            chats, add_generation_prompt=True, padding=True, return_tensors="pt", return_dict=True
        )

    def _logits(self, tokens: Tensor, positions: Tensor) -> Tensor:
        found = self._model(input_ids=tokens, position_ids=positions, use_cache=False, logits_to_keep=1)
        self._memory.filled += tokens.shape[1]
        return found.logits[:, -1]

    @torch.inference_mode()
    def answer(self, questions: Sequence[str], temperature: float, sample: Sampler, longest: int) -> Written:
        prompts = self.prompts(questions)
        count = len(questions)
        is_text = torch.nn.functional.pad(prompts.attention_mask.bool(), (0, longest), value=True)
        self._memory = _Memory(self._model.config, is_text)
        positions = (prompts.attention_mask.cumsum(1) - 1).clamp(min=0)
        logits = self._logits(prompts.input_ids, positions)

        so_far = prompts.input_ids[:, -1:]
        lengths = torch.full((count,), longest)
        candidates = torch.arange(LIKELIEST).repeat(count, longest, 1)
        tempered = torch.zeros(count, longest, LIKELIEST)
        rows = torch.arange(count)  # that the model still works on
        for at in range(longest):
            tempered[rows, at], candidates[rows, at] = (logits / temperature).topk(LIKELIEST)
            chosen = candidates[:, at].gather(1, sample(Step(so_far, candidates[:, at], tempered[:, at]))[:, None])
            so_far = torch.cat([so_far, chosen], 1)
            lengths[(chosen[:, 0] == self.tokenizer.eos_token_id) & (lengths == longest)] = at
            going_on = lengths[rows] == longest
            if not going_on.any():
                break
            if going_on.float().mean() <= _DROPPING_BELOW:
                self._memory.keep(going_on)
                rows = rows[going_on]
            logits = self._logits(chosen[rows], positions[rows, -1:] + 1 + at)
        return Written(so_far[:, 1:], lengths, candidates, tempered.softmax(-1))
