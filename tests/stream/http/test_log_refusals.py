"""A gateway does not read our answer, so a refusal shows in the log, in a metric and in the status."""

import http.client
import socket
from contextlib import closing

import pytest

from sigcore.errors import StorageError
from stream.service.refusals import Refusals
from tests.support.brokers import eventually
from tests.support.log_server import log_server
from tests.support.logs import exported_spans

SECRET = "confi" + "dential"
RECORD = {"text": SECRET, "label": "natural"}


@pytest.fixture
def server(tmp_path):
    with log_server(tmp_path, max_log_bytes=200, read_timeout=0.5) as server:
        yield server


def assert_loud(server, caplog, status, cause):
    assert (cause in caplog.text, cause in server.problem, server.refused(status)) == (True, True, 1)
    assert SECRET not in caplog.text + server.problem


def half_sent(server, path):
    connection = http.client.HTTPConnection(server.address, timeout=120)
    headers = {"Content-Length": "100", "Authorization": "Bearer gateway", "Content-Type": "application/json"}
    connection.request("POST", path, b"{", headers)
    return closing(connection)


@pytest.mark.parametrize(
    ("sent", "status", "cause"),
    [
        ({"token": SECRET}, 401, "a wrong one"),
        ({"token": "asker"}, 403, "had no log token"),
        ({"content": b""}, 400, "was empty"),
        ({"content": SECRET.encode()}, 400, "neither valid JSON"),
        ({"content": f'["{SECRET}'.encode()}, 400, "the body ends inside"),
        ({"Content_Encoding": "gzip"}, 400, "not encoded as"),
        ({"content": {"text": SECRET * 100}}, 413, "max_log_bytes = 200"),
        ({"path": "/v1/traces", "token": None}, 401, "POST /v1/traces had no token"),
        ({"path": "/v1/logs"}, 415, "Content-Type"),
        ({"path": f"/{SECRET}"}, 404, "a wrong path"),
        ({"path": "/"}, 405, "a wrong path"),
        ({"path": "/detect"}, 403, "a wrong path"),
        ({"path": "/labeled", "token": None}, 404, "a wrong path"),
        ({"path": "/labelled/v1/traces", "token": None}, 404, "a wrong path"),
        ({"path": "/hook", "token": None, "User_Agent": "litellm/1.108.22"}, 404, "a wrong path"),
        ({"path": "/", "token": None, "Content_Type": "application/x-protobuf"}, 405, "a wrong path"),
    ],
)
def test_a_refused_log_is_loud(server, caplog, sent, status, cause):
    assert server.post(**{"content": RECORD} | sent).status == status
    assert_loud(server, caplog, status, cause)


@pytest.mark.parametrize("path", ["/labelled", "/v1/traces"])
def test_a_stalled_body_gets_a_status_that_its_sender_retries(server, caplog, path):
    with half_sent(server, path) as connection:
        response = connection.getresponse()
    assert (response.status, response.headers["Retry-After"]) == (503, "1")
    assert_loud(server, caplog, 503, "read_timeout")


def test_an_exporter_that_speaks_grpc_is_noticed(server, caplog):
    host, port = server.address.split(":")
    with socket.create_connection((host, int(port)), timeout=120) as connection:
        connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + SECRET.encode())
        assert b" 400 " in connection.recv(100)
    assert_loud(server, caplog, 400, "http/protobuf")


def test_a_sender_that_hangs_up_is_noticed(tmp_path, caplog):
    with log_server(tmp_path, max_pending=1, read_timeout=200) as server:
        with half_sent(server, "/labelled"):
            eventually(lambda: server.post([]).status == 503)
            assert "max_pending = 1" in server.problem
        eventually(lambda: "was cut off" in caplog.text)
        assert_loud(server, caplog, 400, "was cut off")


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [(StorageError("the disk is full"), 503, "the disk is full"), (KeyError(SECRET), 500, "an internal error")],
)
def test_a_fault_of_ours_is_loud(server, caplog, fault, status, cause):
    server.fault = fault
    assert server.post(RECORD).status == status
    assert_loud(server, caplog, status, cause)


def test_a_record_that_cannot_be_used_is_loud(server, caplog):
    assert server.post([RECORD, RECORD | {"label": SECRET}]).json["accepted"] == 1
    assert ("1 records cannot be used" in caplog.text, "could not be used" in server.problem) == (True, True)
    assert SECRET not in caplog.text


def test_other_mistakes_are_not_taken_for_lost_logs(server):
    mistakes = [("/detect", "wrong"), ("/detec", "asker"), ("/login", None), ("/v1/metrics", None)]
    assert [server.post(RECORD, path, token).status for path, token in mistakes] == [401, 404, 404, 401]
    assert server.problem is None


def test_each_cause_gets_one_line_a_minute(caplog):
    now = 0
    refusals = Refusals(clock=lambda: now)
    for now, lines in ((0, 2), (59, 2), (61, 4)):  # noqa: B007
        for status in (401, 413, 401):
            refusals.of_request(status)
        assert len(caplog.records) == lines


def test_calls_that_are_logged_without_their_answers_get_one_warning(server, caplog):
    export = exported_spans([{"gen_ai.operation.name": "chat"}]).SerializeToString()
    assert [server.post(export).json["skipped"] for _ in range(2)] == [{"no_answer": 1}] * 2
    assert caplog.text.count("turn on the recording of messages") == 1
