"""One installation of the service, as real processes, seen from outside through a plain kafka-python client."""

import json
import signal
import subprocess
import urllib.error
import urllib.request
import uuid
from collections import defaultdict
from contextlib import ExitStack, closing
from functools import cached_property

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from prometheus_client.parser import text_string_to_metric_families

from stream.config import load_config
from stream.kafka.embedded import free_address
from stream.kafka.topics import create_topics
from stream.processes import child_process
from stream.records.outcomes import LOG_IS_BEHIND
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, TOY_PROFILE, write_toml


def get(address, path):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{address}{path}", timeout=10
        ) as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def read_to_end(client):
    """An empty poll does not show the end: the fetch may still be under way."""
    ends, messages = client.end_offsets(list(client.assignment())), []
    while any(client.position(partition) < end for partition, end in ends.items()):
        messages += [message for part in client.poll(timeout_ms=100).values() for message in part]
    return messages


def _settled(verdict):
    """A document that is sent a second time, and not just delivered again, is a check of its own."""
    note = verdict.get("note", "").removesuffix(LOG_IS_BEHIND).removesuffix("; ")
    return verdict | {"check_id": None, "time": None, "note": note}


class Worker:
    def __init__(self, process, address, log):
        self.process, self.address, self._log = process, address, log

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        assert self.process.poll() is None, self.log
        return get(self.address, path)

    def ready(self):
        eventually(lambda: self.get("/readyz")[0] == 200)
        return self

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [sample for family in families for sample in family.samples]
        return sum(s.value for s in samples if s.name == f"sigstream_{name}" and labels.items() <= s.labels.items())

    def stop(self, number=signal.SIGTERM):
        """The exit status. A worker has ten seconds to go."""
        self.process.send_signal(number)
        return self.process.wait(10)


class Site(ExitStack):
    def __init__(self, broker, folder):
        super().__init__()
        self.broker, self.folder, self.prefix = broker, folder, f"t{uuid.uuid4().hex[:8]}"
        self.tables = {
            "kafka": {"bootstrap_servers": broker, "topic_prefix": self.prefix, "partitions": 4, "session_timeout": 4},
            "profiles.default": dict(TOY_PROFILE),
        }
        self.workers, self._consumers, self._read = [], {}, defaultdict(list)

    def configure(self, table, **settings):
        self.tables[table] = self.tables.get(table, {}) | settings

    @property
    def config(self):
        return write_toml(self.folder / "sigstream.toml", self.tables)

    def topic(self, kind):
        return f"{self.prefix}.{kind}"

    def create_topics(self):
        create_topics(load_config(self.config))
        eventually(lambda: self.topic("dead-letter") in self.admin.list_topics())

    def start(self, role="all", command=SIGSTREAM, options=()):
        address, name = free_address(), self.folder / f"worker-{len(self.workers)}"
        config = write_toml(name.with_suffix(".toml"), self.tables | {"metrics": {"listen": address}})
        log = self.enter_context(name.with_suffix(".log").open("wb"))
        serve = [*command, "serve", "-c", config, "--role", role, *options]
        process = self.enter_context(child_process(serve, stdout=log, stderr=subprocess.STDOUT))
        self.callback(process.kill)
        self.workers.append(Worker(process, address, name.with_suffix(".log")))
        return self.workers[-1]

    @cached_property
    def admin(self):
        return self.enter_context(closing(KafkaAdminClient(bootstrap_servers=self.broker)))

    def producer(self, **options):
        settings = {"enable_idempotence": False, "acks": "all", "linger_ms": 5, "max_request_size": 32 << 20} | options
        client = KafkaProducer(bootstrap_servers=self.broker, **settings)
        self.callback(client.close, timeout=1)
        return client

    @cached_property
    def _producer(self):
        return self.producer()

    def send(self, kind, records, producer=None):
        """Each is a dict, or a pair of key and value."""
        client = producer or self._producer
        pairs = [(str(r["id"]).encode(), json.dumps(r).encode()) if isinstance(r, dict) else r for r in records]
        for confirmation in [client.send(self.topic(kind), value, key) for key, value in pairs]:
            confirmation.get(60)

    def consumer(self, kind):
        client = KafkaConsumer(bootstrap_servers=self.broker, auto_offset_reset="earliest", max_poll_records=20_000)
        self.callback(client.close)
        numbers = eventually(lambda: client.partitions_for_topic(self.topic(kind)))
        client.assign([TopicPartition(self.topic(kind), number) for number in numbers])
        return client

    def messages(self, kind):
        """All that was written to a topic before the call."""
        if kind not in self._consumers:
            self._consumers[kind] = self.consumer(kind)
        self._read[kind] += read_to_end(self._consumers[kind])
        return self._read[kind]

    def forget_messages(self, kind):
        """For a topic that has been deleted."""
        self._read.pop(kind, None)
        if client := self._consumers.pop(kind, None):
            client.close()

    def read(self, kind):
        return [json.loads(message.value) for message in self.messages(kind)]

    def events(self, kind):
        return [event for event in self.read("events") if event["event"] == kind]

    def wait_until_learned(self, worker, signatures, texts):
        """The bag, the learner's count and the events each show it at a different moment."""
        eventually(lambda: worker.metric("bag_signatures") == signatures and worker.metric("learner_texts") >= texts)
        eventually(lambda: len(self.events("learned")) >= signatures)

    def verdicts(self, documents, seconds=90):
        """Waits for each document's verdict. Repeats under one bag must be identical, but for a note on the lag."""
        wanted = {str(document["id"]).encode() for document in documents}
        eventually(lambda: wanted <= {message.key for message in self.messages("verdicts")}, seconds)
        latest = {}
        for verdict in self.read("verdicts"):
            earlier = latest.get(verdict["id"], verdict)
            assert _settled(earlier) == _settled(verdict) or earlier["bag"] != verdict["bag"]
            latest[verdict["id"]] = verdict
        return [latest[document["id"]] for document in documents]

    def judge(self, documents):
        fresh = [document | {"id": uuid.uuid4().hex} for document in documents]
        self.send("documents", fresh)
        return self.verdicts(fresh)

    def alter(self, kind, settings):
        self.admin.alter_configs([ConfigResource("topic", self.topic(kind), settings)])

    def committed(self):
        group = self.topic("detectors")
        return sum(max(found.offset, 0) for found in self.admin.list_group_offsets(group)[group].values())

    def logs(self):
        return "\n".join(f"--- worker {number}\n{worker.log}" for number, worker in enumerate(self.workers))
