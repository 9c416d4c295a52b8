"""sigstream serve"""

import asyncio
import gc
import logging
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import Engine
from stream.archive.database import Archive
from stream.backend.disks import remove_other_indexes
from stream.cli.selection import detectors_with_bags, unexpired
from stream.config import Config
from stream.config.settings import LocalSettings
from stream.health import Health
from stream.kafka.connection import client_options
from stream.kafka.copies import copy_for
from stream.kafka.embedded import embedded_broker
from stream.local.fitting import left_aside
from stream.local.folder import LocalFolder
from stream.local.queues import Queues
from stream.logs import set_up_logging
from stream.receipts.signing import signer_for
from stream.service.app import Service
from stream.service.archiving.archivist import Archivist
from stream.service.endpoints import endpoints
from stream.service.http.server import Host, http_server
from stream.service.learner_agent import LearnerAgent
from stream.service.metrics import Metrics
from stream.service.worker import Worker
from stream.service.workers import kafka_worker, local_worker

log = logging.getLogger(__name__)

_STAND_IN_SECONDS = 30.0  # for a command's learner to give way


def _begin(config: Config) -> tuple[Health, Metrics]:
    set_up_logging(config.logging, service=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # unless the service takes over
    health = Health()
    return health, Metrics(health)


def _warm_up(detectors: Mapping[str, Engine]) -> None:
    for detector in detectors.values():
        detector.warm_up()
    gc.freeze()  # a full collection would else visit every imported module, and hold verdicts up meanwhile


def _warn_of_embedded(config: Config) -> None:
    log.warning("--embedded keeps nothing: all that is logged is gone when this stops. To keep it, set [local] folder")
    if config.storage.folder:
        log.warning(
            "--embedded neither reads nor changes %s, which is for a copy of a real broker's bag", config.storage.folder
        )


def _archive_of(config: Config, stack: ExitStack) -> Archive | None:
    settings = config.archive()
    return stack.enter_context(closing(Archive(settings))) if settings else None


def _host(worker: Worker, archive: Archive | None, is_the_stream: bool) -> Host:
    """Where HTTP is the stream of documents, its verdicts are watched and counted as those on Kafka are."""
    host = Host(
        is_ready=worker.bags.known.is_set,
        watch=worker.traffic.note_usage,
        backend=worker.backend,
        behind=worker.log_lag.behind,
        archive=archive,
        on_unarchived=worker.metrics.unarchived,
    )
    return host._replace(watch=worker.traffic.watch, on_verdicts=worker.metrics.verdicts) if is_the_stream else host


def _serve_on_kafka(config: Config, role: str, embedded: bool) -> int:
    check_choice("--role", role, ("all", "detector", "learner"))
    health, metrics = _begin(config)
    client_options(config.kafka)  # a certificate that cannot be read is a wrong setting, not an outage to wait out
    http = config.http() if role != "learner" else None
    signer = signer_for(config) if role != "learner" else None
    # To a copy, the embedded broker's empty topic would look like a bag that has been deleted.
    folder = None if embedded else config.storage.folder
    disks = copy_for(folder, config.kafka.topic("signatures"), config.profile_names())
    with ExitStack() as stack:
        stack.callback(disks.release)
        archive = _archive_of(config, stack)
        if embedded:
            _warn_of_embedded(config)
            stack.enter_context(embedded_broker(config.kafka.servers[0]))
        stack.enter_context(endpoints(config.metrics.listen, metrics.registry, health))
        _warm_up(detectors := config.detectors())
        log.info("role %s, profiles %s, metrics at %s", role, ", ".join(detectors), config.metrics.listen)
        worker, roles = kafka_worker(config, detectors, role, disks, health, metrics, signer)
        service = Service(worker, roles, Archivist(worker, archive) if archive and role != "detector" else None)
        if http is None:
            return asyncio.run(service.run())
        host = _host(worker, archive, is_the_stream=False)
        drain = stack.enter_context(http_server(config, http, detectors, metrics.registry, host, signer))
        return asyncio.run(service.run(drain))


def _serve_locally(config: Config, folder: LocalFolder, role: str, embedded: bool) -> int:
    if embedded or role != "all":
        flag = "--embedded" if embedded else f"--role {role}"
        raise ConfigError(f"{flag} is for Kafka, and conflicts with the local folder {folder.path}: leave one out")
    health, metrics = _begin(config)
    http = config.http()
    signer = signer_for(config)
    config.profile_names()
    if config.kafka.outputs or config.kafka.document_topics:
        log.warning("a service on a local folder does not read the topics that [kafka] names")
    if config.local.folder is None or Path(config.local.folder).resolve() != folder.path.resolve():
        log.warning("`sigstream bag`, `backup` and the rest reach this folder only if it is their [local] folder")
        config = replace(config, local=LocalSettings(folder=str(folder.path)))
    with ExitStack() as stack:
        archive = _archive_of(config, stack)
        folder.make()
        stack.enter_context(folder.as_server())
        database = folder.open()
        stack.callback(database.close)
        if not stack.enter_context(folder.as_learner(_STAND_IN_SECONDS)):
            raise ConfigError(f"the learner of a `sigstream bag` command does not let go of {folder.path}: stop it")
        stack.enter_context(endpoints(config.metrics.listen, metrics.registry, health))
        _warm_up(detectors := config.detectors())
        log.info("folder %s, profiles %s, metrics at %s", folder.path, ", ".join(detectors), config.metrics.listen)
        worker = local_worker(config, detectors, folder, database, health, metrics)
        remove_other_indexes(folder.path, detectors)
        for remark in left_aside(worker.backend.shelf, Queues(database).waiting(), detectors):
            log.warning("%s", remark)
        service = Service(worker, {"learner": LearnerAgent(worker)}, Archivist(worker, archive) if archive else None)
        if http is None:
            log.warning('nothing can ask for a verdict: add listen = "127.0.0.1:8080" to [http] in %s', config.path)
            return asyncio.run(service.run())
        host = _host(worker, archive, is_the_stream=True)
        drain = stack.enter_context(http_server(config, http, detectors, metrics.registry, host, signer))
        return asyncio.run(service.run(drain))


def _serve_offline(config: Config, bag: Path | None, role: str, embedded: bool) -> NoReturn:
    """HTTP alone, until a signal."""
    if embedded or role not in ("all", "detector"):
        flag = "--embedded" if embedded else f"--role {role}"
        raise ConfigError(f"{flag} conflicts with {'--bag' if bag else '--offline'}, which runs without Kafka")
    if (http := config.http()) is None:
        raise ConfigError(f'without Kafka there is only HTTP: add listen = "127.0.0.1:8080" to [http] in {config.path}')
    signer = signer_for(config)
    health, metrics = _begin(config)
    signal.signal(signal.SIGINT, lambda *_: sys.exit(0))
    with endpoints(config.metrics.listen, metrics.registry, health), ExitStack() as stack:
        archive = _archive_of(config, stack) if config.names_an_archive else None  # it leaves a local folder alone
        host = Host(archive=archive, on_unarchived=metrics.unarchived)
        _warm_up(detectors := detectors_with_bags(config, bag))
        for detector in detectors.values():
            metrics.bag(detector, refused=False, missing=False)
        log.info("without Kafka, profiles %s, metrics at %s", ", ".join(detectors), config.metrics.listen)
        with http_server(config, http, detectors, metrics.registry, host, signer), ExitStack() as leaving:
            leaving.callback(health.report, "shutdown", "stopping", quiet=True)
            health.report("start-up", None, quiet=True)
            while True:
                time.sleep(1)
                for detector in detectors.values():
                    if bag and detector.bag and (younger := unexpired(detector.bag, detector, bag)) is not detector.bag:
                        detector.use(younger)
                        metrics.bag(detector, refused=False, missing=False)


def serve(config: Config, role: str, embedded: bool, offline: bool, bag: Path | None, local: Path | None) -> int:
    if offline or bag:
        if local:
            raise ConfigError(f"--local conflicts with {'--bag' if bag else '--offline'}, which keeps nothing")
        _serve_offline(config, bag, role, embedded)
    if folder := local or config.local.folder:
        return _serve_locally(config, LocalFolder(folder), role, embedded)
    return _serve_on_kafka(config, role, embedded)
