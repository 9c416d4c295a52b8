"""The HTTP API in this process, with a list in place of the backend that takes its logs."""

import json
import time
from contextlib import contextmanager

from prometheus_client import CollectorRegistry

from stream.cli.selection import detectors_with_bags
from stream.config import load_config
from stream.kafka.embedded import free_address
from stream.service.http.server import Host, http_server
from stream.service.monitoring.jobs import Monitoring
from tests.support.commands import TOY_PROFILE, write_toml
from tests.support.http import ask


class LogServer:
    """It is also the backend and its outbox."""

    def __init__(self, address, registry, refusals):
        self.address, self._registry, self._refusals = address, registry, refusals
        self.stored = []
        self.fault = None

    def outbox(self, _name, _health):
        return self

    async def deliver(self, messages, _too_large):
        if self.fault:
            raise self.fault
        self.stored += [json.loads(message.value) for message in messages]

    async def close(self):
        pass

    def post(self, content, path="/labelled", token="gateway", **headers):
        return ask(self.address, content, token, path, headers={k.replace("_", "-"): v for k, v in headers.items()})

    @property
    def ids(self):
        return [record["id"] for record in self.stored]

    @property
    def problem(self):
        return next((own.message for own in self._refusals.problems(time.time())), None)

    def refused(self, status):
        return self._registry.get_sample_value("sigstream_http_logs_refused_total", {"status": str(status)})


@contextmanager
def log_server(folder, **settings):
    http = {"listen": (address := free_address()), "token": "asker", "log_token": "gateway"} | settings
    config = load_config(write_toml(folder / "http.toml", {"profiles.default": TOY_PROFILE, "http": http}))
    detectors = detectors_with_bags(config, None)
    registry = CollectorRegistry()
    lookout = Monitoring.offline(config, detectors, registry, None).lookout
    server = LogServer(address, registry, lookout.traffic.refusals)
    with http_server(
        config, config.http(), detectors, registry, Host(lookout, lookout.traffic.note, backend=server), None
    ):
        yield server
