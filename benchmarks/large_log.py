"""A log of any size for the benchmarks: real outputs first, and then made-up ones with the samples' mark."""

import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.material import Walk, texts_of
from benchmarks.source_cases import read
from sigcore import Bag, Detector, Document, learn
from sigcore.base.arrays import Tokens
from sigcore.detector import engine_of
from stream.config import load_config

THOUSAND = 1000
CALIBRATION = 300  # half of the natural news
FRESH_SEED = 10**9  # beyond those of the log


class Plan(NamedTuple):
    folder: Path  # with the samples' configuration
    thousands: int
    file: Path
    real_logs: Sequence[Path] = ()
    judged: Sequence[Path] = ()


class LargeLog:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.config = load_config(plan.folder / "sigstream.toml")
        self.detector = Detector(self.config.detector("default").profile)
        self.engine = engine_of(self.detector)
        self.engine.warm_up()
        assert self.engine.tokenizer
        self.tokenizer = self.engine.tokenizer
        self.samples = texts_of("news-watermarked")
        self.natural = texts_of("news-natural")
        self.marked = Walk(self.tokenizer.encode(self.samples)[0])
        self.unmarked = Walk(self.tokenizer.encode(self.natural)[0])
        records = read(self.config, plan.real_logs) if plan.real_logs else []
        self.real = [Document(r.document.text, prompt=r.document.prompt, id=r.id) for r in records]
        # A service that has run for a while has met every token.
        self.detector.detect_many(np.arange(self.engine.watermark.vocab_size).reshape(-1, 256))

    def thousand(self, number: int) -> list[Document]:
        """The first of them are samples."""
        if number == 0:
            return [Document(text, id=f"output-{n:08}") for n, text in enumerate(self.samples[:THOUSAND])]
        texts = self.marked.texts(THOUSAND, seed=number)
        return [Document(token_ids=ids, id=f"output-{n:08}") for n, ids in enumerate(texts, number * THOUSAND)]

    def newest_samples(self) -> list[Document]:
        return [Document(text, id=f"newest-{n}") for n, text in enumerate(self.samples[THOUSAND : THOUSAND + 200])]

    def fresh_samples(self) -> list[str]:
        return [*self.natural[CALIBRATION:], *self.samples[THOUSAND + 200 :]]

    def learned(self, thousands: int) -> tuple[Bag, float]:
        """With the CPU time, less that of making the texts up."""
        making = 0.0

        def log() -> Iterator[Document]:
            nonlocal making
            yield from self.real
            for number in range(thousands):
                started = time.process_time()
                documents = self.thousand(number)
                making += time.process_time() - started
                yield from documents
            yield from self.newest_samples()

        started = time.process_time()
        bag = learn(self.detector, log(), self.natural[:CALIBRATION])
        return bag, time.process_time() - started - making

    def as_text(self, walks: Iterable[Tokens]) -> list[str]:
        return [self.tokenizer.decode(ids) for ids in walks]
