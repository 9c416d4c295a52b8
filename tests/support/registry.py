"""A small Schema Registry on loopback."""

import base64
import io
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

CREDENTIALS = {"username": "reader", "password": "hunter2-secret"}
DOCUMENT = {"type": "record", "name": "Document", "fields": [{"name": "text", "type": ["null", "string"]}]}


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def avro(schema, value):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, value)
    return out.getvalue()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        server.answering.wait(30)
        if server.status:
            status, body = server.status, {"error_code": server.status}
        elif (
            self.headers["Authorization"]
            != "Basic " + base64.b64encode(":".join(CREDENTIALS.values()).encode()).decode()
        ):
            status, body = 401, {"error_code": 401}
        elif self.path in server.entries:
            status, body = 200, server.entries[self.path]
        else:
            status, body = 404, {"error_code": 40403}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    status = None

    def add(self, place, schema, **more):
        path = f"/schemas/ids/{place}" if isinstance(place, int) else f"/subjects/{place}/versions/1"
        self.entries[path] = {"schema": json.dumps(schema), **more}


@contextmanager
def schema_registry(port=0, tls=None):
    with _Server(("127.0.0.1", port), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.entries, server.asked, server.answering = {}, [], threading.Event()
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.add(1, DOCUMENT)
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.answering.set()
            server.shutdown()
