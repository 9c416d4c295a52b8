"""/metrics, /healthz and /readyz, on the metrics address."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from sigcore import ConfigError
from stream.config.settings import host_and_port
from stream.health import Health


@contextmanager
def endpoints(listen: str, registry: CollectorRegistry, health: Health) -> Iterator[None]:
    probes = {"/healthz": health.not_alive, "/readyz": health.not_ready}

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, content_type = self.path.partition("?")[0], "text/plain; charset=utf-8"
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                status, body = 200, encode(registry)
            elif path in probes:
                problems = probes[path]()
                status, body = 503 if problems else 200, "".join(f"{line}\n" for line in problems or ["ok"]).encode()
            else:
                status, body = 404, b"/metrics, /healthz or /readyz\n"
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """A line per probe would drown the log."""

    address = host_and_port("listen", listen)

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

    try:
        server = Server(address, Handler)
    except OSError as error:
        raise ConfigError(f"[metrics]: cannot listen on {listen}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
