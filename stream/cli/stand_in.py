"""The process of a command's own learner. It has no ports, and gives way as soon as a server wants the folder."""

import asyncio
import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from sigcore import SigstreamError
from stream.archive.database import Archive
from stream.cli.output import say
from stream.config import load_config
from stream.health import Health
from stream.local.folder import LocalFolder
from stream.logs import set_up_logging
from stream.service.app import Service
from stream.service.archiving.archivist import Archivist
from stream.service.learner_agent import LearnerAgent
from stream.service.metrics import Metrics
from stream.service.workers import local_worker

_POLL_SECONDS = 0.1
_LOCK_SECONDS = 0.5  # a command that looks for a learner holds its lock for a moment


def _give_way(folder: LocalFolder) -> None:
    while not folder.has_server:
        time.sleep(_POLL_SECONDS)
    os._exit(0)  # a learner loses nothing by that


def _learn(config_file: Path, profiles: Sequence[str]) -> int:
    config = load_config(config_file)
    assert config.local.folder
    folder = LocalFolder(config.local.folder)
    set_up_logging(replace(config.logging, level="warning"), service=False)
    with ExitStack() as stack:
        database = folder.open()
        stack.callback(database.close)
        if not stack.enter_context(folder.as_learner(_LOCK_SECONDS)):
            return 0
        threading.Thread(target=_give_way, args=(folder,), daemon=True).start()
        health = Health()
        worker = local_worker(config, config.detectors(profiles), folder, database, health, Metrics(health))
        archivist = None
        if settings := config.archive():
            archivist = Archivist(worker, stack.enter_context(closing(Archive(settings))), has_duties=False)
        service = Service(worker, {"learner": LearnerAgent(worker)}, archivist, monitoring=None)
        return asyncio.run(service.run(finish=worker.upkeep.finish))


if __name__ == "__main__":
    try:
        sys.exit(_learn(Path(sys.argv[1]), sys.argv[2:]))
    except SigstreamError as error:
        say(f"sigstream: {error}")
        sys.exit(2)
