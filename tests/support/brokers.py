"""Real brokers on loopback."""

import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

import pytest

from stream.kafka.embedded import free_address, is_listening
from stream.processes import child_process
from tests.support.texts import ROOT


def eventually(check, seconds=90):
    """The first true result. The limit is only there to end a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.2)
    return result


def free_port():
    return free_address().rpartition(":")[2]


def kafka_jars():
    return subprocess.check_output([ROOT / "deploy/local-kafka.sh", "fetch"], text=True).strip()


class ApacheKafka:
    """Can be stopped and started again on the same data and port."""

    def __init__(self, folder, properties="", format_arguments=()):
        if not (shutil.which("java") and shutil.which("mvn")):
            pytest.skip("Apache Kafka needs Java and Maven")
        self.port, self.controller_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._folder, self._format_arguments, self._running = folder, format_arguments, ExitStack()
        folder.mkdir(parents=True, exist_ok=True)
        settings = "log.cleaner.backoff.ms=500\ngroup.min.session.timeout.ms=1000\n" + properties
        (folder / "extra.properties").write_text(
            settings.replace("{port}", self.port).replace("{controller}", self.controller_port)
        )

    def start(self):
        log = self._running.enter_context((self._folder / "log").open("ab"))
        command = [
            ROOT / "deploy/local-kafka.sh",
            "run",
            self._folder,
            self.port,
            self.controller_port,
            *self._format_arguments,
        ]
        self.process = self._running.enter_context(child_process(command, stdout=log, stderr=subprocess.STDOUT))
        eventually(lambda: is_listening(self.address) or self.process.poll() is not None, 240)
        assert self.process.poll() is None, (self._folder / "log").read_text()
        return self

    def stop(self, number=signal.SIGKILL):
        if hasattr(self, "process"):
            self.process.send_signal(number)
        self._running.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
