"""The Faust app: it runs the agents and their background tasks, and stops them."""

import asyncio
import logging
import os
import signal
import tempfile
import threading
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, Protocol

import faust
import mode

from stream.backend.interface import Delivery, Inbox, Job
from stream.service.archiving.archivist import Archivist
from stream.service.learner_agent import LearnerAgent
from stream.service.monitoring.jobs import Monitoring
from stream.service.worker import Worker

log = logging.getLogger(__name__)

_SHUTDOWN_SECONDS = 8.0


class _App(faust.App):
    logger = logging.getLogger("faust")

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc,valid-type]
        enable_kafka = False  # the agents read and write through Inbox and Outbox
        enable_web = False


class Role(Protocol):
    @property
    def inbox(self) -> Inbox: ...

    async def handle(self, delivery: Delivery) -> None: ...

    async def close(self) -> None: ...


class Service:
    def __init__(
        self, worker: Worker, roles: Mapping[str, Role], archivist: Archivist | None, monitoring: Monitoring | None
    ) -> None:
        self._monitoring = monitoring
        self._worker = worker
        self._roles = roles
        self._archivist = archivist
        self._event_outbox = worker.backend.outbox("events", worker.health)
        self._stop = asyncio.Event()
        self._status = 0

    async def run(self, drain_http: Callable[[], None] = lambda: None, finish: Job | None = None) -> int:
        """Serve until a signal (status 0) or until anything dies (status 1). `finish` runs after the agents."""
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
        with tempfile.TemporaryDirectory() as folder:
            app = _App(
                "sigstream", datadir=folder, env_prefix="SIGSTREAM_FAUST_", agent_supervisor=mode.CrashingSupervisor
            )
            jobs = self._background_jobs()
            for name, role in self._roles.items():
                channel = app.channel()
                app.agent(channel, name=name)(self._agent(name, role))
                jobs[f"the {name}'s input"] = partial(self._pump, role, channel)
                self._worker.metrics.lag(role.inbox)
            await app.start()
            app.flow_control.resume()  # else done by Faust's consumer
            tasks = [asyncio.create_task(self._vital(name, job)) for name, job in jobs.items()]
            await self._stop.wait()
            self._worker.health.report("shutdown", "stopping", quiet=True)
            await asyncio.to_thread(drain_http)

            # What is unconfirmed is uncommitted, so leaving in the middle of it loses nothing.
            deadline = threading.Timer(_SHUTDOWN_SECONDS, os._exit, [self._status])
            deadline.daemon = True
            deadline.start()
            archivists = [self._archivist] if self._archivist else []
            stopping = [role.inbox.stop() for role in self._roles.values()]
            await asyncio.gather(*stopping, *(own.take_last_checks() for own in archivists))
            await app.stop()
            for task in tasks:
                task.cancel()
            parts = [self._event_outbox.close(), *(role.close() for role in self._roles.values())]
            parts += [own.close() for own in archivists]
            parts += [self._monitoring.close()] if self._monitoring else []
            await asyncio.gather(*tasks, *parts, return_exceptions=True)
            if finish:
                await finish()
        return self._status

    def _background_jobs(self) -> dict[str, Job]:
        worker = self._worker
        jobs: dict[str, Job] = {
            "the bag feed": worker.bags.follow,
            "the bag's rescue": worker.bags.rescue,
            "the upkeep of the disk": worker.upkeep.run,
            "the watch on the log's lag": worker.log_lag.follow,
            "the heartbeat": self._beat,
            "the traffic's reports": partial(worker.traffic.report, worker.events.announce),
            "the event sender": partial(worker.events.send, self._event_outbox),
        }
        if isinstance(learner := self._roles.get("learner"), LearnerAgent):
            jobs["the usage feed"] = partial(worker.backend.follow_usage, learner.usage)
        for part in (self._archivist, self._monitoring):
            jobs |= part.jobs() if part else {}
        return jobs

    async def _pump(self, role: Role, channel: Any) -> None:
        await self._worker.bags.known.wait()
        await role.inbox.pump(channel.put)

    def _agent(self, name: str, role: Role) -> Callable[[Any], Awaitable[None]]:
        async def agent(stream: Any) -> None:
            async def consume() -> None:
                async for delivery in stream:
                    await role.handle(delivery)
                    delivery.confirmed.set()

            await self._vital(f"the {name} agent", consume)

        return agent

    async def _vital(self, name: str, job: Job) -> None:
        """However `job` ends, the process ends too: a worker that is up but deaf is worse than one that restarts."""
        try:
            await job()
        except Exception:
            log.exception("%s died", name)
        finally:
            if not self._stop.is_set():
                self._status = 1
                self._stop.set()

    async def _beat(self) -> None:
        while True:
            self._worker.health.beat()
            await asyncio.sleep(1)
