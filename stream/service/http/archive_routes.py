"""The routes that read the archive, and record reviews in it. Each takes a case token."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager

import msgspec
from aiohttp import web

from stream.archive import history
from stream.archive.checks import is_check_id
from stream.archive.entries import Finding
from stream.archive.export import CSV_HEADER, as_csv
from stream.archive.history import Filters
from stream.records.record import Failure, Record
from stream.service.http.bodies import Bodies
from stream.service.http.callers import Caller, Callers
from stream.service.http.compression import whole_body
from stream.service.http.desk import NO_ARCHIVE, Desk
from stream.service.http.refusal import Refusal
from stream.service.http.responses import Streamed, json_response

Brought = Callable[[web.Request, Caller], Awaitable[list[Record | Failure]]]

_PARAMETERS = (*Filters._fields, "limit", "before", "next", "format", "page")


def _filters(request: web.Request) -> Filters:
    """A misspelt filter must not pass for one that everything fits."""
    if unknown := request.query.keys() - _PARAMETERS:
        raise Refusal(400, f"unknown parameter {min(unknown)!r}; the filters are {', '.join(Filters._fields)}")
    try:
        return Filters.parsed(request.query)
    except ValueError as error:
        raise Refusal(400, str(error)) from None


def _limit(request: web.Request) -> int:
    given = request.query.get("limit") or str(history.PAGE)
    if not (given.isdecimal() and len(given) < 9 and 0 < int(given) <= history.LARGEST_PAGE):
        raise Refusal(400, f"`limit` must be a number from 1 to {history.LARGEST_PAGE}")
    return int(given)


class ArchiveRoutes:
    def __init__(self, desk: Desk | None, callers: Callers, bodies: Bodies, brought: Brought) -> None:
        self._desk = desk
        self._callers = callers
        self._bodies = bodies
        self._brought = brought

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/verdicts", self._history, allow_head=False)
        router.add_get("/verdicts/{check_id}", self._verdict)
        router.add_get("/verdicts/{check_id}/case", self._case)
        router.add_post("/verdicts/{check_id}/case", self._case)
        router.add_post("/verdicts/{check_id}/review", self._review)
        router.add_get(r"/outputs/{id:[\s\S]+}", self._output)

    @contextmanager
    def _admitted(self, request: web.Request) -> Iterator[tuple[Desk, Caller]]:
        caller = self._callers.identify_reviewer(request.headers.get("Authorization", ""))
        if self._desk is None:
            raise Refusal(501, NO_ARCHIVE)
        with caller.pending():
            caller.spend(1)
            yield self._desk, caller

    async def _history(self, request: web.Request) -> web.StreamResponse:
        with self._admitted(request) as (desk, caller):
            filters = _filters(request)
            before = request.query.get("before") or request.query.get("next") or None
            if before and not is_check_id(before):
                raise Refusal(400, "`before` must be the `next` of an earlier page")
            match request.query.get("format", "json"):
                case "json":
                    return json_response(await desk.history(caller, filters, before, _limit(request)))
                case "csv":
                    return await self._export(desk, caller, filters, before)
                case _:
                    raise Refusal(400, "`format` must be json or csv")

    async def _export(self, desk: Desk, caller: Caller, filters: Filters, before: str | None) -> Streamed:
        pages = await desk.export(caller, filters, before)

        async def lines() -> AsyncIterator[bytes]:
            yield CSV_HEADER
            while chunk := await desk.run(caller, lambda: as_csv(next(pages, []))):
                yield chunk

        return Streamed(lines(), "text/csv", "verdicts.csv")

    async def _verdict(self, request: web.Request) -> web.Response:
        with self._admitted(request) as (desk, caller):
            return json_response(await desk.verdict(caller, request.match_info["check_id"]))

    async def _output(self, request: web.Request) -> web.Response:
        with self._admitted(request) as (desk, caller):
            return json_response(await desk.output(caller, request.match_info["id"], request.query.get("profile")))

    async def _case(self, request: web.Request) -> web.Response:
        with self._admitted(request) as (desk, caller):
            async with self._bodies.turn_for(request, caller):
                brought = await self._brought(request, caller) if request.method == "POST" else None
                return json_response(await desk.case(caller, request.match_info["check_id"], brought))

    async def _review(self, request: web.Request) -> web.Response:
        with self._admitted(request) as (desk, caller):
            limit = self._bodies.of_records
            async with self._bodies.arriving(request, limit):
                body = await whole_body(request, limit.most)
            try:
                finding = msgspec.json.decode(body, type=Finding)
            except (msgspec.MsgspecError, UnicodeError) as error:
                expected = 'send {"outcome": "upheld" or "withdrawn", "note": "…"}'
                raise Refusal(400, f"{str(error).replace('`$.', '`')}; {expected}") from None
            return json_response(await desk.review(caller, request.match_info["check_id"], finding))
