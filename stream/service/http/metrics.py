"""The metrics of the HTTP API."""

from collections import Counter as Tally
from collections.abc import Iterable, Sequence
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Histogram

from sigcore import Verdict
from sigcore.hosting import OUTCOMES
from stream.records.outcomes import Taken
from stream.records.reader import SKIPPED_AS
from stream.service.http.logs.routes import LOG_ROUTES
from stream.service.http.openapi import LOGGING_STATUSES, STATUSES
from stream.service.metrics import LATENCIES

_ASKING = ("/detect", "/review")
_ROUTES = (*_ASKING, *LOG_ROUTES, "/v1/metrics", "/verify", "/verdicts", "/outputs", "/status")


class HttpMetrics:
    def __init__(self, registry: CollectorRegistry, profiles: Iterable[str]) -> None:
        self._requests = Counter(
            "sigstream_http_requests", "HTTP requests that were answered", ("route", "status"), registry=registry
        )
        self._seconds = Histogram(
            "sigstream_http_request_seconds", "Time to answer a request for verdicts with status 200",
            buckets=LATENCIES, registry=registry,
        )  # fmt: skip
        self._verdicts = Counter(
            "sigstream_http_verdicts", "Verdicts given over HTTP", ("profile", "verdict"), registry=registry
        )
        self._logged = Counter(
            "sigstream_http_logged",
            "What became of records that came as logs",
            ("outcome",),
            registry=registry,
        )
        self._logs_refused = Counter(
            "sigstream_http_logs_refused", "Requests with logs that were refused", ("status",), registry=registry
        )
        for status in LOGGING_STATUSES.keys() - {422}:
            self._logs_refused.labels(status)
        for outcome in ("accepted", "error", *SKIPPED_AS):
            self._logged.labels(outcome)
        for route, status in product(_ROUTES, (200, *STATUSES)):
            self._requests.labels(route, status)
        for profile, outcome in product(profiles, OUTCOMES):
            self._verdicts.labels(profile, outcome)

    def request(self, path: str, status: int, seconds: float) -> None:
        route = f"/{path.split('/')[1]}" if path.startswith(("/verdicts/", "/outputs/", "/status/")) else path
        self._requests.labels(route if route in _ROUTES else "other", status).inc()
        if path in _ASKING and status == 200:
            self._seconds.observe(seconds)

    def logged(self, taken: Taken) -> None:
        self._logged.labels("accepted").inc(taken.accepted)
        self._logged.labels("error").inc(len(taken.errors))
        for reason, count in taken.skipped.items():
            self._logged.labels(reason).inc(count)

    def logs_refused(self, status: int) -> None:
        self._logs_refused.labels(status).inc()

    def verdicts(self, verdicts: Sequence[Verdict]) -> None:
        for labels, count in Tally((verdict.profile, verdict.verdict) for verdict in verdicts).items():
            self._verdicts.labels(*labels).inc(count)
