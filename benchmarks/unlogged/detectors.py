"""The toolkits' own detectors. Each gives every text a margin, and flags it at 0 or more."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
import transformers
from scipy import special

from benchmarks.unlogged.answers import Answer
from benchmarks.unlogged.decoding import MODEL
from benchmarks.unlogged.samplers import CONTEXT, KGW, LAYERS, synthid_processor, vllm_gumbel

BUDGET = 0.01
_Z = -special.ndtri(BUDGET)
_TRAINING_STEPS = 200
_TRAINED_AT_ONCE = 2000  # tokens
_DECAY = 1e-4
_SIMULATIONS = 20_000

Texts = Sequence[Answer]  # people's have no candidates
Detector = Callable[[int, Texts], np.ndarray]  # under a key


def _each(margin: Callable[[Any, torch.Tensor], float], for_key: Callable[[int], Any]) -> Detector:
    def margins(key: int, texts: Texts) -> np.ndarray:
        keyed = for_key(key)
        return np.array([margin(keyed, torch.tensor(text.tokens)[None]) for text in texts])

    return margins


def _g_values(processor: Any, tokens: torch.Tensor) -> torch.Tensor:
    """Of the positions that count."""
    return processor.compute_g_values(tokens)[processor.compute_context_repetition_mask(tokens)].float()


def _vllm_margin(detector: Any, tokens: torch.Tensor) -> float:
    return -special.ndtri(detector.detect(tokens[0].tolist()).p_value) - _Z


def _kgw_detector(key: int) -> Any:
    config = transformers.WatermarkingConfig(hashing_key=key, **KGW)
    detector = transformers.WatermarkDetector(transformers.AutoConfig.from_pretrained(MODEL), "cpu", config)
    lists = cache(lambda token, make=detector.processor._get_greenlist_ids: make(torch.tensor([token])).int())
    detector.processor._get_greenlist_ids = lambda context: lists(int(context[-1]))  # it would shuffle for each token
    return detector


def _weighted_mean_margin(processor: Any, tokens: torch.Tensor) -> float:
    g_values = _g_values(processor, tokens)
    weights = torch.linspace(10, 1, LAYERS)
    return float(((2 * g_values - 1) @ weights).sum() / (len(g_values) * weights @ weights).sqrt()) - _Z


def _bayesian(training: Texts) -> Detector:
    """It learns from marked answers under other keys. Its threshold for each length is set on fair coins."""
    torch.manual_seed(0)
    config = transformers.BayesianDetectorConfig(watermarking_depth=LAYERS)
    model = transformers.BayesianDetectorModel(config).likelihood_model_watermarked

    def log_ratios(g_values: torch.Tensor) -> torch.Tensor:
        return (2 * model(g_values[None])).log().sum(-1)[0]

    usable = [own for own in training if len(own.tokens) > CONTEXT]  # a shorter answer has no g-value
    marked = torch.cat([_g_values(synthid_processor(own.key), torch.tensor(own.tokens)[None]) for own in usable])
    optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
    for _ in range(_TRAINING_STEPS):
        optimiser.zero_grad()
        some = marked[torch.randperm(len(marked))[:_TRAINED_AT_ONCE]]
        (_DECAY * model.delta.square().sum() - log_ratios(some).mean()).backward()
        optimiser.step()
    model.requires_grad_(False)
    unmarked = torch.cat([log_ratios(torch.randint(2, (5000, LAYERS)).float()) for _ in range(20)])

    @cache
    def null(count: int) -> tuple[float, float]:
        sums = unmarked[torch.randint(len(unmarked), (_SIMULATIONS, count))].sum(1)
        return float(sums.quantile(1 - BUDGET)), float(sums.std())

    def margin(processor: Any, tokens: torch.Tensor) -> float:
        ratios = log_ratios(_g_values(processor, tokens))
        threshold, deviation = null(len(ratios))
        return (float(ratios.sum()) - threshold) / deviation

    return _each(margin, synthid_processor)


def of_toolkit(mark: str, training: Callable[[], Texts]) -> dict[str, Detector]:
    if mark == "gumbel":
        return {"vLLM's test": _each(_vllm_margin, lambda key: vllm_gumbel().GumbelWatermarkDetector(key, CONTEXT))}
    if mark == "kgw":
        return {"transformers' test": _each(lambda own, ids: own(ids, return_dict=True).z_score[0] - _Z, _kgw_detector)}
    return {
        "The weighted mean": _each(_weighted_mean_margin, synthid_processor),
        "The Bayesian detector": _bayesian(training()),
    }
