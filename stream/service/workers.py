"""Putting a worker together on each backend."""

from functools import partial

from sigcore.hosting import Engine
from stream.backend.disks import BagDisks
from stream.config import Config
from stream.health import Health
from stream.kafka.backend import KafkaBackend
from stream.kafka.topics import RELAY_GROUP
from stream.local.backend import LocalBackend
from stream.local.database import Database
from stream.local.folder import LocalFolder
from stream.receipts.signing import Signer
from stream.service.app import Role
from stream.service.detector_agent import DetectorAgent
from stream.service.events import Events
from stream.service.learner_agent import LearnerAgent
from stream.service.metrics import Metrics
from stream.service.relay_agent import RelayAgent
from stream.service.worker import Worker


def local_worker(
    config: Config,
    detectors: dict[str, Engine],
    folder: LocalFolder,
    database: Database,
    health: Health,
    metrics: Metrics,
) -> Worker:
    labelled = config.kafka.topic("labelled")
    metrics.declare(detectors, [labelled], detecting=True, learning=True)
    backend = LocalBackend(config, folder, database, detectors, health)
    backend.check(detectors.values())
    return Worker(config, detectors, backend, health, metrics, Events(metrics))


def kafka_worker(
    config: Config,
    detectors: dict[str, Engine],
    role: str,
    disks: BagDisks,
    health: Health,
    metrics: Metrics,
    signer: Signer | None,
) -> tuple[Worker, dict[str, Role]]:
    kafka = config.kafka
    detecting = role != "learner"
    learning = role != "detector"
    topics = kafka.documents * detecting + [kafka.topic("labelled"), *kafka.outputs] * learning
    metrics.declare(detectors, topics, detecting, learning)
    events = Events(metrics)
    backend = KafkaBackend(config, detectors, health, disks, partial(events.report_policy, kafka.topic("signatures")))
    metrics.signatures_read(lambda: backend.feed.bytes_read)
    worker = Worker(config, detectors, backend, health, metrics, events)

    roles: dict[str, Role] = {}
    if detecting:
        roles["detector"] = DetectorAgent(worker, backend.inbox("detectors", kafka.documents), signer)
    if learning:
        roles["learner"] = LearnerAgent(worker)
    if learning and kafka.outputs:
        # One reader for all partitions, since a request and its response may be in different ones.
        roles["relay"] = RelayAgent(worker, backend.inbox(RELAY_GROUP, kafka.outputs, single_owner=True))
    return worker, roles
