"""One OAUTHBEARER token for all clients of a process, in the form that each client library wants."""

import asyncio
import logging
import math
import re
import threading
import time
from functools import cache

from aiokafka.abc import AbstractTokenProvider as AsyncProvider
from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider as BlockingProvider

from stream.config.settings import KafkaSettings
from stream.kafka.token_sources import TokenError, token_source

log = logging.getLogger(__name__)

_RENEW_AT = 0.75  # of a token's lifetime
_RETRY_SECONDS = 1.0


class Tokens:
    def __init__(self, settings: KafkaSettings) -> None:
        self._fetch, self._lock = token_source(settings), threading.Lock()
        self.extensions = settings.sasl_oauth_extensions or {}
        self.problem: str | None = None
        self._token = ""
        self._renew_at = self._expires_at = -math.inf

    def get(self) -> str:
        """While renewing fails, the old token serves until it expires."""
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._renew()
            if self.problem and time.monotonic() >= self._expires_at:
                raise TokenError(self.problem)
            return self._token

    def doubt(self) -> None:
        """The broker may have refused the token, so the next connection asks for a new one."""
        self._renew_at = -math.inf

    def _renew(self) -> None:
        asked_at = time.monotonic()
        try:
            token, seconds = self._fetch()
            if not re.fullmatch(r"[!-~]+", token):
                raise TokenError("the token is empty, or is not one word of ASCII")
        except TokenError as error:
            if str(error) != self.problem:
                log.warning("no new token for Kafka: %s", error)
            self.problem, self._renew_at = str(error), time.monotonic() + _RETRY_SECONDS
        else:
            self._token, self.problem = token, None
            self._renew_at, self._expires_at = asked_at + _RENEW_AT * seconds, asked_at + seconds


@cache
def tokens_for(settings: KafkaSettings) -> Tokens:
    return Tokens(settings)


class AsyncTokens(AsyncProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        return await asyncio.to_thread(self._tokens.get)

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions


class BlockingTokens(BlockingProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def token(self) -> str:
        try:
            return self._tokens.get()
        except TokenError:
            raise KafkaConnectionError("there is no token") from None

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions
