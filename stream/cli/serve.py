"""sigstream serve"""

import asyncio
import faulthandler
import gc
import logging
import signal
import sys
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sigcore import ConfigError
from sigcore.errors import check_choice
from sigcore.hosting import Engine
from stream.archive.database import Archive
from stream.backend.disks import remove_other_indexes
from stream.backend.interface import Job
from stream.cli.selection import detectors_with_bags, unexpired
from stream.config import Config
from stream.config.http import HttpSettings
from stream.config.settings import LocalSettings
from stream.health import Health
from stream.kafka.connection import client_options
from stream.kafka.copies import copy_for
from stream.kafka.embedded import embedded_broker
from stream.local.fitting import left_aside
from stream.local.folder import LocalFolder
from stream.local.queues import Queues
from stream.logs import set_up_logging
from stream.receipts.signing import Signer, signer_for
from stream.service.app import Role, Service
from stream.service.archiving.archivist import Archivist
from stream.service.endpoints import endpoints
from stream.service.http.server import Host, http_server
from stream.service.learner_agent import LearnerAgent
from stream.service.metrics import Metrics
from stream.service.monitoring.jobs import Monitoring
from stream.service.worker import Worker
from stream.service.workers import kafka_worker, local_worker

log = logging.getLogger(__name__)

_STANDARD_ERROR = 2  # a file descriptor
_STAND_IN_SECONDS = 30.0  # for a command's learner to give way


class _Api(NamedTuple):
    settings: HttpSettings
    signer: Signer | None
    archive: Archive | None


def _begin(config: Config) -> tuple[Health, Metrics]:
    set_up_logging(config.logging, service=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # unless the service takes over
    faulthandler.enable(_STANDARD_ERROR)  # reading a mapped file that has been cut short would else end it unannounced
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


def _run(
    worker: Worker, roles: Mapping[str, Role], archivist: Archivist | None, api: _Api | None, is_local: bool
) -> int:
    learner = role if isinstance(role := roles.get("learner"), LearnerAgent) else None
    monitoring = Monitoring.of(worker, learner, archivist, detects=is_local or "detector" in roles)
    service = Service(worker, roles, archivist, monitoring)
    if api is None:
        return asyncio.run(service.run())
    host = Host(
        lookout=monitoring.lookout,
        is_ready=worker.bags.known.is_set,
        watch=worker.traffic.note,
        backend=worker.backend,
        behind=worker.log_lag.behind,
        archive=api.archive,
        on_unarchived=worker.metrics.unarchived,
    )
    if is_local:  # HTTP is then the stream of documents, whose verdicts are watched and counted as those on Kafka are
        host = host._replace(watch=worker.traffic.watch, on_verdicts=worker.metrics.verdicts)
    with http_server(worker.config, api.settings, worker.detectors, worker.metrics.registry, host, api.signer) as drain:
        return asyncio.run(service.run(drain))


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
        archivist = Archivist(worker, archive) if archive and role != "detector" else None
        return _run(worker, roles, archivist, _Api(http, signer, archive) if http else None, is_local=False)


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
        if http is None:
            log.warning('nothing can ask for a verdict: add listen = "127.0.0.1:8080" to [http] in %s', config.path)
        archivist = Archivist(worker, archive) if archive else None
        api = _Api(http, signer, archive) if http else None
        return _run(worker, {"learner": LearnerAgent(worker)}, archivist, api, is_local=True)


async def _expire(bag: Path | None, detectors: Mapping[str, Engine], metrics: Metrics) -> None:
    while True:
        await asyncio.sleep(1)
        for detector in detectors.values():
            if bag and detector.bag and (younger := unexpired(detector.bag, detector, bag)) is not detector.bag:
                detector.use(younger)
                metrics.bag(detector, refused=False, missing=False)


async def _until_signal(jobs: Iterable[Job]) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    tasks = [asyncio.ensure_future(job()) for job in (*jobs, stop.wait)]
    ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in ended:
        task.result()


def _serve_offline(config: Config, bag: Path | None, role: str, embedded: bool) -> int:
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
        _warm_up(detectors := detectors_with_bags(config, bag))
        for detector in detectors.values():
            metrics.bag(detector, refused=False, missing=False)
        log.info("without Kafka, profiles %s, metrics at %s", ", ".join(detectors), config.metrics.listen)
        monitoring = Monitoring.offline(config, detectors, metrics.registry, archive)
        lookout = monitoring.lookout
        host = Host(lookout, watch=lookout.traffic.note, archive=archive, on_unarchived=metrics.unarchived)
        with http_server(config, http, detectors, metrics.registry, host, signer):
            health.report("start-up", None, quiet=True)
            asyncio.run(_until_signal([partial(_expire, bag, detectors, metrics), *monitoring.jobs().values()]))
            health.report("shutdown", "stopping", quiet=True)
        asyncio.run(monitoring.close())
    return 0


def serve(config: Config, role: str, embedded: bool, offline: bool, bag: Path | None, local: Path | None) -> int:
    if offline or bag:
        if local:
            raise ConfigError(f"--local conflicts with {'--bag' if bag else '--offline'}, which keeps nothing")
        return _serve_offline(config, bag, role, embedded)
    if folder := local or config.local.folder:
        return _serve_locally(config, LocalFolder(folder), role, embedded)
    return _serve_on_kafka(config, role, embedded)
