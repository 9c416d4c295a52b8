"""How fast a profile is judged on this machine."""

import time

import numpy as np

from sigcore.batch import Document
from sigcore.detection.engine import Engine

LENGTH = 200
_SECONDS, _MOST_TEXTS = 0.1, 256
_MOST_TOKENS = 50_000  # for a scheme that needs no vocabulary size


def documents_a_second(engine: Engine) -> tuple[float, float]:
    """On one core, from token ids to evidence: on texts that no cache has met, and on the same texts again."""
    chance, size = np.random.default_rng(0), engine.watermark.vocab_size or _MOST_TOKENS

    def made_up(count: int) -> list[Document]:
        texts = (size ** chance.random((count, LENGTH))).astype(np.int32) % size  # Zipf's law, as in real text
        return [Document(token_ids=text, entropies=[9.0] * LENGTH) for text in texts]

    def rate(documents: list[Document]) -> float:
        started = time.process_time()
        engine.scorer.evidence(documents)
        return len(documents) / max(time.process_time() - started, 1e-6)

    rate(documents := made_up(8))  # loads the kernels
    while True:
        cold = rate(documents := made_up(2 * len(documents)))
        if len(documents) >= min(cold * _SECONDS, _MOST_TEXTS):
            return cold, rate(documents)
