"""The HTTP server has a thread and an event loop of its own, so requests never queue in front of the stream's work."""

import asyncio
import logging
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from aiohttp import web
from prometheus_client import CollectorRegistry

from sigcore import ConfigError, Verdict
from sigcore.hosting import Engine
from stream.archive.database import Archive
from stream.backend.interface import Backend
from stream.config import Config
from stream.config.http import HttpSettings
from stream.config.settings import host_and_port
from stream.receipts.signing import Signer
from stream.service.clerk import Clerk
from stream.service.http.archive_access import ArchiveAccess
from stream.service.http.bodies import Bodies
from stream.service.http.draining import Drain
from stream.service.http.judging import Judging
from stream.service.http.logs.grpc import logger_that_notes_grpc
from stream.service.http.logs.intake import LogIntake
from stream.service.http.metrics import HttpMetrics
from stream.service.http.replies import Replies
from stream.service.http.routes import application
from stream.service.http.tls import Certificate
from stream.service.http.uploads import Uploads
from stream.service.monitoring.lookout import Lookout
from stream.service.traffic import Noting

log = logging.getLogger(__name__)

_SHUTDOWN_SECONDS = 1.0  # after the drain


class Host(NamedTuple):
    """What the server has of the service that it runs in. Without one it only judges."""

    lookout: Lookout
    watch: Noting
    is_ready: Callable[[], bool] = lambda: True
    backend: Backend | None = None  # takes labelled records
    on_verdicts: Callable[[Sequence[Verdict]], None] = lambda _: None
    behind: Callable[[], Collection[str]] = tuple  # the profiles whose logs are far behind
    archive: Archive | None = None
    on_unarchived: Callable[[int], None] = lambda _: None


@contextmanager
def http_server(
    config: Config,
    settings: HttpSettings,
    detectors: Mapping[str, Engine],
    registry: CollectorRegistry,
    host: Host,
    signer: Signer | None,
) -> Iterator[Callable[[], None]]:
    """Gives a function that stops taking requests, and waits for those in flight. Leaving does that too."""
    assert settings.listen
    context = Certificate(settings.ssl_certfile, settings.ssl_keyfile).context if settings.ssl_certfile else None
    metrics = HttpMetrics(registry, detectors)

    def count(verdicts: Sequence[Verdict]) -> None:
        metrics.verdicts(verdicts)
        host.on_verdicts(verdicts)

    archive = host.archive
    clerk = Clerk(archive.settings if archive else None, detectors, host.behind)
    access = ArchiveAccess(archive, detectors, host.backend, host.on_unarchived) if archive else None
    replies = Replies(config, settings, detectors, count, host.watch, signer, clerk)
    bodies = Bodies(config, settings)
    judging = Judging()
    uploads = Uploads(config, settings)
    logs = LogIntake(config, settings, host.backend, metrics.logged) if host.backend else None
    drain = Drain()
    runner = web.AppRunner(
        application(
            settings,
            bodies,
            replies,
            judging,
            uploads,
            metrics,
            host.is_ready,
            logs,
            signer,
            drain,
            access,
            host.lookout,
        ),
        access_log=None,
        auto_decompress=False,
        logger=logger_that_notes_grpc(host.lookout.traffic.refusals, metrics.logs_refused),
        keepalive_timeout=settings.keepalive_timeout,
        shutdown_timeout=_SHUTDOWN_SECONDS,
    )

    async def start(address: str, port: int) -> None:
        await runner.setup()
        await web.TCPSite(runner, address, port, ssl_context=context, backlog=1024).start()

    async def stop() -> None:
        await runner.cleanup()
        await asyncio.gather(*(own.close() for own in (logs, access) if own))

    def wait_for_requests() -> None:
        asyncio.run_coroutine_threadsafe(drain.run(runner, settings.drain_seconds), loop).result()

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        try:
            asyncio.run_coroutine_threadsafe(start(*host_and_port("listen", settings.listen)), loop).result()
        except OSError as error:
            raise ConfigError(f"[http]: cannot listen on {settings.listen}: {error.strerror}") from None
        log.info("POST /detect and the reviewer's page are at http%s://%s", "s" * bool(context), settings.listen)
        if settings.is_open:
            log.warning("[http] has no token, so whoever reaches it gets full scores: a proxy in front needs a token")
        yield wait_for_requests
    finally:
        wait_for_requests()
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(stop(), loop).result(3 * _SHUTDOWN_SECONDS)
        judging.close()
        uploads.close()
        loop.call_soon_threadsafe(loop.stop)
