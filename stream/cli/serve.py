"""sigstream serve"""

import asyncio
import gc
import logging
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NoReturn

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import Engine
from stream.cli.selection import detectors_with_bags, unexpired
from stream.config import Config
from stream.health import Health
from stream.kafka.backend import KafkaBackend
from stream.kafka.connection import client_options
from stream.kafka.copies import copy_for
from stream.kafka.embedded import embedded_broker
from stream.logs import set_up_logging
from stream.receipts.signing import Signer, signer_for
from stream.service.app import Role, Service
from stream.service.detector_agent import DetectorAgent
from stream.service.endpoints import endpoints
from stream.service.events import Events
from stream.service.http.server import http_server
from stream.service.learner_agent import LearnerAgent
from stream.service.metrics import Metrics
from stream.service.relay_agent import RelayAgent
from stream.service.worker import Worker

log = logging.getLogger(__name__)


def _begin(config: Config) -> tuple[Health, Metrics]:
    set_up_logging(config.logging, service=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # unless the service takes over
    health = Health()
    return health, Metrics(health)


def _warm_up(detectors: Mapping[str, Engine]) -> None:
    for detector in detectors.values():
        detector.warm_up()
    gc.freeze()  # a full collection would else visit every imported module, and hold verdicts up meanwhile


def _kafka_roles(
    worker: Worker, backend: KafkaBackend, detecting: bool, learning: bool, signer: Signer | None
) -> dict[str, Role]:
    kafka = worker.config.kafka
    roles: dict[str, Role] = {}
    if detecting:
        roles["detector"] = DetectorAgent(worker, backend.inbox("detectors", kafka.documents), signer)
    if learning:
        roles["learner"] = LearnerAgent(worker)
    if learning and kafka.outputs:
        # One reader for all partitions, since a request and its response may be in different ones.
        roles["relay"] = RelayAgent(worker, backend.inbox("outputs", kafka.outputs, single_owner=True))
    return roles


def serve(config: Config, role: str, embedded: bool) -> int:
    check_choice("--role", role, ("all", "detector", "learner"))
    health, metrics = _begin(config)
    detecting, learning = role != "learner", role != "detector"
    client_options(config.kafka)  # a certificate that cannot be read is a wrong setting, not an outage to wait out
    http = config.http() if detecting else None
    signer = signer_for(config) if detecting else None
    signatures = config.kafka.topic("signatures")
    disks = copy_for(config.storage.folder, signatures, config.profile_names())
    with ExitStack() as stack:
        stack.callback(disks.release)
        if embedded:
            stack.enter_context(embedded_broker(config.kafka.servers[0]))
        stack.enter_context(endpoints(config.metrics.listen, metrics.registry, health))
        _warm_up(detectors := config.detectors())
        topics = config.kafka.documents * detecting + [config.kafka.topic("labelled"), *config.kafka.outputs] * learning
        metrics.declare(detectors, topics, detecting, learning)
        log.info("role %s, profiles %s, metrics at %s", role, ", ".join(detectors), config.metrics.listen)

        events = Events(metrics)
        backend = KafkaBackend(config, detectors, health, disks, partial(events.report_policy, signatures))
        metrics.signatures_read(lambda: backend.feed.bytes_read)
        worker = Worker(config, detectors, backend, health, metrics, events)
        service = Service(worker, _kafka_roles(worker, backend, detecting, learning, signer))
        if http is None:
            return asyncio.run(service.run())
        known = worker.bags.known.is_set
        watch = worker.traffic.note_usage
        server = http_server(config, http, detectors, metrics.registry, known, watch, backend, signer)
        return asyncio.run(service.run(drain_http=stack.enter_context(server)))


def serve_offline(config: Config, bag: Path | None, role: str, embedded: bool) -> NoReturn:
    """HTTP alone, until a signal."""
    if embedded or role not in ("all", "detector"):
        flag = "--embedded" if embedded else f"--role {role}"
        raise ConfigError(f"{flag} conflicts with {'--bag' if bag else '--offline'}, which runs without Kafka")
    if (http := config.http()) is None:
        raise ConfigError(f'without Kafka there is only HTTP: add listen = "127.0.0.1:8080" to [http] in {config.path}')
    signer = signer_for(config)
    health, metrics = _begin(config)
    signal.signal(signal.SIGINT, lambda *_: sys.exit(0))
    with endpoints(config.metrics.listen, metrics.registry, health):
        _warm_up(detectors := detectors_with_bags(config, bag))
        for detector in detectors.values():
            metrics.bag(detector, refused=False, missing=False)
        log.info("without Kafka, profiles %s, metrics at %s", ", ".join(detectors), config.metrics.listen)
        with http_server(config, http, detectors, metrics.registry, signer=signer), ExitStack() as leaving:
            leaving.callback(health.report, "shutdown", "stopping", quiet=True)
            health.report("start-up", None, quiet=True)
            while True:
                time.sleep(1)
                for detector in detectors.values():
                    if bag and detector.bag and (younger := unexpired(detector.bag, detector, bag)) is not detector.bag:
                        detector.use(younger)
                        metrics.bag(detector, refused=False, missing=False)
