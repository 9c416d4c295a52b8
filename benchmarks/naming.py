"""How soon a logged output is named, on Apache Kafka with the default settings: make benchmark-naming

One worker has both roles. Outputs go in through POST /labelled, and their copies through POST /detect.
"""

import argparse
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from benchmarks.material import recombined, row, texts_of
from benchmarks.service import installation
from stream.demo.samples import write_config
from stream.kafka.embedded import free_address
from tests.support.brokers import ApacheKafka, eventually
from tests.support.http import ask
from tests.support.loads import as_documents, labelled
from tests.support.site import Site, Worker

RATE = 500  # outputs a second
POSTS_A_SECOND = 10
BACKLOG = 20_000
PROMPT_BYTES = 1_000_000
SHARING = 60
_seeds = count(100)


def outputs(number: int) -> list[dict]:
    seed = next(_seeds)
    return labelled(as_documents(recombined(number, seed), f"output-{seed}-"), "watermarked")


class Client:
    def __init__(self, address: str) -> None:
        self._address = address

    def log(self, records: Sequence[dict]) -> None:
        reply = ask(self._address, records, "gateway", "/labelled")
        assert (reply.status, reply.json["accepted"]) == (200, len(records)), reply.body

    def named(self, records: Sequence[dict]) -> list[bool]:
        verdicts = ask(self._address, [{"text": record["text"]} for record in records], "asker").json
        return [own.get("source", {}).get("id") == record["id"] for own, record in zip(verdicts, records, strict=True)]

    def seconds_until_named(self, posts: Sequence[Sequence[dict]], last: dict | None = None) -> float:
        """From the start of the first post, until the last output of the last one is named."""
        started = time.monotonic()
        for records in posts:
            self.log(records)
        while not all(self.named([last or posts[-1][-1]])):
            time.sleep(0.02)
        return time.monotonic() - started


def idle(client: Client) -> Iterator[float]:
    for output in outputs(20):
        time.sleep(2)
        yield client.seconds_until_named([[output]])


def steady(client: Client, seconds: int) -> list[float]:
    """The last output of each post stands for that post."""
    stream = outputs(RATE * seconds)
    size = RATE // POSTS_A_SECOND
    posts = [stream[start : start + size] for start in range(0, len(stream), size)]
    posted: SimpleQueue[tuple[float, dict]] = SimpleQueue()

    def post_all() -> None:
        started = time.monotonic()
        for number, records in enumerate(posts):
            due = started + number / POSTS_A_SECOND
            time.sleep(max(due - time.monotonic(), 0))
            client.log(records)
            posted.put((due, records[-1]))  # so that a post which is late counts against the service

    threading.Thread(target=post_all, daemon=True).start()
    waiting: list[tuple[float, dict]] = []
    delays: list[float] = []
    while len(delays) < len(posts):
        time.sleep(0.1)
        waiting += [posted.get() for _ in range(posted.qsize())]
        named = client.named([record for _, record in waiting]) if waiting else []
        delays += [time.monotonic() - at for (at, _), is_named in zip(waiting, named, strict=True) if is_named]
        waiting = [probe for probe, is_named in zip(waiting, named, strict=True) if not is_named]
    return delays


def with_one_prompt(number: int) -> list[dict]:
    prompt = "\n\n".join(recombined(PROMPT_BYTES // 700, next(_seeds)))[:PROMPT_BYTES]
    return [output | {"prompt": prompt} for output in outputs(number)]


def posted(client: Client, records: list[dict]) -> float:
    return client.seconds_until_named([[record] for record in records])


def from_the_topic(client: Client, site: Site, worker: Worker, records: list[dict]) -> float:
    """The worker is held while they are written, so that only its own time counts."""
    worker.process.send_signal(signal.SIGSTOP)
    site.send("labelled", records)
    worker.process.send_signal(signal.SIGCONT)
    return client.seconds_until_named([], last=records[-1])


def sharing_a_prompt(title: str, seconds_for: Callable[[list[dict]], float]) -> None:
    def median(number: int) -> float:
        times = []
        for _ in range(5):
            records = with_one_prompt(number)
            time.sleep(2)
            times.append(seconds_for(records))
        return np.median(times)

    one, many = median(1), median(SHARING)
    row(
        f"{title}: one output with a prompt of 1 MB; {SHARING} that share one",
        f"{one:.2f} s; {many:.2f} s: {many / one:.1f} x",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="of the steady stream")
    seconds = parser.parse_args().seconds
    print("| | |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as name, ApacheKafka(Path(name, "kafka")) as kafka:
        folder = write_config(Path(name)).parent
        kafka.start()
        with installation(kafka, folder, []) as bench:
            site = bench.site
            site.configure("http", listen=(address := free_address()), token="asker", log_token="gateway")
            worker = site.start().ready()
            client = Client(address)

            def all_solved() -> None:
                eventually(lambda: not worker.metric("learner_held_texts", label="watermarked"), 600)

            natural = [*texts_of("news-natural"), *recombined(1400, seed=1)]
            client.log(labelled(as_documents(natural, "natural-"), "natural"))
            client.seconds_until_named([outputs(1000)])  # loads the kernels
            all_solved()

            delays = list(idle(client))
            row("Idle: median; longest of 20", f"{np.median(delays):.2f} s; {max(delays):.2f} s")
            delays = steady(client, seconds)
            figures = "{:.1f} s; {:.1f} s".format(*np.percentile(delays, [50, 99]))
            row(f"At {RATE} outputs a second for {seconds} s: median; 99th percentile", figures)
            row(
                "Outputs that wait to be solved at its end",
                f"{worker.metric('learner_held_texts', label='watermarked'):,.0f}",
            )
            all_solved()
            backlog = outputs(BACKLOG)
            posts = [backlog[start : start + 1000] for start in range(0, BACKLOG, 1000)]
            row(f"The last of {BACKLOG:,} that are sent at once", f"{client.seconds_until_named(posts):.1f} s")
            all_solved()
            sharing_a_prompt("From the labelled topic", partial(from_the_topic, client, site, worker))
            sharing_a_prompt("Posted one by one", partial(posted, client))


if __name__ == "__main__":
    main()
