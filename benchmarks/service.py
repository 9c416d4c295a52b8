"""The service on Apache Kafka, beside a bare Faust agent: make benchmark-service"""

import asyncio
import json
import signal
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from aiokafka import AIOKafkaProducer
from kafka import TopicPartition

from benchmarks.material import bag_of_16, recombined, texts_of
from sigcore import save_bags
from stream.config import load_config
from stream.demo.samples import write_config
from stream.kafka.embedded import free_address
from stream.processes import child_process
from tests.support.brokers import ApacheKafka, eventually
from tests.support.commands import sigstream
from tests.support.http import ask
from tests.support.site import Site
from tests.support.texts import KEY

BACKLOG, PARTITIONS = 200_000, 4


class Bench:
    def __init__(self, site, values):
        self.site, self._values = site, values
        self._client, self._producer = site.consumer("verdicts"), site.producer(batch_size=500_000, linger_ms=2)
        self._sent = 0

    def _next(self, count, label=b""):
        """Each record's number, value and partition."""
        self._sent += count
        for number in range(self._sent - count, self._sent):
            value = b'{"id":%d,%s%s' % (number, label, self._values[number % len(self._values)][1:])
            yield number, value, number // 50 % PARTITIONS * (not label)

    def send(self, count, kind="documents", label=b""):
        for _, value, partition in self._next(count, label):
            self._producer.send(self.site.topic(kind), value, partition=partition)

    async def _send_paced(self, rate, seconds):
        """With aiokafka: kafka-python needs a whole core at these rates, and its own queue would be measured."""
        sent_at, topic = {}, self.site.topic("documents")
        async with AIOKafkaProducer(bootstrap_servers=self.site.broker, max_batch_size=500_000) as producer:
            await producer.partitions_for(topic)
            started = time.time()
            while (elapsed := time.time() - started) < seconds:
                for number, value, partition in self._next(int(rate * elapsed) - len(sent_at)):
                    sent_at[number] = started + elapsed
                    await producer.send(topic, value, partition=partition)
                await asyncio.sleep(0.005)
        return sent_at

    def fill(self, count):
        self.send(count)
        self._producer.flush()

    def done(self):
        partitions = [TopicPartition(self.site.topic("verdicts"), number) for number in range(PARTITIONS)]
        return sum(self._client.end_offsets(partitions).values())

    def drain(self, pids, start, end):
        """Documents a second, CPU microseconds a document and peak MiB, between two counts of verdicts."""
        processes, marks, peak = [psutil.Process(pid) for pid in pids], [], 0
        for count in (start, end):
            while (done := self.done()) < count:
                peak = max(peak, *(process.memory_info().rss for process in processes))
                time.sleep(0.1)
            marks.append((done, time.monotonic(), sum(sum(process.cpu_times()[:2]) for process in processes)))
        documents, seconds, cpu = np.subtract(marks[1], marks[0])
        return documents / seconds, 1e6 * cpu / documents, peak / 2**20

    def backlog(self, workers, count):
        """The workers are held while it builds up, so that the producer does not compete with them."""
        before = self.done()
        for worker in workers:
            worker.process.send_signal(signal.SIGSTOP)
        self.fill(count)
        for worker in workers:
            worker.process.send_signal(signal.SIGCONT)
        pids = [worker.process.pid for worker in workers]
        found = self.drain(pids, before + count // 10, before + count * 8 // 10)
        eventually(lambda: self.done() >= before + count, 300)
        return found

    def paced(self, rate, seconds):
        """Latencies from the workers' own histograms would be too coarse, so they come from the records' timestamps."""
        self._client.seek_to_end()
        for partition in self._client.assignment():
            self._client.position(partition)
        sent_at, stamps = asyncio.run(self._send_paced(rate, seconds)), {}
        time.sleep(1)
        while len(stamps) < len(sent_at):
            for part in self._client.poll(timeout_ms=500).values():
                stamps |= {int(message.key): message.timestamp / 1000 for message in part}
        latencies = [1000 * (stamps[number] - sent) for number, sent in sent_at.items()]
        pause = 1000 * np.diff(np.sort(list(stamps.values()))).max()
        return "p50 {:.0f} ms, p99 {:.0f} ms, longest pause {:.0f} ms".format(
            *np.percentile(latencies, [50, 99]), pause
        )


@contextmanager
def installation(kafka, folder, values):
    with Site(kafka.address, folder) as site:
        site.configure("kafka", session_timeout=300)
        site.configure("profiles.default", key=KEY, vocab_size=49152, tokenizer=str(folder / "tokenizer.json"))
        site.create_topics()
        site.alter("verdicts", {"message.timestamp.type": "LogAppendTime"})
        yield Bench(site, values)


@contextmanager
def http_load(address, clients=8):
    body, done = json.dumps([{"text": text} for text in recombined(200, seed=5)]).encode(), threading.Event()

    def client():
        while not done.is_set():
            ask(address, body)

    threads = [threading.Thread(target=client) for _ in range(clients)]
    for thread in threads:
        thread.start()
    yield
    done.set()
    for thread in threads:
        thread.join()


def row(title, figures):
    print("| {} | {:,.0f} | {:.0f} | {:.0f} |".format(title, *figures), flush=True)
    return figures


def measure(bench, bag):
    site = bench.site
    site.configure("http", listen=(address := free_address()))
    learner, first = site.start("learner").ready(), site.start("detector").ready()
    del site.tables["http"]
    assert sigstream("bag", "import", "-c", site.config, bag).status == 0
    eventually(lambda: first.metric("bag_signatures") == 16)
    bench.backlog([first], 30_000)
    one = row("one detector, bag of 16", bench.backlog([first], BACKLOG))
    second = site.start("detector").ready()
    bench.backlog([first, second], 40_000)
    two = row("two detectors", bench.backlog([first, second], BACKLOG))
    second.stop()
    bench.backlog([first], 10_000)  # ends only when the rebalance has
    print(f"\nTwo against one: {two[0] / one[0]:.2f} x the rate; {2 * one[1] / two[1]:.2f} x per CPU that they got")
    print(f"At half load ({one[0] / 2:,.0f} a second): {bench.paced(one[0] / 2, 10)}")
    print(f"At 500 a second: {bench.paced(500, 10)}")
    with http_load(address):
        print(f"At 500 a second while HTTP takes all it can: {bench.paced(500, 10)}")
    bench.send(3000, "labelled", b'"label":"watermarked",')
    print(f"At 500 a second while the learner solves: {bench.paced(500, 10)}")

    if "--memory" in sys.argv:
        memory(bench, first, learner)


def resident_mib(worker):
    return f"{psutil.Process(worker.process.pid).memory_info().rss / 2**20:.0f}"


def memory(bench, detector, learner):
    before = resident_mib(detector)
    row("one detector, backlog of 1,000,000", bench.backlog([detector], 1_000_000))
    print(f"Detector's MiB before and after that backlog: {before}, {resident_mib(detector)}")
    sizes = []
    for total in range(23_000, 103_001, 20_000):
        for _ in range(10):
            bench.send(1800, "labelled", b'"label":"natural",')
            bench.send(200, "labelled", b'"label":"watermarked",')
        eventually(lambda total=total: learner.metric("learner_texts") >= total, 600)
        sizes.append(resident_mib(learner))
    print(f"Learner's MiB after each 20,000 labelled texts: {', '.join(sizes)}")


def main():
    with tempfile.TemporaryDirectory() as name, ApacheKafka(Path(name, "kafka")) as kafka:
        folder = Path(name)
        save_bags(folder / "bag", {"default": bag_of_16(load_config(write_config(folder)).detector("default").profile)})
        texts = recombined(20_000, seed=2) + texts_of("news-natural")
        values = [json.dumps({"text": text}).encode() for text in texts]
        kafka.start()
        print("| | Documents a second | CPU µs a document | Peak MiB |\n|---|---|---|---|")
        with installation(kafka, folder, values) as bench:
            bench.fill(60_000)
            command = [
                sys.executable,
                "-m",
                "benchmarks.bare_agent",
                kafka.address,
                bench.site.prefix,
                folder / "faust",
            ]
            with child_process(command) as agent:
                row("bare Faust agent", bench.drain([agent.pid], 10_000, 50_000))
                agent.kill()
        with installation(kafka, folder, values) as bench:
            measure(bench, folder / "bag")


if __name__ == "__main__":
    main()
