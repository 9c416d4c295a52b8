"""OTLP/HTTP. The answers are read with the classes that OpenTelemetry generates."""

import gzip
import json

import pytest
from google.protobuf import json_format
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceResponse
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse
from opentelemetry.proto.trace.v1.trace_pb2 import Status as SpanStatus

from sigcore.errors import StorageError
from tests.support.log_server import log_server
from tests.support.logs import Call, events, litellm, spans

PROTOBUF, JSON = "application/x-protobuf", "application/json"
CALLS = [Call(f"call-{number}", "A question.", f"Answer {number}.") for number in range(3)]
HUGE = Call("huge", "A question.", "word " * 2000)
SIGNALS = [
    ("/v1/traces", spans, ExportTraceServiceResponse, "rejected_spans"),
    ("/v1/logs", events, ExportLogsServiceResponse, "rejected_log_records"),
]

pytestmark = pytest.mark.parametrize("media_type", [PROTOBUF, JSON])


@pytest.fixture
def server(tmp_path):
    with log_server(tmp_path, max_log_bytes=8000) as server:
        yield server


def encoded(export, media_type):
    return (
        export.SerializeToString()
        if media_type == PROTOBUF
        else json_format.MessageToJson(export, indent=None).encode()
    )


def decoded(reply, kind, media_type):
    assert reply.headers["Content-Type"] == media_type
    return kind.FromString(reply.body) if media_type == PROTOBUF else json_format.Parse(reply.body, kind())


def status_in(reply, media_type):
    """The code and the message of a google.rpc.Status. A span's status has its message under the same number."""
    assert reply.headers["Content-Type"] == media_type
    if media_type == JSON:
        return reply.json["code"], reply.json["message"]
    assert reply.body[0] == 8  # the tag of `code`
    return reply.body[1], SpanStatus.FromString(reply.body).message


@pytest.mark.parametrize(("path", "export", "answer", "rejected"), SIGNALS)
def test_an_export_is_answered_in_its_own_encoding(server, media_type, path, export, answer, rejected):
    reply = server.post(
        gzip.compress(encoded(export(CALLS), media_type)), path, Content_Type=media_type, Content_Encoding="gzip"
    )
    assert (reply.status, decoded(reply, answer, media_type).HasField("partial_success")) == (200, False)
    assert (server.ids, server.problem) == ([call.id for call in CALLS], None)

    reply = server.post(encoded(export([HUGE, CALLS[0], HUGE]), media_type), path, Content_Type=media_type)
    partial = decoded(reply, answer, media_type).partial_success
    assert (reply.status, getattr(partial, rejected), "max_log_bytes" in partial.error_message) == (200, 2, True)
    assert (server.ids[3:], f"POST {path}" in server.problem) == (["call-0"], True)


@pytest.mark.parametrize("path", ["/v1/traces", "/v1/logs", "/v1/metrics"])
def test_an_empty_export_is_a_success(server, media_type, path):
    empty = b"" if media_type == PROTOBUF else b"{}"
    reply = server.post(empty, path, Content_Type=media_type)
    assert (reply.status, reply.body, server.stored, server.problem) == (200, empty, [], None)


def test_a_refusal_is_a_status(server, media_type):
    body = encoded(spans(CALLS), media_type)
    server.fault = StorageError("the disk is full")
    for content, token, status, code, cause in [
        (body, "wrong", 401, 16, "the token is wrong"),
        (body[:-9], "gateway", 400, 3, "not valid JSON"),
        (body, "gateway", 503, 14, "the disk is full"),
    ]:
        reply = server.post(content, "/v1/traces", token, Content_Type=media_type)
        own_code, message = status_in(reply, media_type)
        assert (reply.status, own_code, cause in message) == (status, code, True)
        assert ("Retry-After" in reply.headers) == (status == 503)


@pytest.mark.parametrize("content", [[litellm(CALLS[0])], {"resourceSpans": 1}])
def test_what_is_no_export_is_not_passed_over_in_silence(server, media_type, content):
    assert server.post(json.dumps(content).encode(), "/v1/logs", Content_Type=media_type).status == 400
