"""The routes, and the checks that a request passes before any work is done on it."""

import asyncio
import gzip
import logging
import time
import traceback
from collections.abc import Awaitable, Callable
from functools import cache, partial

import msgspec
from aiohttp import web

from stream.config.http import HttpSettings
from stream.pages.causes import plainly
from stream.pages.files import page_files
from stream.receipts.signing import Signer
from stream.records.record import Failure, Record
from stream.service.http.archive_access import ArchiveAccess
from stream.service.http.archive_routes import ArchiveRoutes
from stream.service.http.bodies import Bodies
from stream.service.http.callers import Caller, Callers
from stream.service.http.compression import whole_body
from stream.service.http.draining import Drain
from stream.service.http.forms import is_form
from stream.service.http.judging import Judging
from stream.service.http.logs import otlp_answers
from stream.service.http.logs.intake import LogIntake
from stream.service.http.logs.routes import OTLP_ROUTES, WHERE_LOGS_GO, LogRoutes
from stream.service.http.metrics import HttpMetrics
from stream.service.http.openapi import description
from stream.service.http.refusal import Refusal
from stream.service.http.replies import Asked, Replies, Reply
from stream.service.http.responses import JSON, json_response
from stream.service.http.status_routes import StatusRoutes
from stream.service.http.uploads import Upload, Uploads, upload_in_body, upload_in_form
from stream.service.http.verifying import brought_in, checked
from stream.service.monitoring.lookout import Lookout

log = logging.getLogger(__name__)

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_NO_KEY = "this server signs nothing: it has no [signing] table"
_WORTH_COMPRESSING = 2**20  # bytes, which only the chart library has
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Server": "sigstream",
    "X-Content-Type-Options": "nosniff",
}


def _refused(request: web.Request, refusal: Refusal) -> web.Response:
    cause = plainly(str(refusal)) if _is_from_page(request) else str(refusal)
    if request.path in OTLP_ROUTES:
        response = otlp_answers.failure(request, refusal.status, cause)
    else:
        response = web.Response(status=refusal.status, body=msgspec.json.encode({"error": cause}), content_type=JSON)
    response.headers.update(refusal.headers)
    if refusal.status in (400, 408):
        response.force_close()
    return response


def _fixed(body: bytes, content_type: str) -> Handler:
    compressed = cache(partial(gzip.compress, body, compresslevel=6))

    async def handler(request: web.Request) -> web.Response:
        if len(body) < _WORTH_COMPRESSING or "gzip" not in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=body, content_type=content_type, charset="utf-8")
        smaller, headers = await asyncio.to_thread(compressed), {"Content-Encoding": "gzip"}
        return web.Response(body=smaller, content_type=content_type, charset="utf-8", headers=headers)

    return handler


async def _asked(request: web.Request, bodies: Bodies, uploads: Uploads, caller: Caller) -> Asked:
    def is_awaited() -> bool:
        return request.transport is not None

    limit = bodies.limit_for(request)
    async with bodies.arriving(request, limit):
        if is_form(request):
            upload: Upload | None = await upload_in_form(request.clone(client_max_size=limit.most), limit.most)
        else:
            body = await whole_body(request, limit.most)
            upload = upload_in_body(request, body)
    if upload:
        return await uploads.records(upload, caller, is_awaited)
    if len(body) > bodies.of_records.most:  # under the media type of a file
        raise bodies.of_records.refusal()
    return body


def _is_from_page(request: web.Request) -> bool:
    """The page gets answers that name no setting. They are no public interface, and may change between releases."""
    return request.query.get("page") == "true"


def _wants_receipt(request: web.Request) -> bool:
    wanted = request.query.get("sign", "false").lower()
    if wanted not in ("true", "1", "", "false", "0"):
        raise Refusal(400, "`sign` must be true or false")
    return wanted not in ("false", "0")


