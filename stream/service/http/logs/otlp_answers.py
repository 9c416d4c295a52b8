"""The answers that OTLP/HTTP prescribes, each in the encoding of its request."""

import msgspec
from aiohttp import web

from stream.records.shapes.otlp_protobuf import number_field, sized_field
from stream.service.http.responses import JSON

PROTOBUF = "application/x-protobuf"
REJECTED_FIELDS = {"/v1/traces": "rejectedSpans", "/v1/logs": "rejectedLogRecords"}  # by the route

_UNKNOWN = 2
_RPC_CODES = {400: 3, 401: 16, 403: 7, 404: 5, 405: 12, 413: 8, 415: 3, 500: 13, 501: 12, 503: 14}  # google.rpc.Code


def is_protobuf(request: web.Request) -> bool:
    return request.content_type in (PROTOBUF, "application/protobuf")


def _answer(request: web.Request, status: int, as_protobuf: bytes, as_json: object) -> web.Response:
    if is_protobuf(request):
        return web.Response(status=status, body=as_protobuf, content_type=request.content_type)
    return web.Response(status=status, body=msgspec.json.encode(as_json), content_type=JSON)


def success(request: web.Request) -> web.Response:
    return _answer(request, 200, b"", {})


def partial_success(request: web.Request, rejected: int, message: str) -> web.Response:
    as_protobuf = number_field(1, rejected) + sized_field(2, message.encode(errors="replace"))
    as_json = {REJECTED_FIELDS[request.path]: str(rejected), "errorMessage": message}  # an int64 is a string there
    return _answer(request, 200, sized_field(1, as_protobuf), {"partialSuccess": as_json})


def failure(request: web.Request, status: int, message: str) -> web.Response:
    """Its body is a google.rpc.Status."""
    code = _RPC_CODES.get(status, _UNKNOWN)
    as_protobuf = number_field(1, code) + sized_field(2, message.encode(errors="replace"))
    return _answer(request, status, as_protobuf, {"code": code, "message": message})
