"""What the agents of one process share."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from sigcore.hosting import Engine
from stream.backend.interface import Backend
from stream.config import Config
from stream.health import Health
from stream.service.bags import Bags
from stream.service.events import Events
from stream.service.log_lag import LogLag
from stream.service.metrics import Metrics
from stream.service.traffic import Traffic
from stream.service.upkeep import Upkeep

_T = TypeVar("_T")


class Worker:
    def __init__(
        self,
        config: Config,
        detectors: dict[str, Engine],
        backend: Backend,
        health: Health,
        metrics: Metrics,
        events: Events,
    ) -> None:
        self.config = config
        self.detectors = detectors
        self.backend = backend
        self.health = health
        self.metrics = metrics
        self.events = events
        self.bags = Bags(detectors, backend, health, metrics, events.announce)
        self.upkeep = Upkeep(detectors, self.bags, backend, health, metrics)
        self.log_lag = LogLag(detectors, backend, self.bags, metrics)
        self.traffic = Traffic(detectors)

    async def compute(self, part: str, work: Callable[[], _T]) -> _T:
        """Off the event loop, so that heartbeats and probes go on."""
        with self.health.working(part):
            return await asyncio.to_thread(work)
