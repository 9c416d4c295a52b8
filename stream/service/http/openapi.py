"""The OpenAPI description. Its schemas are made from the types that the answers are encoded from."""

from importlib.metadata import version
from typing import Annotated, Any

import msgspec

from sigcore import Verdict
from sigcore.hosting import CAVEATS
from stream.archive.entries import ArchivedVerdict, Finding, HistoryPage, LoggedOutput
from stream.documents.kinds import BY_MEDIA_TYPE
from stream.pages.review import Review
from stream.records.outcomes import BareVerdict, Taken
from stream.records.record import Failure
from stream.service.http.verifying import Checked
from stream.status.answers import Status, Trends

STATUSES = {
    400: "The body is neither JSON nor a file, or the form has no file.",
    401: "The token is missing or wrong.",
    403: "The token is of the wrong kind; or none is configured, and the request is not a local one.",
    408: "The body has stalled.",
    413: "The body has too many bytes, or too many documents.",
    422: "The document cannot be used, or the file cannot be read.",
    429: "The token is over its rate limit. Retry-After gives the seconds to wait.",
    501: "A receipt was asked for, and the server has no key to sign with.",
    503: "The token has too many requests waiting, or the bag is not known yet. Retry-After gives the seconds to wait.",
}

LOGGING_STATUSES = {
    400: "The body is neither JSON nor OTLP in Protobuf.",
    401: STATUSES[401],
    403: "No log_token is configured, or the token is of another kind.",
    413: "Each record in the body has too many bytes.",
    415: "At a route of OTLP, the Content-Type is neither that of Protobuf nor that of JSON.",
    422: "None of the records can be used.",
    501: "The server has neither Kafka nor a local folder, and cannot learn.",
    503: "The records could not be stored, the body has stalled, or too many requests are waiting. Send them again.",
}

ARCHIVE_STATUSES = {
    400: "A parameter or the review is not valid.",
    401: STATUSES[401],
    403: "The token is no case token, or none is configured.",
    404: "The archive does not hold that.",
    429: STATUSES[429],
    501: "The server has no archive.",
    503: "The archive cannot be reached, or is busy. Retry-After gives the seconds to wait.",
}
_FILTERS = {
    "id": "The document's id.",
    "verdict": "watermarked, not_detected or insufficient_evidence.",
    "source": "The id of an output that the verdict names.",
    "caller": "The name of the token that asked, or Kafka.",
    "profile": "The profile that decided.",
    "since": "The first time, in ISO 8601 or in seconds since 1970.",
    "until": "The first time that is left out.",
    "limit": "The verdicts on a page: 50 by default, and at most 1,000.",
    "before": "The `next` of the page before.",
    "format": "With csv, all the verdicts come at once, as CSV.",
}

# The library's types describe their fields in docstrings, which a schema does not take apart.
_FIELDS = {
    "Verdict": {
        "note": "Anything that limited the decision, in words.",
        "spans": "Every marked stretch that was found, in the document's order. It is present whenever `span` is.",
        "source": "The logged output that the document came from, or the closest of several.",
        "sources": "Every logged output that was found, in the document's order. It is present whenever `source` is.",
    },
    "Source": {
        "kind": "How the stretch relates to the output. A reworded source does not by itself show a watermark.",
        "caveat": "Why the match proves less than it seems to, if it does. Show it wherever you show the source. "
        + " ".join(f"`{name}`: {words}" for name, words in CAVEATS.items()),
    },
}

