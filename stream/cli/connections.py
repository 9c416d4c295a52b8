"""A command's way to the live service: through Kafka, or through its local folder."""

import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager

from sigcore import ConfigError, SigstreamError
from stream.backend.interface import Connection
from stream.cli.output import say
from stream.config import Config
from stream.kafka.commands import KafkaConnection
from stream.local.commands import LocalConnection
from stream.local.folder import LocalFolder
from stream.processes import child_process


class _StandIn(ExitStack):
    """A learner that runs for the length of a command, on a folder that no service is running on."""

    def __init__(self, config: Config, folder: LocalFolder, profiles: Collection[str]) -> None:
        super().__init__()
        self._command = [sys.executable, "-P", "-m", "stream.cli.stand_in", str(config.path), *profiles]
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None

    def keep_running(self) -> None:
        if self._process is None:
            say(f"no service is running on {self._folder.path}, so this command runs its learner for a moment")
        elif (status := self._process.poll()) is None:
            return
        elif status:
            error = ConfigError if status == 2 else SigstreamError
            raise error(f"the learner that this command started has ended with status {status}")
        self._process = self.enter_context(child_process(self._command))


@contextmanager
def connected(config: Config, profiles: Collection[str] = (), any_profile: bool = False) -> Iterator[Connection]:
    """Only the bags of `profiles` are sure to be on its shelf, unless `any_profile` is set."""
    if config.local.folder is None:
        with KafkaConnection(config, profiles, any_profile) as kafka:
            yield kafka
        return
    folder = LocalFolder(config.local.folder)
    with (
        _StandIn(config, folder, profiles) as stand_in,
        LocalConnection(config, folder, profiles, stand_in.keep_running) as local,
    ):
        yield local


def make_folder(config: Config) -> None:
    """For the commands that may run before the service ever has."""
    if config.local.folder is not None and not (folder := LocalFolder(config.local.folder)).exists:
        folder.make()
