"""The routes that take logs. Their senders seldom read an answer, so each refusal is also told to the operator."""

import re
from collections.abc import Callable
from typing import Any

from aiohttp import web

from stream.config.http import HttpSettings
from stream.config.settings import LimitSettings
from stream.records.lookup import without_values
from stream.records.record import OTLP_SIGNALS, parse_json
from stream.records.shapes.otlp_protobuf import decode_export, looks_like_export
from stream.service.http.callers import Caller, Callers
from stream.service.http.logs import otlp_answers
from stream.service.http.logs.arriving import Window, blocks_of
from stream.service.http.logs.intake import LogIntake, Parse, Tally
from stream.service.http.logs.json_pieces import json_pieces
from stream.service.http.logs.protobuf_pieces import protobuf_pieces
from stream.service.http.refusal import Refusal
from stream.service.http.responses import JSON, json_response
from stream.service.refusals import Refusals

LOG_ROUTES = ("/labelled", *otlp_answers.REJECTED_FIELDS)
OTLP_ROUTES = (*otlp_answers.REJECTED_FIELDS, "/v1/metrics")
WHERE_LOGS_GO = "logs go to POST /labelled, and OTLP to POST /v1/traces or /v1/logs"

_HEAD_BYTES = 1 << 16
_PATH_OF_LOGS = re.compile(r"/(labell?ed|logs?|traces?|otlp|otel)\b", re.IGNORECASE)
_PATH_OF_OTHER_SIGNALS = re.compile(r"/(metrics|profiles)/?$")
_GATEWAY = re.compile("litellm|otlp|opentelemetry", re.IGNORECASE)


def _json_export(data: bytes, limits: LimitSettings) -> Any:
    given = parse_json(data, limits)
    if given == {}:
        return {"resourceSpans": []}
    signals = [given[name] for name in OTLP_SIGNALS if name in given] if isinstance(given, dict) else []
    if not signals or not all(isinstance(resources, list | None) for resources in signals):
        raise ValueError("it is no OTLP export request: send other logs to POST /labelled")
    return given


class LogRoutes:
    def __init__(
        self,
        settings: HttpSettings,
        intake: LogIntake | None,
        callers: Callers,
        refusals: Refusals,
        count_refusal: Callable[[int], None],
    ) -> None:
        self._settings = settings
        self._intake = intake
        self._callers = callers
        self._refusals = refusals
        self._count_refusal = count_refusal

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_post("/labelled", self._labelled)
        for path in otlp_answers.REJECTED_FIELDS:
            router.add_post(path, self._export)
        router.add_post("/v1/metrics", self._metrics)

    def is_a_log(self, request: web.Request) -> bool:
        """Whether it seems to bring logs, at whatever path."""
        if request.method not in ("POST", "PUT") or _PATH_OF_OTHER_SIGNALS.search(request.path):
            return False
        if request.path in LOG_ROUTES or self._callers.is_logger(request.headers.get("Authorization", "")):
            return True
        sender = request.headers.get("User-Agent", "")
        is_lost = request.match_info.http_exception is not None
        return is_lost and bool(
            otlp_answers.is_protobuf(request) or _GATEWAY.search(sender) or _PATH_OF_LOGS.search(request.path)
        )

    def note_refusal(self, request: web.Request, refusal: Refusal) -> None:
        """For a request to any path."""
        if not self.is_a_log(request):
            return
        self._count_refusal(refusal.status)
        if request.method == "POST" and request.path in LOG_ROUTES:
            self._refusals.of_request(refusal.status, f"POST {request.path}", refusal.for_the_log)
        else:  # whose path is not shown, as it could hold a token
            self._refusals.of_request(refusal.status, "a wrong path", f"looked like a gateway's: {WHERE_LOGS_GO}")

    def _admit(self, request: web.Request) -> tuple[LogIntake, Caller]:
        if self._intake is None:
            raise Refusal(501, "this server runs without Kafka and without a local folder, so it cannot learn")
        return self._intake, self._callers.identify_logger(request.headers.get("Authorization", ""))

    def _window(self, request: web.Request) -> Window:
        return Window(blocks_of(request, self._settings.read_timeout))

    def _note_failures(self, request: web.Request, tally: Tally) -> None:
        if tally.errors:
            self._refusals.of_records(tally.failed, f"POST {request.path}", without_values(tally.errors[0].error))

    async def _labelled(self, request: web.Request) -> web.Response:
        intake, caller = self._admit(request)
        window = self._window(request)
        with caller.pending():
            await window.holds(_HEAD_BYTES)
            head = bytes(window.held[:_HEAD_BYTES])
            if not head.strip() and len(head) < _HEAD_BYTES:
                raise Refusal(400, "the body is empty: send labelled records or logs as JSON", for_the_log="was empty")
            tally = await self._take(intake, window, caller, None if looks_like_export(head) else parse_json)
        self._note_failures(request, tally)
        return json_response(tally.taken, 422 if tally.errors and not (tally.accepted or tally.skipped) else 200)

    async def _export(self, request: web.Request) -> web.Response:
        intake, caller = self._admit(request)
        is_protobuf = otlp_answers.is_protobuf(request)
        if not is_protobuf and request.content_type != JSON:
            raise Refusal(415, f"the Content-Type must be {otlp_answers.PROTOBUF} or {JSON}")
        with caller.pending():
            tally = await self._take(intake, self._window(request), caller, None if is_protobuf else _json_export)
        self._note_failures(request, tally)
        if not tally.errors:
            return otlp_answers.success(request)
        first = tally.errors[0]
        return otlp_answers.partial_success(request, tally.failed, f"the first, {first.id}: {first.error}")

    async def _take(self, intake: LogIntake, window: Window, caller: Caller, as_json: Parse | None) -> Tally:
        """Without `as_json` the body is in Protobuf."""
        cut = json_pieces if as_json else protobuf_pieces
        return await intake.take(cut(window, self._settings.max_log_bytes), as_json or decode_export, caller)

    async def _metrics(self, request: web.Request) -> web.Response:
        """An SDK sends all its signals to one address, and would log an error each minute if these were refused."""
        _, caller = self._admit(request)
        with caller.pending():
            async for _block in blocks_of(request, self._settings.read_timeout):
                pass
        return otlp_answers.success(request)
