"""Twenty keys within one budget: make benchmark-profiles

The marked texts are five weakly marked samples joined, so they have about 1,000 tokens. Each of five rounds puts their
key among 19 new ones.
"""

import os
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.material import cpu_seconds, recombined, texts_of
from sigcore import Document
from sigcore.hosting import DEFAULT_CACHE_MIB, Engine, Tokenizer, batches, judge_with_all
from stream.demo.samples import write_config
from tests.support.texts import KEY, human_texts, smollm_profile

KEYS, ROUNDS, ENOUGH_MIB = 20, 5, 320


def engines(folder: Path, seed: int, count: int, cache_mib: float, **settings: object) -> list[Engine]:
    keys, load = [KEY, *np.random.default_rng(seed).integers(1, 2**31, count - 1).tolist()], cache(Tokenizer)
    profiles = [smollm_profile(folder, key=key, **settings) for key in keys]
    return [Engine(p, name=str(n), cache_mib=cache_mib / count, load_tokenizer=load) for n, p in enumerate(profiles)]


def judged(group: list[Engine], texts: list[str]) -> list:
    documents = [Document(text) for text in texts]
    return [verdict for run in batches(documents) for verdict in judge_with_all(group, documents[run])]


def rates(folder: Path) -> None:
    samples = texts_of("news-watermarked")
    marked = [" ".join(samples[start : start + 5]) for start in range(0, len(samples) - 4, 5)]
    natural = {"Human prose": human_texts("prose").test, "Human code": human_texts("code").test}
    natural["Unmarked news by the same model"] = texts_of("news-natural")
    natural["Human prose, 1,000 tokens"] = [" ".join(part) for part in np.reshape(natural["Human prose"], (-1, 5))]
    rows: dict[tuple[str, int], list[float]] = {}
    for seed in range(ROUNDS):
        group = engines(folder, seed, KEYS, KEYS * ENOUGH_MIB)
        right = [verdict.watermarked and verdict.profile == "0" for verdict in judged(group, marked)]
        rows.setdefault(("Marked: flagged, with the right key", len(marked)), []).append(np.mean(right))
        for name, texts in natural.items():
            rows.setdefault((name, len(texts)), []).append(np.mean([v.watermarked for v in judged(group, texts)]))
    print("| Percent flagged | Texts | Mean | Lowest | Highest |\n|---|---|---|---|---|")
    for (name, count), shares in rows.items():
        cells = " | ".join(f"{100 * figure(shares):.1f}" for figure in (np.mean, min, max))
        print(f"| {name} | {count:,} | {cells} |", flush=True)


def costs(folder: Path) -> None:
    texts = recombined(4000, seed=0)
    cases = {
        "KGW, `cache_mib = 6400`": (KEYS * ENOUGH_MIB, {}),
        "KGW, default cache": (DEFAULT_CACHE_MIB, {}),
        "KGW made on a GPU": (DEFAULT_CACHE_MIB, {"device": "cuda", "gpu": "A100"}),
        "vLLM's Gumbel": (DEFAULT_CACHE_MIB, {"scheme": "exp", "toolkit": "vllm"}),
    }
    print("\n| Time for 20 keys against one | First 1,000 texts | Fourth 1,000 texts |\n|---|---|---|")
    for name, (cache_mib, settings) in cases.items():
        seconds = []
        for count in (1, KEYS):
            judged(engines(folder, 0, 1, 1, **settings), texts[:200])  # loads the kernels
            group = engines(folder, 0, count, cache_mib, **settings)
            group[0].tokenizer.speed_up()
            seconds.append([cpu_seconds(judged, group, texts[start : start + 1000]) for start in range(0, 4000, 1000)])
        first, *_, last = np.divide(seconds[1], seconds[0])
        print(f"| {name} | {first:.1f} | {last:.1f} |", flush=True)


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        folder = write_config(Path(name)).parent
        rates(folder)
        costs(folder)


if __name__ == "__main__":
    main()
