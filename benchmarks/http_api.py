"""POST /detect, with the server held to one core and the client to the other: make benchmark-http"""

import asyncio
import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import aiohttp
import numpy as np

from benchmarks.material import recombined
from stream.config import load_config
from stream.demo.samples import write_config
from stream.kafka.embedded import free_address
from stream.processes import child_process
from stream.records.files.chunks import chunks
from stream.records.files.reading import ReadOptions, read_records
from stream.records.routing import verdicts_for
from tests.support.brokers import eventually
from tests.support.site import get

RATE, SECONDS, ARRAY = 200, 60, 200


def offline_rate(folder: Path, documents: list[dict]) -> float:
    """What `sigstream detect` does, without its start-up and with warm caches."""
    config, file = load_config(folder / "sigstream.toml"), folder / "documents.jsonl"
    file.write_text("".join(json.dumps(document) + "\n" for document in documents))
    detectors = config.detectors()
    for _ in range(2):
        started = time.monotonic()
        for records in chunks(read_records([file], ReadOptions(), config.limits)):
            verdicts_for(records, detectors)
    return len(documents) / (time.monotonic() - started)


async def measure(url: str, documents: list[dict], offline: float) -> None:
    async with aiohttp.ClientSession(headers={"Authorization": "Bearer benchmark"}, raise_for_status=True) as session:

        async def post(body: bytes, due: float) -> float:
            """From when it was due, so that a request which could not be sent on time counts as late."""
            async with session.post(url, data=body) as response:
                await response.read()
            return time.monotonic() - due

        async def singly(name: str, some: list[dict]) -> None:
            bodies = [json.dumps(document).encode() for document in some]
            requests = []
            start = time.monotonic()
            for number, body in enumerate(bodies):
                due = start + number / RATE
                # A timer would be up to a millisecond late, which is half the time of an answer.
                while time.monotonic() < due:  # noqa: ASYNC110
                    await asyncio.sleep(0)
                requests.append(asyncio.create_task(post(body, due)))
            median, p99, longest = 1000 * np.percentile([await request for request in requests], (50, 99, 100))
            print(f"| {name} | {median:.1f} | {p99:.1f} | {longest:.0f} | {p99 / median:.1f} |", flush=True)

        count = RATE * SECONDS
        print(f"| {RATE} documents a second | Median, ms | p99, ms | Longest, ms | p99 against median |")
        print("|---|---|---|---|---|")
        await singly("The first minute after the start", documents[:count])
        await singly("The second minute", documents[count : 2 * count])
        arrays = [json.dumps(documents[start : start + ARRAY]).encode() for start in range(0, len(documents), ARRAY)]
        for _ in range(2):
            started = time.monotonic()
            for body in arrays:
                await post(body, 0)
        rate = len(documents) / (time.monotonic() - started)
        print(
            f"\nArrays of {ARRAY}: {rate:,.0f} documents a second, {rate / offline:.2f} of the offline {offline:,.0f}"
        )


def main() -> None:
    server_core, client_core = sorted(os.sched_getaffinity(0))[:2]
    documents = [{"id": n, "text": text} for n, text in enumerate(recombined(40_000, seed=0))]
    with tempfile.TemporaryDirectory() as name:
        config, address, metrics = write_config(Path(name)), free_address(), free_address()
        tables = f'[http]\nlisten = "{address}"\ntoken = "benchmark"\n[metrics]\nlisten = "{metrics}"\n'
        config.write_text(config.read_text() + tables)
        os.sched_setaffinity(0, {server_core})
        offline = offline_rate(Path(name), documents)
        command = [sys.executable, "-m", "stream", "serve", "-c", config, "--offline"]
        with child_process(command, stderr=subprocess.DEVNULL):
            os.sched_setaffinity(0, {client_core})
            eventually(lambda: get(metrics, "/readyz")[0] == 200)
            gc.disable()  # the client's own pauses would count against the server
            asyncio.run(measure(f"http://{address}/detect", documents, offline))


if __name__ == "__main__":
    main()
