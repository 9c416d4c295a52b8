"""The HTTP API, served in this process and asked through the standard library's client."""

import http.client
import json
from contextlib import closing, contextmanager
from typing import NamedTuple

from prometheus_client import CollectorRegistry

from stream.archive.database import Archive
from stream.cli.selection import detectors_with_bags
from stream.config import load_config
from stream.kafka.embedded import free_address
from stream.receipts.signing import signer_for
from stream.service.http.server import Host, http_server
from stream.service.monitoring.jobs import Monitoring
from tests.support.commands import TOY_PROFILE, write_toml


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def unstamped(verdict):
    """Without what names one judgement of a service, which no other verdict shares."""
    rest = dict(verdict)
    del rest["check_id"], rest["time"]
    return rest


def ask(address, content, token=None, path="/detect", method="POST", headers=None, tls=None):
    body = content if content is None or isinstance(content, bytes) else json.dumps(content).encode()
    sent = ({"Authorization": f"Bearer {token}"} if token else {}) | (headers or {})
    kind, options = (http.client.HTTPSConnection, {"context": tls}) if tls else (http.client.HTTPConnection, {})
    with closing(kind(address, timeout=120, **options)) as connection:
        connection.request(method, path, body, sent)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


@contextmanager
def serving(folder, tables=None, bag=None, registry=None, ready=True, **settings):
    """Yields the address."""
    address = free_address()
    tables = (tables or {"profiles.default": TOY_PROFILE}) | {"http": {"listen": address} | settings}
    config = load_config(write_toml(folder / "http.toml", tables))
    detectors = detectors_with_bags(config, bag)
    registry = registry or CollectorRegistry()
    archive = Archive(settings) if (settings := config.archive()) else None
    lookout = Monitoring.offline(config, detectors, registry, archive).lookout
    host = Host(lookout, lookout.traffic.note, lambda: ready, archive=archive)
    with http_server(config, config.http(), detectors, registry, host, signer_for(config)):
        yield address
