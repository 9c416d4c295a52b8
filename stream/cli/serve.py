"""sigstream serve"""

import asyncio
import gc
import logging
import signal
import sys
from contextlib import ExitStack

from sigcore.errors import check_choice
from stream.config import Config
from stream.health import Health
from stream.kafka.connection import client_options
from stream.kafka.embedded import embedded_broker
from stream.logs import set_up_logging
from stream.service.app import Service
from stream.service.endpoints import endpoints
from stream.service.metrics import Metrics
from stream.service.worker import Worker

log = logging.getLogger(__name__)


def serve(config: Config, role: str, embedded: bool) -> int:
    check_choice("--role", role, ("all", "detector", "learner"))
    set_up_logging(config.logging, service=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the service takes over
    detecting, learning = role != "learner", role != "detector"
    client_options(config.kafka)  # a certificate that cannot be read is a wrong setting, not an outage to wait out
    health = Health()
    metrics = Metrics(health)
    with ExitStack() as stack:
        if embedded:
            stack.enter_context(embedded_broker(config.kafka.servers[0]))
        stack.enter_context(endpoints(config.metrics.listen, metrics.registry, health))
        detectors = config.detectors()
        for detector in detectors.values():
            detector.warm_up()
        topics = config.kafka.documents * detecting + [config.kafka.topic("labelled")] * learning
        metrics.declare(detectors, topics, detecting, learning)
        log.info("role %s, profiles %s, metrics at %s", role, ", ".join(detectors), config.metrics.listen)

        gc.freeze()  # a full collection would else visit every imported module, and hold verdicts up meanwhile

        async def run() -> int:
            return await Service(Worker(config, detectors, health, metrics), detecting, learning).run()

        return asyncio.run(run())
