"""The tables of the configuration file, other than the profiles. docs/configuration.md describes each setting."""

import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from sigcore.errors import ConfigError, check_choice, check_range
from sigcore.hosting import DEFAULT_CACHE_MIB, DEFAULT_MAX_TOKENS
from stream.config.paths import checked_path

# Each with the settings that belong to it.
_TOKEN_SOURCES = {
    "sasl_oauth_token_url": (
        "sasl_oauth_client_id",
        "sasl_oauth_client_secret",
        "sasl_oauth_scope",
        "sasl_oauth_cafile",
    ),
    "sasl_oauth_token_file": (),
    "sasl_aws_region": (),
}


def check_name(what: str, name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,200}", name):
        raise ConfigError(f"{what} {name!r} may hold only letters, digits, '.', '_' and '-'")


def host_and_port(name: str, address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not host or "/" in host or "@" in host or not port.isdecimal() or int(port) > 65535:
        raise ConfigError(f"{name} must be host:port")
    return host.strip("[]"), int(port)


@dataclass(frozen=True, kw_only=True)
class KafkaSettings:
    bootstrap_servers: str | list[str] = field(default="127.0.0.1:9092", hash=False)
    topic_prefix: str = "sigstream"
    document_topics: list[str] | None = field(default=None, hash=False)
    output_topics: list[str] | None = field(default=None, hash=False)
    input_format: str = "json"
    partitions: int = 6
    replication_factor: int | None = None
    session_timeout: float = 10.0
    max_request_bytes: int = 1_000_000
    security_protocol: str | None = None
    ssl_cafile: str | None = None
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None
    ssl_password: str | None = field(default=None, repr=False)
    ssl_strict: bool | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    sasl_oauth_token_url: str | None = None
    sasl_oauth_client_id: str | None = None
    sasl_oauth_client_secret: str | None = field(default=None, repr=False)
    sasl_oauth_scope: str | None = None
    sasl_oauth_cafile: str | None = None
    sasl_oauth_extensions: dict[str, str] | None = field(default=None, hash=False)
    sasl_oauth_token_file: str | None = field(default=None, repr=False)  # it may be a misplaced token
    sasl_aws_region: str | None = None
    # No setting: the loader notes here which settings came from which files.
    secret_files: dict[str, str] = field(default_factory=dict, repr=False, hash=False)

    def __post_init__(self) -> None:
        for server in self.servers or [""]:
            host_and_port("bootstrap_servers", server)
        check_name("topic_prefix", self.topic_prefix)
        if self.document_topics == []:
            raise ConfigError("document_topics is empty: name a topic, or leave the setting out")
        own = {self.topic(kind) for kind in ("verdicts", "signatures", "events", "dead-letter")}
        for topic in self.document_topics or ():
            check_name("the topic", topic)
            if topic in own:
                raise ConfigError(f"document_topics names {topic}, which sigstream itself writes to")
        for topic in self.outputs:
            check_name("the topic", topic)
            if topic in own or topic == self.topic("labelled"):
                raise ConfigError(f"output_topics names {topic}, which sigstream itself writes to")
            if topic == self.topic("documents"):
                raise ConfigError(f"output_topics names {topic}, whose documents would all be learned as watermarked")
        check_choice("input_format", self.input_format, ("json", "text"))
        check_range("partitions", self.partitions, 1)
        check_range("replication_factor", self.replication_factor, 1)
        check_range("max_request_bytes", self.max_request_bytes, 250_000)
        check_range("session_timeout", self.session_timeout, 1, 300)
        check_choice("security_protocol", self.security_protocol, ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"))
        check_choice("sasl_mechanism", self.sasl_mechanism, ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"))
        for family in ("ssl", "sasl"):
            if family.upper() not in self.protocol and (given := self._given(family)):
                raise ConfigError(f"{given[0]} conflicts with security_protocol = {self.protocol!r}")
        if self.sasl_mechanism == "OAUTHBEARER":
            self._check_oauth()
        elif given := self._given("sasl_oauth") + self._given("sasl_aws"):
            raise ConfigError(f'{given[0]} needs sasl_mechanism = "OAUTHBEARER"')
        elif "SASL" in self.protocol and len(self._given("sasl")) < 3:
            raise ConfigError("SASL needs sasl_mechanism, sasl_username and sasl_password (or its _env or _file)")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ConfigError("ssl_keyfile needs ssl_certfile")

    def _check_oauth(self) -> None:
        sources = [name for name in _TOKEN_SOURCES if getattr(self, name)]
        if len(sources) != 1:
            raise ConfigError(f"OAUTHBEARER needs exactly one of {', '.join(_TOKEN_SOURCES)}")
        for name in self._given("sasl"):
            if name not in ("sasl_mechanism", "sasl_oauth_extensions", *sources, *_TOKEN_SOURCES[sources[0]]):
                raise ConfigError(f"{name} conflicts with {sources[0]}")
        if url := self.sasl_oauth_token_url:
            if "@" in url or not _is_web_address(url):
                raise ConfigError("sasl_oauth_token_url must be of the form https://host/path, without credentials")
            if not (self.sasl_oauth_client_id and self.sasl_oauth_client_secret):
                raise ConfigError("sasl_oauth_token_url needs sasl_oauth_client_id and sasl_oauth_client_secret")
            if self.sasl_oauth_cafile and not url.startswith("https:"):
                raise ConfigError("sasl_oauth_cafile needs a sasl_oauth_token_url that starts with https://")
        for name, value in (self.sasl_oauth_extensions or {}).items():
            if name == "auth" or not (re.fullmatch("[A-Za-z]+", name) and re.fullmatch("[ -~]+", value)):
                raise ConfigError("sasl_oauth_extensions takes names of letters, other than auth, and ASCII values")

    def _given(self, family: str) -> list[str]:
        return [name for name, value in vars(self).items() if name.startswith(f"{family}_") and value is not None]

    @property
    def protocol(self) -> str:
        """Credentials travel in the clear only where that is asked for by name."""
        return self.security_protocol or (
            "SASL_SSL" if self._given("sasl") else "SSL" if self._given("ssl") else "PLAINTEXT"
        )

    @property
    def servers(self) -> list[str]:
        given = self.bootstrap_servers
        return [server.strip() for server in (given.split(",") if isinstance(given, str) else given)]

    @property
    def documents(self) -> list[str]:
        return self.document_topics or [self.topic("documents")]

    @property
    def outputs(self) -> list[str]:
        return self.output_topics or []

    def topic(self, kind: str) -> str:
        return f"{self.topic_prefix}.{kind}"


@dataclass(frozen=True, kw_only=True)
class FieldSettings:
    text: str = "text"
    id: str = "id"
    label: str = "label"
    prompt: str = "prompt"

    def __post_init__(self) -> None:
        for name in ("text", "id", "label", "prompt"):
            object.__setattr__(self, name, checked_path(name, getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class RoutingSettings:
    default_profile: str | None = None
    models: dict[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if self.models == {}:
            raise ConfigError("models is empty: name a model, or leave the setting out")


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(re.fullmatch(r"https?://[!-~]+", url) and parts.hostname and parts.port != 0)
    except ValueError:
        return False


@dataclass(frozen=True, kw_only=True)
class RegistrySettings:
    url: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ssl_cafile: str | None = None
    oauth: bool = False
    logical_cluster: str | None = None
    identity_pool_id: str | None = None

    def __post_init__(self) -> None:
        for name in ("logical_cluster", "identity_pool_id"):
            if (value := getattr(self, name)) is not None:
                if not self.oauth:
                    raise ConfigError(f"{name} needs oauth = true")
                if not re.fullmatch("[!-~]+", value):
                    raise ConfigError(f"{name} must be one word of ASCII")
        if self.url is None:
            if self.oauth or (self.username, self.password, self.ssl_cafile) != (None, None, None):
                raise ConfigError("url is missing")
            return
        if "@" in self.url:
            raise ConfigError("url must not hold credentials: set username and password (or its _env or _file)")
        if not _is_web_address(self.url) or re.search("[?#,]", self.url):
            raise ConfigError("url must be one address of the form https://host:port/path, or the same with http")
        if (self.username is None) != (self.password is None):
            raise ConfigError("username and password go together: set both or neither")
        if self.oauth and self.username is not None:
            raise ConfigError("oauth conflicts with username and password: set one way to log in")
        if self.ssl_cafile and not self.url.startswith("https:"):
            raise ConfigError("ssl_cafile needs a url that starts with https://")


@dataclass(frozen=True, kw_only=True)
class StorageSettings:
    folder: str | None = None


@dataclass(frozen=True, kw_only=True)
class LocalSettings:
    folder: str | None = None


@dataclass(frozen=True, kw_only=True)
class MetricsSettings:
    listen: str = "127.0.0.1:9464"

    def __post_init__(self) -> None:
        host_and_port("listen", self.listen)


SIGNING_ALGORITHMS = ("EdDSA", "Ed25519")  # two names for one signature, of which RFC 9864 deprecates the first


@dataclass(frozen=True, kw_only=True)
class SigningSettings:
    key: str = field(default="", repr=False)
    issuer: str = ""
    kafka: bool = False
    algorithm: str = "EdDSA"

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, SIGNING_ALGORITHMS)
        if not self.key:
            raise ConfigError("needs one of key, key_env and key_file")
        if not self.issuer.strip():
            raise ConfigError("needs issuer, which is this detector's URL or name")
        if "PRIVATE KEY" in self.issuer:
            raise ConfigError("issuer holds a private key, and is published in every receipt")


@dataclass(frozen=True, kw_only=True)
class LimitSettings:
    max_record_bytes: int = 16 * 2**20
    max_tokens: int = DEFAULT_MAX_TOKENS
    max_nesting: int = 64
    cache_mib: float = DEFAULT_CACHE_MIB
    solver_grace: float = 120.0
    max_file_bytes: int = 64 * 2**20
    max_unpacked_bytes: int = 64 * 2**20
    max_pages: int = 500
    max_read_seconds: float = 20.0
    max_read_mib: int = 1024
    dead_letter_bytes: int = 32_768

    def __post_init__(self) -> None:
        check_range("max_record_bytes", self.max_record_bytes, 100, 2**30)
        check_range("max_tokens", self.max_tokens, 1)
        check_range("max_nesting", self.max_nesting, 2, 200)
        check_range("cache_mib", self.cache_mib, 1)
        check_range("solver_grace", self.solver_grace, 1)
        for name in ("max_file_bytes", "max_unpacked_bytes"):
            check_range(name, getattr(self, name), 100, 2**30)
        check_range("dead_letter_bytes", self.dead_letter_bytes, 0, 2**17)  # JSON can make six times as much of it
        check_range("max_pages", self.max_pages, 1)
        check_range("max_read_seconds", self.max_read_seconds, 0.01, 86_400)
        check_range("max_read_mib", self.max_read_mib, 64, 2**20)


@dataclass(frozen=True, kw_only=True)
class LoggingSettings:
    format: str = "text"
    level: str = "info"

    def __post_init__(self) -> None:
        check_choice("format", self.format, ("text", "json"))
        check_choice("level", self.level, ("debug", "info", "warning", "error"))
