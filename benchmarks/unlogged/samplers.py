"""Each toolkit's own code for choosing a marked token. A sampler serves one key, and one batch of answers."""

import sys
from collections.abc import Callable, Sequence
from types import SimpleNamespace

import numpy as np
import torch
import transformers
from torch import Tensor

from benchmarks.peers import Unused, without_start_up
from benchmarks.unlogged.decoding import Sampler, Step

VOCABULARY = 49152
CONTEXT = 4  # tokens, for Gumbel and SynthID-Text
LAYERS = 30
KGW = {"greenlist_ratio": 0.25, "bias": 2.0, "seeding_scheme": "lefthash", "context_width": 1}  # its defaults


def vllm_gumbel():
    """The module. Its neighbours that need a GPU's libraries are left out."""
    if "vllm" not in sys.modules:
        without_start_up("vllm", "vllm.v1.watermarking")
        for name in ("vllm.config.watermarking", "vllm.v1.worker.gpu.sample.gumbel"):
            sys.modules[name] = Unused(name)
    from vllm.v1.watermarking import gumbel

    return gumbel


def layer_keys(key: int) -> list[int]:
    return np.random.default_rng(key).integers(1, 2**31, LAYERS).tolist()


def synthid_processor(key: int):
    config = transformers.SynthIDTextWatermarkingConfig(ngram_len=CONTEXT + 1, keys=layer_keys(key))
    return config.construct_processor(VOCABULARY, "cpu")


def _at_random(logits: Tensor) -> Tensor:
    return torch.multinomial(logits.softmax(-1), 1)[:, 0]


def _unmarked(_: int) -> Sampler:
    return lambda step: _at_random(step.logits)


def _gumbel(key: int) -> Sampler:
    """As vLLM does by default, a context that an answer has had before is left unmarked."""
    module = vllm_gumbel()
    prf = module.PhiloxPRF(key)

    def sample(step: Step) -> Tensor:
        contexts = torch.nn.functional.pad(step.so_far[:, 1:], (CONTEXT, 0), value=-1).unfold(1, CONTEXT, 1)
        is_repeated = (contexts[:, :-1] == contexts[:, -1:]).all(-1).any(-1)
        # It takes the logits for those of the whole vocabulary, so it is handed the candidates' uniforms.
        of_candidates = SimpleNamespace(uniform=lambda context, _: prf.uniform(context, step.candidates))
        watermarker = module.GumbelWatermarker(key, CONTEXT, of_candidates)
        return watermarker.sample(step.logits, contexts[:, -1], _at_random, is_repeated).token_ids

    return sample


def _synthid(key: int) -> Sampler:
    processor = synthid_processor(key)
    keys_of = processor._compute_keys

    def sample(step: Step) -> Tensor:
        processor._compute_keys = lambda context, _: keys_of(context, step.candidates)  # as for Gumbel
        return _at_random(processor(step.so_far, step.logits))

    return sample


def _kgw(key: int) -> Sampler:
    processor = transformers.WatermarkingConfig(hashing_key=key, **KGW).construct_processor(VOCABULARY, "cpu")

    def sample(step: Step) -> Tensor:
        logits = torch.full((len(step.logits), VOCABULARY), -torch.inf).scatter(1, step.candidates, step.logits)
        return _at_random(processor(step.so_far, logits).gather(1, step.candidates))

    return sample


SAMPLERS: dict[str, Callable[[int], Sampler]] = {
    "gumbel": _gumbel,
    "synthid": _synthid,
    "kgw": _kgw,
    "unmarked": _unmarked,
}


def under_keys(mark: str, keys: Sequence[int]) -> Sampler:
    """Each key gets an equal run of the rows."""
    samplers = [SAMPLERS[mark](key) for key in keys]

    def sample(step: Step) -> Tensor:
        runs = zip(*(part.chunk(len(keys)) for part in step), strict=True)
        return torch.cat([own(Step(*run)) for own, run in zip(samplers, runs, strict=True)])

    return sample