_STRING = {"type": "string"}
_FILE = {"type": "string", "contentMediaType": "application/octet-stream"}
_UPLOAD_SETTINGS = {
    "id": "The id of a file or a plain text.",
    "profile": "The profile of a file or a plain text.",
    "text_field": "The column of a CSV file, or the field or path in a file of records, that holds the text.",
}
_FORM = {"type": "object", "properties": {"file": _FILE, "text": _STRING} | dict.fromkeys(_UPLOAD_SETTINGS, _STRING)}
_UPLOADS: dict[str, Any] = {media_type: {} for media_type in ("text/plain", "text/csv", *BY_MEDIA_TYPE)} | {
    "multipart/form-data": {"schema": _FORM}
}
_UPLOAD_PARAMETERS = [
    {"name": name, "in": "query", "schema": _STRING, "description": meaning}
    for name, meaning in _UPLOAD_SETTINGS.items()
]
_SIGN = {"name": "sign", "in": "query", "schema": {"type": "boolean"}, "description": "Add a signed `receipt`."}


class Document(msgspec.Struct):
    """It needs `text` or `token_ids`. The [fields] table can give `text`, `id` and `prompt` other names.

    A gateway's log may stand in its place. Its answer is then judged, and several answers give an array.
    """

    text: str | None = None
    token_ids: list[int] | None = None
    prompt: str | list[int | dict[str, Any]] | None = None
    entropies: list[float] | None = None
    id: str | int | None = None
    profile: Annotated[str, msgspec.Meta(description="A profile's name, or * to test all.")] | None = None
    meta: Any = None


class Error(msgspec.Struct):
    """Why a request was refused."""

    error: str


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _reference(kind: type) -> dict[str, Any]:
    return {"$ref": f"#/components/schemas/{kind.__name__}"}


def _of_archive(name: str, summary: str, answer: type, parameters: list[dict[str, Any]]) -> dict[str, Any]:
    responses = {"200": {"description": summary, **_json(_reference(answer))}}
    for status, meaning in ARCHIVE_STATUSES.items():
        responses[str(status)] = {"description": meaning, **_json(_reference(Error))}
    summary = f"{summary} It takes a case_token."
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses}


def _archive_paths() -> dict[str, Any]:
    def in_query(name: str, meaning: str) -> dict[str, Any]:
        return {"name": name, "in": "query", "schema": _STRING, "description": meaning}

    check_id, output_id = (
        {"name": name, "in": "path", "required": True, "schema": _STRING} for name in ("check_id", "id")
    )
    filters = [in_query(name, meaning) for name, meaning in _FILTERS.items()]
    profile = in_query("profile", "For an id that is logged under several profiles.")
    plotted = [in_query("span", "hour, day or month."), in_query("profile", "The default is the first.")]
    reviewing = _of_archive("record_review", "The verdict, with this review recorded.", ArchivedVerdict, [check_id])
    return {
        "/verdicts": {"get": _of_archive("history", "A page of verdicts, the newest first.", HistoryPage, filters)},
        "/verdicts/{check_id}": {"get": _of_archive("verdict", "One verdict.", ArchivedVerdict, [check_id])},
        "/verdicts/{check_id}/review": {
            "post": reviewing | {"requestBody": {"required": True, **_json(_reference(Finding))}}
        },
        "/outputs/{id}": {"get": _of_archive("output", "A logged output.", LoggedOutput, [output_id, profile])},
        "/status": {"get": _of_archive("status", "What is wrong now, and the present figures.", Status, [])},
        "/status/history": {"get": _of_archive("trends", "The figures of one profile over time.", Trends, plotted)},
    }


def _of_otlp(name: str, summary: str) -> dict[str, Any]:
    either = {"content": _json({"type": "object"})["content"] | {"application/x-protobuf": {}}}
    responses = {"200": {"description": "An export response, with `partial_success` if records failed.", **either}}
    for status, meaning in LOGGING_STATUSES.items():
        if status != 422:
            responses[str(status)] = {"description": f"{meaning} The answer is a google.rpc.Status.", **either}
    summary = f"{summary} It takes a log_token."
    return {"post": {"operationId": name, "summary": summary, "requestBody": either, "responses": responses}}


