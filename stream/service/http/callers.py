"""Who is asking, and how much they may ask."""

import hashlib
import hmac
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from urllib.parse import urlsplit

from stream.config.http import HttpSettings, TokenKind, is_loopback
from stream.service.http.refusal import Refusal

_PROXY_HEADERS = (
    "cf-connecting-ip",
    "forwarded",
    "true-client-ip",
    "via",
    "x-client-ip",
    "x-envoy-",
    "x-forwarded-",
    "x-original-",
    "x-real-ip",
)


class Caller:
    """The holder of one token. The rate counts documents, since an array tells as much as its documents one by one."""

    def __init__(
        self,
        settings: HttpSettings,
        verdict_only: bool,
        clock: Callable[[], float] = time.monotonic,
        name: str = "no token",
        reads_cases: bool = False,
    ) -> None:
        self.name = name
        self.verdict_only = verdict_only
        self.reads_cases = reads_cases
        self._clock = clock
        self._rate = (verdict_only and settings.verdict_rate_limit) or settings.rate_limit
        self._burst, self._max_pending = settings.burst or math.ceil(self._rate), settings.max_pending
        self._allowance, self._counted_at, self._pending = float(self._burst), clock(), 0
        self._lock = threading.Lock()

    def spend(self, documents: int, paid: int = 0) -> None:
        """All of them or none. What was `paid` in advance counts towards them, or is given back."""
        with self._lock:
            self._allowance += paid
            if documents > self._burst:
                cause = f"the array has {documents} documents, and this token may send burst = {self._burst} at once"
                raise Refusal(413, cause)
            now = self._clock()
            self._allowance = min(self._allowance + (now - self._counted_at) * self._rate, self._burst)
            self._counted_at = now
            if (lacking := documents - self._allowance) > 0:
                cause = f"this token is over its rate limit of {self._rate:g} documents a second"
                raise Refusal(429, cause, retry_after=lacking / self._rate)
            self._allowance -= documents

    @contextmanager
    def pending(self) -> Iterator[None]:
        """Counted for each token, so that one caller's slow requests cannot shut the others out."""
        if self._pending >= self._max_pending:
            cause = f"already has max_pending = {self._max_pending} requests waiting"
            raise Refusal(503, f"this token {cause}", 1, for_the_log=f"came under a token that {cause}")
        self._pending += 1
        try:
            yield
        finally:
            self._pending -= 1


def _digest(token: str) -> bytes:
    """Digests have one length, so the time that a comparison takes does not tell a token's length either."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _names_loopback(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


def _check_local(headers: Mapping[str, str]) -> None:
    """Keeps out other sites' pages, and the proxies that show themselves."""
    host = headers.get("Host", "localhost")
    if not _names_loopback(host):
        raise Refusal(403, "without a token in [http], the Host header must be localhost or a loopback address")
    if any(name.lower().startswith(_PROXY_HEADERS) for name in headers):
        raise Refusal(403, "this request came through a proxy, and that needs a token in [http]")
    origin = headers.get("Origin")
    if origin is not None and origin.partition("://")[2].lower() != host.lower():
        raise Refusal(403, "this request came from another site's page, and that needs a token in [http]")


def _bearer(authorization: str) -> str | None:
    scheme, _, token = authorization.strip().partition(" ")
    return token.strip() if scheme.lower() == "bearer" and token else None


def _holder(authorization: str, known: Sequence[tuple[bytes, Caller]]) -> Caller | None:
    given = _digest(_bearer(authorization) or "")
    matches = [caller for digest, caller in known if hmac.compare_digest(digest, given)]
    return matches[0] if matches else None


def _unknown(authorization: str) -> Refusal:
    if _bearer(authorization) is None:
        return Refusal(401, "a token is needed: send the header `Authorization: Bearer TOKEN`")
    return Refusal(401, "the token is wrong")


class Callers:
    """A token either asks or logs. Whoever logs can make a text be flagged, so that always takes a token."""

    def __init__(self, settings: HttpSettings) -> None:
        def holders(kind: TokenKind, verdict_only: bool) -> list[tuple[bytes, Caller]]:
            return [
                (_digest(secret), Caller(settings, verdict_only, name=name, reads_cases=kind == "case_token"))
                for name, secret in settings.tokens_of(kind)
            ]

        self._asking = holders("token", False) + holders("case_token", False) + holders("verdict_token", True)
        self._logging = holders("log_token", verdict_only=True)
        self.public = Caller(settings, verdict_only=True)  # whoever checks a receipt, which takes no token
        self._anyone = Caller(settings, verdict_only=False) if settings.is_open else None

    def identify(self, headers: Mapping[str, str]) -> Caller:
        authorization = headers.get("Authorization", "")
        if _holder(authorization, self._logging):
            raise Refusal(403, "a log_token may only send records to POST /labelled")
        if caller := _holder(authorization, self._asking):
            return caller
        if self._anyone:
            _check_local(headers)
            return self._anyone
        raise _unknown(authorization)

    def identify_reviewer(self, authorization: str, wanted: str = "the archive") -> Caller:
        caller = _holder(authorization, [*self._asking, *self._logging])
        if caller and caller.reads_cases:
            return caller
        if not any(own.reads_cases for _, own in self._asking):
            raise Refusal(403, f"no token may read {wanted} yet: set case_token in [http]")
        if caller:
            raise Refusal(403, f"this token may not read {wanted}: that takes a case token")
        raise _unknown(authorization)

    def is_logger(self, authorization: str) -> bool:
        return _holder(authorization, self._logging) is not None

    def identify_logger(self, authorization: str) -> Caller:
        if not self._logging:
            raise Refusal(403, "POST /labelled is off: set log_token in [http]", for_the_log="found no log_token set")
        if caller := _holder(authorization, self._logging):
            return caller
        if _holder(authorization, self._asking):
            raise Refusal(403, "this token may only ask for verdicts; POST /labelled takes a log_token")
        raise _unknown(authorization)
