"""Hugging Face Text Generation Inference."""

from sigcore.errors import ConfigError
from sigcore.watermarks.toolkits.keying import Keying, Variant, times_key
from sigcore.watermarks.watermark import Watermark


def _kgw(watermark: Watermark) -> Keying:
    if watermark.context_width != 1:
        raise ConfigError(f"context_width = {watermark.context_width} conflicts with toolkit tgi, where it is always 1")
    return Keying(1, lambda ngrams: times_key(watermark.key, ngrams[:, 0]), by_previous_token=True)


VARIANTS = {"kgw": Variant(_kgw, {"gamma": 0.5, "context_width": 1}, logits_width=True)}
