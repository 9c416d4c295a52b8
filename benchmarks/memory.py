"""How far a process grows when its caches overflow, with a vocabulary of 262,144: part of make benchmark"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.material import memory_mib
from sigcore import Detector, Profile

VOCAB_SIZE, LENGTH = 262_144, 200
# The settings, `cache_mib`, and how many tokens the texts are drawn from. Seeds have to return for lists to be kept.
CASES = {
    "CPU, `lefthash`": ({"seeding": "lefthash"}, 256, 16_000),
    "CPU, `selfhash`": ({"seeding": "selfhash"}, 256, VOCAB_SIZE),
    "CPU, `minhash`": ({"seeding": "minhash"}, 256, 30_000),
    "GPU, `lefthash`": ({"seeding": "lefthash", "device": "cuda", "gpu": "H100"}, 256, VOCAB_SIZE),
    "GPU, `selfhash`": ({"seeding": "selfhash", "device": "cuda", "gpu": "H100"}, 256, VOCAB_SIZE),
}


def growth(settings: dict[str, str], cache_mib: int, tokens: int) -> float:
    profile = Profile(scheme="kgw", toolkit="lm-watermarking", key=1, vocab_size=VOCAB_SIZE, **settings)
    texts = np.random.default_rng(0).integers(0, tokens, (2000, LENGTH))
    Detector(profile, cache_mib=1).detect_many(list(texts[:8] % 50))  # loads the kernels
    before = memory_mib()
    Detector(profile, cache_mib=cache_mib).detect_many(list(texts))
    return memory_mib() - before


def main() -> None:
    print("| Green lists | `cache_mib` | Growth in MiB |\n|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, case in CASES.items():
            print(f"| {name} | {case[1]} | {pool.submit(growth, *case).result():.0f} |", flush=True)


if __name__ == "__main__":
    main()
