"""Detection with the vocabularies and seedings of current models, on one core: part of make benchmark

The texts are human prose and code, since a small model's texts repeat their seeds more than real text does.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.material import cpu_seconds
from sigcore import Detector, Profile
from sigcore.detector import engine_of
from stream.demo.samples import write_config
from tests.support.texts import human_texts, smollm_profile

GPU = {"toolkit": "lm-watermarking", "vocab_size": 128_256, "device": "cuda", "gpu": "A100"}
# The settings, and how many texts are timed.
CASES = {
    "GPU, 128,256 tokens, `selfhash`": (GPU | {"seeding": "selfhash"}, 1000),
    "GPU, 128,256 tokens, four-token context": (GPU | {"seeding": "ff-position_prf-4-False"}, 1000),
    "GPU, 128,256 tokens, MarkLLM, four-token context": (GPU | {"toolkit": "markllm", "context_width": 4}, 1000),
    "GPU, 128,256 tokens, `lefthash`": (GPU | {"seeding": "lefthash"}, 1000),
    "GPU, 128,256 tokens, `selfhash`, `exact_colours`": (GPU | {"seeding": "selfhash", "exact_colours": True}, 40),
    "CPU, 50,000 tokens, `selfhash`": ({"toolkit": "lm-watermarking", "vocab_size": 50_000}, 1000),
    "SynthID-Text, 30 keys": ({"scheme": "synthid", "toolkit": "transformers", "key": range(30)}, 1000),
    "vLLM's Gumbel": ({"scheme": "exp", "toolkit": "vllm"}, 1000),
}


def cold_rate(profile: Profile, texts: list[str]) -> float:
    Detector(profile).detect_many(texts)  # a few texts would leave some kernels to be compiled under the clock
    detector = Detector(profile)
    engine_of(detector).scorer.tokenizer.speed_up()
    return len(texts) / cpu_seconds(detector.detect_many, texts)


def warm_rate(profile: Profile, texts: list[str]) -> float:
    detector = Detector(profile)
    engine_of(detector).scorer.tokenizer.speed_up()
    detector.detect_many(texts)
    return len(texts) / cpu_seconds(detector.detect_many, texts)


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    texts = [text for pair in zip(human_texts("prose").test, human_texts("code").test, strict=True) for text in pair]
    with tempfile.TemporaryDirectory() as folder:
        profile = smollm_profile(write_config(Path(folder)).parent)
        best = warm_rate(profile, texts[:1000])
        print("| Profile | Documents a second | Times slower than the first row |\n|---|---|---|")
        print(f"| CPU, 49,152 tokens, one-token context, warm | {best:,.0f} | 1 |")
        for name, (settings, count) in CASES.items():
            rate = cold_rate(replace(profile, **settings), texts[:count])
            print(f"| {name} | {rate:,.0f} | {best / rate:,.1f} |", flush=True)


if __name__ == "__main__":
    main()
