"""The routes for an operator. Each takes a case token."""

import asyncio

from aiohttp import web

from stream.archive.trends import SPANS
from stream.service.http.callers import Caller, Callers
from stream.service.http.desk import NO_ARCHIVE, Desk
from stream.service.http.refusal import Refusal
from stream.service.http.responses import json_response
from stream.service.monitoring.lookout import Lookout


class StatusRoutes:
    def __init__(self, lookout: Lookout, desk: Desk | None, callers: Callers) -> None:
        self._lookout = lookout
        self._desk = desk
        self._callers = callers

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/status", self._status)
        router.add_get("/status/history", self._history)

    def _caller(self, request: web.Request) -> Caller:
        """These spend none of its rate, or an open console would use up what its reviewer needs."""
        return self._callers.identify_reviewer(request.headers.get("Authorization", ""), "the status")

    async def _status(self, request: web.Request) -> web.Response:
        with self._caller(request).pending():
            return json_response(await asyncio.to_thread(self._lookout.status))

    async def _history(self, request: web.Request) -> web.Response:
        caller = self._caller(request)
        if self._desk is None:
            raise Refusal(501, NO_ARCHIVE)
        profiles = list(self._lookout.detectors)
        if (profile := request.query.get("profile") or profiles[0]) not in profiles:
            raise Refusal(400, f"`profile` must be one of {', '.join(profiles)}")
        if (span := request.query.get("span") or "hour") not in SPANS:
            raise Refusal(400, f"`span` must be one of {', '.join(SPANS)}")
        with caller.pending():
            return json_response(await self._desk.trends(caller, profile, span))
