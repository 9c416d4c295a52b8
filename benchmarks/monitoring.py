"""What a worker's watch on itself takes from its throughput, on one core: make benchmark-monitoring"""

import asyncio
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry

from benchmarks.material import recombined, row, texts_of
from sigcore import Document
from sigcore.hosting import Decisions, Engine, offline
from stream.config import Config, load_config
from stream.demo.samples import write_config
from stream.service.monitoring.jobs import Monitoring

TURNS = 7
SECONDS = 2.0
SCHEMES = {
    "KGW": 'scheme = "kgw"\ntoolkit = "markllm"\nkey = 15485863',
    "Gumbel": 'scheme = "exp"\ntoolkit = "vllm"\nkey = 15485863',
    "SynthID-Text": f'scheme = "synthid"\ntoolkit = "transformers"\nkey = {list(range(100, 130))}',
}

Note = Callable[[Engine, Decisions], object]


def judged_a_second(engine: Engine, batches: Sequence[list[Document]], note: Note) -> float:
    started = time.monotonic()
    judged = 0
    for batch in cycle(batches):
        note(engine, engine.judge(batch).decisions)
        judged += len(batch)
        if (seconds := time.monotonic() - started) > SECONDS:
            break
    return judged / seconds


async def watched_rate(engine: Engine, batches: Sequence[list[Document]], config: Config) -> float:
    """The first stretch spends the time that a worker has saved up at its start, and is not counted."""
    monitoring = Monitoring.offline(config, {engine.name: engine}, CollectorRegistry(), archive=None)
    jobs = [asyncio.ensure_future(job()) for job in monitoring.jobs().values()]
    traffic = monitoring.lookout.traffic
    for _ in range(2):
        rate = await asyncio.to_thread(judged_a_second, engine, batches, traffic.note)
    assert traffic.recent[engine.name].decoys.tally.rate
    for job in jobs:
        job.cancel()
    return rate


async def compare(name: str, engine: Engine, config: Config, documents: list[Document], size: int) -> None:
    """A worker that did not watch itself would still have to tell the learner which signatures it has used."""
    batches = [documents[start : start + size] for start in range(0, len(documents), size)]
    ratios = []
    for _ in range(TURNS):
        watched = await watched_rate(engine, batches, config)
        ratios.append(watched / await asyncio.to_thread(judged_a_second, engine, batches, lambda _, found: found.used))
    row(f"{name}, in batches of {size:,}", f"{np.median(ratios):.3f} x ({min(ratios):.2f} to {max(ratios):.2f})")


def main() -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    documents = [Document(text) for text in recombined(5000, seed=0)]
    natural = [Document(text) for text in texts_of("news-natural")]
    for name, settings in SCHEMES.items():
        with tempfile.TemporaryDirectory() as folder:
            file = write_config(Path(folder))
            file.write_text(f'[profiles.default]\ntokenizer = "tokenizer.json"\n{settings}\n')
            config = load_config(file)
            engine = config.detectors()["default"]
            engine.use(offline.learn_from_documents(engine.scorer, [], natural))
            engine.warm_up()
            engine.judge(documents)
            for size in (1, 500):
                asyncio.run(compare(name, engine, config, documents, size))


if __name__ == "__main__":
    main()