def application(
    settings: HttpSettings,
    bodies: Bodies,
    replies: Replies,
    judging: Judging,
    uploads: Uploads,
    metrics: HttpMetrics,
    ready: Callable[[], bool],
    logs: LogIntake | None,
    signer: Signer | None,
    drain: Drain,
    access: ArchiveAccess | None,
    lookout: Lookout,
) -> web.Application:
    callers = Callers(settings)
    desk = access.desk if access else None
    log_routes = LogRoutes(settings, logs, callers, lookout.traffic.refusals, metrics.logs_refused)

    def asking(reply: Callable[[Asked, Caller], Reply]) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            caller = callers.identify(request.headers)
            if not ready():
                raise Refusal(503, "the current bag has not been read yet", retry_after=2)
            with caller.pending():
                caller.spend(1)
                async with bodies.turn_for(request, caller):
                    asked = await _asked(request, bodies, uploads, caller)
                    status, body, filed = await judging.reply(reply, asked, caller)
                if access:
                    await access.sender.send(filed)
            return web.Response(status=status, body=body, content_type=JSON)

        return handler

    unsigned = asking(replies.detect)
    signed = asking(partial(replies.detect, sign=True))

    one_review = asking(replies.review)
    each_review = asking(replies.review_each)

    async def review(request: web.Request) -> web.StreamResponse:
        return await (each_review if _is_from_page(request) else one_review)(request)

    async def documents_in(request: web.Request, caller: Caller) -> list[Record | Failure]:
        return await asyncio.to_thread(replies.records_in, await _asked(request, bodies, uploads, caller))

    def own_signer() -> Signer:
        if signer is None:
            raise Refusal(501, _NO_KEY)
        return signer

    async def detect(request: web.Request) -> web.StreamResponse:
        if not _wants_receipt(request):
            return await unsigned(request)
        if signer is None:
            raise Refusal(501, _NO_KEY)
        return await signed(request)

    async def served_keys(_: web.Request) -> web.Response:
        return web.Response(body=msgspec.json.encode(own_signer().key_set), content_type=JSON)

    async def verify(request: web.Request) -> web.Response:
        public_keys = own_signer().public_keys
        limit = bodies.limit_for(request)
        with callers.public.pending():
            async with bodies.turn_for(request, callers.public):
                async with bodies.arriving(request, limit):
                    brought = await brought_in(request, limit.most, keep_file=_is_from_page(request))
                result = await checked(brought, public_keys, uploads, callers.public, desk)
        return json_response(result)

    def refusal_for(request: web.Request, error: Exception) -> Refusal:
        if isinstance(error, Refusal):
            return error
        if isinstance(error, web.HTTPClientError):
            advice = WHERE_LOGS_GO if log_routes.is_a_log(request) else "use POST /detect, or see /openapi.json"
            refusal = Refusal(error.status, f"{error.reason.lower()}: {advice}")
            refusal.headers |= {"Allow": error.headers["Allow"]} if "Allow" in error.headers else {}
            return refusal
        # Its message could quote the text.
        log.error("%s in a request:\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
        return Refusal(500, "an internal error, which has been logged")

    @web.middleware
    async def around(request: web.Request, handler: Handler) -> web.StreamResponse:
        started = time.monotonic()
        try:
            with drain.request():
                response = await handler(request)
        except Exception as error:
            refusal = refusal_for(request, error)
            log_routes.note_refusal(request, refusal)
            response = _refused(request, refusal)
        if drain.has_begun:
            response.force_close()
        response.headers.update(_HEADERS)
        metrics.request(request.path, response.status, time.monotonic() - started)
        return response

    app = web.Application(middlewares=[around])
    app.router.add_post("/detect", detect)
    app.router.add_post("/review", review)
    app.router.add_post("/verify", verify)
    app.router.add_get("/.well-known/jwks.json", served_keys)
    app.router.add_get("/openapi.json", _fixed(msgspec.json.encode(description()), JSON))
    log_routes.add_to(app.router)
    ArchiveRoutes(desk, callers, bodies, documents_in).add_to(app.router)
    StatusRoutes(lookout, desk, callers).add_to(app.router)
    for path, file in page_files(access.kept if access else "nothing").items():
        app.router.add_get(path, _fixed(file.body, file.media_type))
    return app
