"""Putting a worker's monitoring together."""

import asyncio
import socket
from collections.abc import Mapping
from functools import partial
from typing import Self

from prometheus_client import CollectorRegistry

from sigcore.hosting import Engine
from stream.archive.database import Archive
from stream.backend.interface import Job, Outbox, StatusChannel
from stream.config import Config
from stream.config.settings import host_and_port
from stream.health import Health
from stream.service.archiving.archivist import Archivist
from stream.service.archiving.direct import DirectWriter
from stream.service.archiving.sending import Write, deliver_checks
from stream.service.learner_agent import LearnerAgent
from stream.service.monitoring.decoy_work import DecoyWork
from stream.service.monitoring.lookout import Lookout, Watched
from stream.service.monitoring.reporting import Reporting
from stream.service.monitoring.sampling import Sampling
from stream.service.monitoring.worker_checks import WorkerChecks, of_archive
from stream.service.traffic import Traffic
from stream.service.worker import Worker


def worker_name(config: Config) -> str:
    """The same after a restart, and no two running workers have the same."""
    _, port = host_and_port("listen", config.metrics.listen)
    return f"{socket.gethostname()}:{port}"


class Monitoring:
    def __init__(
        self, lookout: Lookout, write: Write | None, channel: StatusChannel | None = None, outbox: Outbox | None = None
    ) -> None:
        """`write` takes samples to the archive, through the `outbox` if there is one."""
        self.lookout = lookout
        self._channel = channel
        self._outbox = outbox
        self._reporting = Reporting(lookout)
        self._sampling = Sampling(lookout, write) if write else None

    @classmethod
    def of(cls, worker: Worker, learner: LearnerAgent | None, archivist: Archivist | None, detects: bool) -> Self:
        def roles() -> list[str]:
            if learner is None:
                return ["detector"]
            return ["detector"] * detects + ["learner" if learner.inbox.has_partitions else "standby learner"]

        name = worker_name(worker.config)
        watched = Watched(
            has_bags=worker.bags.known.is_set,
            roles=roles,
            learners=learner.views if learner else dict,
            problems=WorkerChecks(name, worker, archivist).problems,
            shares_reports=True,
        )
        lookout = Lookout(name, worker.detectors, worker.traffic, worker.metrics.registry, watched)
        outbox = worker.backend.outbox("samples", Health())  # a worker that cannot write them is still ready
        write = partial(deliver_checks, outbox) if worker.config.has_archive else None
        return cls(lookout, write, worker.backend.status_channel(), outbox)

    @classmethod
    def offline(
        cls, config: Config, detectors: Mapping[str, Engine], registry: CollectorRegistry, archive: Archive | None
    ) -> Self:
        name = worker_name(config)
        writer = DirectWriter(archive) if archive else None
        watched = Watched(problems=lambda now: of_archive(name, writer.outage if writer else None, now))
        return cls(Lookout(name, detectors, Traffic(detectors), registry, watched), writer.write if writer else None)

    def jobs(self) -> dict[str, Job]:
        lookout = self.lookout
        jobs: dict[str, Job] = {
            "the lookout": self._reporting.look,
            "the scoring under decoy keys": DecoyWork(lookout.detectors, lookout.traffic).run,
        }
        if self._channel:
            jobs["the sending of reports"] = partial(self._reporting.send, self._channel)
            jobs["the feed of reports"] = partial(self._channel.follow, lookout.board)
        if self._sampling:
            jobs["the taking of samples"] = self._sampling.take
            jobs["the sending of samples"] = self._sampling.send
        return jobs

    async def close(self) -> None:
        """After its jobs have been cancelled."""
        await asyncio.gather(self._take_leave(), self._finish_sampling())

    async def _take_leave(self) -> None:
        if self._channel:
            await self._reporting.take_leave(self._channel)
            await self._channel.close()

    async def _finish_sampling(self) -> None:
        if self._sampling:
            await self._sampling.finish()
        if self._outbox:
            await self._outbox.close()
