"""The [http] table. docs/configuration.md describes each setting."""

import re
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Literal, NamedTuple, get_args

from sigcore.errors import ConfigError, check_range
from stream.config.settings import host_and_port

TokenKind = Literal["token", "verdict_token", "log_token", "case_token"]
_Tokens = str | list[str] | dict[str, str] | None
_LONGEST_NAME = 100


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Token(NamedTuple):
    name: str  # which the history shows
    secret: str


def _named(setting: str, given: _Tokens) -> list[Token]:
    """One without a name is called after its setting and its place there."""
    if given is None:
        return []
    if isinstance(given, dict):
        tokens = [Token(name.strip(), secret.strip()) for name, secret in given.items()]
    else:
        lines = [line for line in (given.splitlines() if isinstance(given, str) else given) if line.strip()]
        parts = (line.rpartition(" = ") for line in lines)
        tokens = [
            Token(name.strip() or f"{setting.replace('_', ' ')} {place}", secret.strip())
            for place, (name, _, secret) in enumerate(parts, 1)
        ]
    if not tokens:
        raise ConfigError(f"{setting} is empty")
    if not all(re.fullmatch("[!-~]+", token.secret) for token in tokens):
        raise ConfigError(
            f"{setting} may hold only visible ASCII characters, with each token on a line of its own, "
            "which may be `name = token`"
        )
    if not all(token.name.isprintable() and 0 < len(token.name) <= _LONGEST_NAME for token in tokens):
        raise ConfigError(f"the name of a {setting} must have 1 to {_LONGEST_NAME} printable characters")
    return tokens


@dataclass(frozen=True, kw_only=True)
class HttpSettings:
    listen: str | None = None
    token: _Tokens = field(default=None, repr=False)
    verdict_token: _Tokens = field(default=None, repr=False)
    log_token: _Tokens = field(default=None, repr=False)
    case_token: _Tokens = field(default=None, repr=False)
    rate_limit: float = 50_000.0
    verdict_rate_limit: float | None = None
    burst: int | None = None
    max_body_bytes: int = 4 * 2**20
    max_log_bytes: int = 64 * 2**20
    max_documents: int = 10_000
    max_pending: int = 128
    read_timeout: float = 5.0
    keepalive_timeout: float = 620.0  # longer than balancers keep a connection, so that they are the ones to close it
    drain_seconds: float = 20.0
    show_colours: bool = False
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None

    def __post_init__(self) -> None:
        for name in ("rate_limit", "verdict_rate_limit", "read_timeout", "keepalive_timeout"):
            check_range(name, getattr(self, name), 0.001)
        for name in ("burst", "max_documents", "max_pending"):
            check_range(name, getattr(self, name), 1)
        check_range("drain_seconds", self.drain_seconds, 0, 3600)
        check_range("max_body_bytes", self.max_body_bytes, 100, 2**30)
        check_range("max_log_bytes", self.max_log_bytes, 100, 2**30)
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ConfigError("ssl_keyfile needs ssl_certfile")
        tokens = [token.secret for kind in get_args(TokenKind) for token in self.tokens_of(kind)]
        if len(set(tokens)) < len(tokens):
            raise ConfigError("one token is given twice in token, verdict_token, log_token and case_token")
        if not self.is_local and not tokens:
            raise ConfigError("listen is not a loopback address, so it needs a token (or token_env or token_file)")

    @property
    def is_local(self) -> bool:
        return self.listen is None or is_loopback(host_and_port("listen", self.listen)[0])

    @property
    def is_open(self) -> bool:
        """Whether a local caller needs no token."""
        return self.is_local and self.token is None and self.verdict_token is None

    def tokens_of(self, kind: TokenKind) -> list[Token]:
        return _named(kind, getattr(self, kind))