def description() -> dict[str, Any]:
    kinds = [Document, Verdict, BareVerdict, Failure, Review, Error, Taken, Checked]
    of_archive = [HistoryPage, Finding, LoggedOutput, Status, Trends]
    _, schemas = msgspec.json.schema_components([*kinds, *of_archive], ref_template="#/components/schemas/{name}")
    document, verdict, bare, failure, review, error, taken, checked = map(_reference, kinds)

    schemas["Verdict"]["description"] = "The result for one document."  # without the library's examples
    for schema, fields in _FIELDS.items():
        for field, meaning in fields.items():
            schemas[schema]["properties"][field]["description"] = meaning
    for kind in (Verdict, BareVerdict):
        schemas[kind.__name__]["properties"]["attachments"] = {
            "description": "For a mail, the results of the documents that are attached to it.",
            "type": "array",
            "items": {"anyOf": [_reference(kind), failure]},
        }

    def post(name: str, summary: str, request: dict[str, Any], answer: dict[str, Any]) -> dict[str, Any]:
        responses = {"200": {"description": summary, **_json(answer)}}
        for status, meaning in STATUSES.items():
            responses[str(status)] = {"description": meaning, **_json(failure if status == 422 else error)}
        body = {"required": True, "content": _json(request)["content"] | _UPLOADS}
        parameters = [*_UPLOAD_PARAMETERS, _SIGN] if name == "detect" else _UPLOAD_PARAMETERS
        operation = {
            "operationId": name,
            "summary": summary,
            "parameters": parameters,
        }
        return {"post": operation | {"requestBody": body, "responses": responses}}

    def logging() -> dict[str, Any]:
        summary = "Labelled records, or a gateway's logs, for the learner. It takes a log_token."
        responses = {"200": {"description": "The records that were accepted are stored.", **_json(taken)}}
        for status, meaning in LOGGING_STATUSES.items():
            if status != 415:
                responses[str(status)] = {"description": meaning, **_json(taken if status == 422 else error)}
        one_or_many = _json({"anyOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}]})
        body = {"required": True, "content": one_or_many["content"] | {"application/x-protobuf": {}}}
        return {"post": {"operationId": "labelled", "summary": summary, "requestBody": body, "responses": responses}}

    def public(name: str, summary: str, answer: dict[str, Any]) -> dict[str, Any]:
        responses = {"200": {"description": summary, **_json(answer)}}
        responses["default"] = {"description": "The request was refused, or the server has no key.", **_json(error)}
        return {"operationId": name, "summary": summary, "security": [], "responses": responses}

    def verifying() -> dict[str, Any]:
        form = {"type": "object", "properties": {"receipt": _STRING, "file": _FILE}, "required": ["receipt", "file"]}
        body = {"required": True, "content": {"multipart/form-data": {"schema": form}}}
        return {"post": public("verify", "Whether a receipt is true for a file.", checked) | {"requestBody": body}}

    return {
        "openapi": "3.1.0",
        "info": {"title": "sigstream", "version": version("sigstream")},
        "security": [{"token": []}],
        "paths": {
            "/detect": post(
                "detect",
                "The verdict on a document. For an array, a verdict or a failure for each document, in order.",
                {"anyOf": [document, {"type": "array", "items": document}]},
                {"anyOf": [verdict, bare, {"type": "array", "items": {"anyOf": [verdict, bare, failure]}}]},
            ),
            "/review": post("review", "The verdict on one document in plain words.", document, review),
            "/labelled": logging(),
            "/v1/traces": _of_otlp("export_traces", "OpenTelemetry's spans for the learner, by OTLP/HTTP."),
            "/v1/logs": _of_otlp("export_logs", "OpenTelemetry's events for the learner, by OTLP/HTTP."),
            "/v1/metrics": _of_otlp("export_metrics", "OpenTelemetry's metrics, which are discarded."),
            "/verify": verifying(),
            "/.well-known/jwks.json": {"get": public("keys", "The keys that check receipts.", {"type": "object"})},
            **_archive_paths(),
        },
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
