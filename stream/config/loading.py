"""Reading the configuration file."""

import os
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from sigcore import BagSettings, ConfigError, DecisionSettings, Profile
from sigcore.errors import check_choice, nearest
from sigcore.hosting import ALL_PROFILES, Engine, Tokenizer
from stream.config.archive import FILE_IN_FOLDER, OFF, SQLITE, ArchiveSettings
from stream.config.http import HttpSettings
from stream.config.settings import (
    FieldSettings,
    KafkaSettings,
    LimitSettings,
    LocalSettings,
    LoggingSettings,
    MetricsSettings,
    RegistrySettings,
    RoutingSettings,
    SigningSettings,
    StorageSettings,
    check_name,
)
from stream.decoding import read_text

_TABLES: dict[str, Any] = {
    "local": LocalSettings,
    "kafka": KafkaSettings,
    "fields": FieldSettings,
    "routing": RoutingSettings,
    "schema_registry": RegistrySettings,
    "storage": StorageSettings,
    "metrics": MetricsSettings,
    "limits": LimitSettings,
    "logging": LoggingSettings,
}
# These are read when they are used.
_TABLES_WITH_SECRETS: dict[str, Any] = {"http": HttpSettings, "signing": SigningSettings, "archive": ArchiveSettings}
_PROFILE_TABLES: dict[str, Any] = {"decision": DecisionSettings, "bag": BagSettings}
_FOLDERS_OR_HUB_IDS = ("tokenizer", "model", "predictor")
_FILES = ("ssl_cafile", "ssl_certfile", "ssl_keyfile", "sasl_oauth_cafile", "sasl_oauth_token_file", "folder")
# Each can also be given as <name>_env or <name>_file.
_FROM_OUTSIDE = (
    "key",
    "sasl_username",
    "sasl_password",
    "ssl_password",
    "sasl_oauth_client_id",
    "sasl_oauth_client_secret",
    "username",
    "password",
    "token",
    "verdict_token",
    "log_token",
    "case_token",
)


@contextmanager
def located(where: str) -> Iterator[None]:
    try:
        yield
    except (ConfigError, msgspec.ValidationError) as error:
        raise ConfigError(f"{where}: {str(error).replace('`$.', '`')}") from None


def _names(kind: Any) -> list[str]:
    names = [setting.name for setting in fields(kind) if setting.name != "secret_files"]
    secrets = ["url"] if kind is ArchiveSettings else _FROM_OUTSIDE  # only that url may hold a password
    return names + [f"{name}_{source}" for name in names if name in secrets for source in ("env", "file")]


def _check_names(table: object, valid: list[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ConfigError("must be a table")
    for name in table:
        if name not in valid:
            homes = [
                home
                for home, kind in {**_TABLES, **_PROFILE_TABLES, "http": HttpSettings}.items()
                if name in _names(kind)
            ]
            homes += ["profile's own"] * (name in _names(Profile))
            homes += [home for home in ("signing", "archive") if name in _names(_TABLES_WITH_SECRETS[home])]
            hint = f"it belongs in the {homes[0]} table" if homes else nearest(name, valid)
            raise ConfigError(f"unknown setting {name!r}; {hint}")
    return table


def _from_outside(table: dict[str, Any], name: str, folder: Path) -> None:
    """Replace <name>_env or <name>_file by the value it points to. Neither is echoed: it may be a misplaced secret."""
    given = [source for source in (name, f"{name}_env", f"{name}_file") if source in table]
    if len(given) > 1:
        raise ConfigError(f"{given[0]} conflicts with {given[1]}: set one")
    if not given or given[0] == name:
        return
    pointer = table.pop(given[0])
    if not isinstance(pointer, str):
        raise ConfigError(f"{given[0]} must be a string")
    if given[0].endswith("_env"):
        if not os.environ.get(pointer):
            shown = f" {pointer}" if pointer.isidentifier() and pointer.isupper() else ""
            raise ConfigError(f"{given[0]}: the environment variable{shown} is not set")
        table[name] = os.environ[pointer]
        return
    try:
        table[name] = read_text(folder / Path(pointer).expanduser()).strip("\r\n")
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"{given[0]}: cannot read the file: {getattr(error, 'strerror', 'it is not text')}") from None


def _resolved(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    settings = dict(table)
    for name in _FROM_OUTSIDE:
        _from_outside(settings, name, folder)
    for name, value in settings.items():
        if name in _PROFILE_TABLES and isinstance(value, dict):
            settings[name] = _resolved(value, folder)
        elif isinstance(value, str) and name in (*_FOLDERS_OR_HUB_IDS, *_FILES):
            path = folder / Path(value).expanduser()
            maybe_hub_id = name in _FOLDERS_OR_HUB_IDS and not value.startswith(".") and path.suffix != ".json"
            if path.exists() or not maybe_hub_id:
                settings[name] = str(path)
    return settings


def _secret_files(table: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Those that can be read again, which a pipe cannot."""
    paths = {
        name: folder / Path(table[f"{name}_file"]).expanduser() for name in _FROM_OUTSIDE if f"{name}_file" in table
    }
    return {name: str(path) for name, path in paths.items() if path.is_file()}


@dataclass(frozen=True)
class Config:
    """Keys and HTTP tokens are read only when they are used, so a client that just publishes needs none."""

    path: Path
    local: LocalSettings
    kafka: KafkaSettings
    fields: FieldSettings
    routing: RoutingSettings
    schema_registry: RegistrySettings
    storage: StorageSettings
    metrics: MetricsSettings
    limits: LimitSettings
    logging: LoggingSettings
    profile_tables: dict[str, dict[str, Any]] = field(repr=False)
    http_table: dict[str, Any] = field(repr=False)
    signing_table: dict[str, Any] = field(repr=False)
    archive_table: dict[str, Any] = field(repr=False)

    @property
    def names_an_archive(self) -> bool:
        return any(name.startswith("url") for name in self.archive_table)

    @property
    def has_archive(self) -> bool:
        return self.archive_table.get("url") != OFF and (self.names_an_archive or self.local.folder is not None)

    def archive(self) -> ArchiveSettings | None:
        folder = self.path.absolute().parent
        table = dict(self.archive_table)
        with located(f"{self.path}, [archive]"):
            if not self.has_archive:
                if table.get("documents") and "url" not in table:
                    raise ConfigError("documents = true needs url, or a [local] folder")
                return None
            _from_outside(table, "url", folder)
            if self.local.folder is not None:
                table.setdefault("url", f"{SQLITE}{Path(self.local.folder, FILE_IN_FOLDER)}")
            if table["url"] == OFF:
                raise ConfigError(f'to have no archive, write url = "{OFF}" in this file itself')
            settings = msgspec.convert(table, ArchiveSettings)
        return replace(settings, url=f"{SQLITE}{folder / settings.file.expanduser()}") if settings.file else settings

    def signing(self) -> SigningSettings | None:
        if not self.signing_table:
            return None
        with located(f"{self.path}, [signing]"):
            return msgspec.convert(_resolved(self.signing_table, self.path.absolute().parent), SigningSettings)

    def http(self) -> HttpSettings | None:
        if "listen" not in self.http_table:
            return None
        with located(f"{self.path}, [http]"):
            return msgspec.convert(_resolved(self.http_table, self.path.absolute().parent), HttpSettings)

    def profile_names(self) -> list[str]:
        if not self.profile_tables:
            raise ConfigError(f"{self.path} has no profile: add [profiles.default] with scheme, toolkit and key")
        return list(self.profile_tables)

    @property
    def uses_models(self) -> bool:
        tables = self.profile_tables.values()
        return any("model" in table or "predictor" in table.get("decision", {}) for table in tables)

    def resolved_table(self, name: str) -> dict[str, Any]:
        """A profile's settings with its key read and its paths made absolute, but not yet checked."""
        with self._in_profile(name):
            table = _resolved(self.profile_tables[name], self.path.absolute().parent)
            if "key" not in table:
                raise ConfigError("needs one of key, key_env and key_file")
            return table

    def detector(self, name: str, load_tokenizer: Callable[[str], Tokenizer] = Tokenizer) -> Engine:
        table, cache_mib = self.resolved_table(name), self.limits.cache_mib / len(self.profile_tables)
        with self._in_profile(name):
            profile = msgspec.convert(table, Profile)
            return Engine(
                profile,
                name=name,
                cache_mib=cache_mib,
                max_tokens=self.limits.max_tokens,
                load_tokenizer=load_tokenizer,
            )

    def detectors(self, names: Sequence[str] = ()) -> dict[str, Engine]:
        """By default of all profiles."""
        load_once = cache(Tokenizer)
        return {name: self.detector(name, load_once) for name in names or self.profile_names()}

    def _in_profile(self, name: str) -> Any:
        return located(f"{self.path}, [profiles.{name}]")


def load_config(path: Path) -> Config:
    try:
        document = tomllib.loads(read_text(path))
    except OSError as error:
        raise ConfigError(f"cannot read the configuration {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    with located(str(path)):
        _check_names(document, [*_TABLES, *_TABLES_WITH_SECRETS, "profiles"])
    tables = {}
    for name, kind in _TABLES.items():
        with located(f"{path}, [{name}]"):
            table = _check_names(document.get(name, {}), _names(kind))
            settings = _resolved(table, path.absolute().parent)
            if kind is KafkaSettings:
                settings["secret_files"] = _secret_files(table, path.absolute().parent)
            tables[name] = msgspec.convert(settings, kind)
    kafka = tables["kafka"]
    if tables["schema_registry"].oauth and not (kafka.sasl_oauth_token_url or kafka.sasl_oauth_token_file):
        needed = "sasl_oauth_token_url or sasl_oauth_token_file in [kafka]"
        raise ConfigError(f"{path}, [schema_registry]: oauth takes Kafka's tokens, so it needs {needed}")
    for name, kind in _TABLES_WITH_SECRETS.items():
        with located(f"{path}, [{name}]"):
            tables[f"{name}_table"] = _check_names(document.get(name, {}), _names(kind))
    profiles = document.get("profiles", {})
    if not isinstance(profiles, dict) or not all(isinstance(table, dict) for table in profiles.values()):
        raise ConfigError(f"{path}: each profile is a table of its own, such as [profiles.default]")
    for name, table in profiles.items():
        with located(f"{path}, [profiles.{name}]"):
            check_name("the profile name", name)
            if "keys" in table and "key" not in table:  # SynthID-Text's own word
                table["key"] = table.pop("keys")
            _check_names(table, _names(Profile))
        for part, kind in _PROFILE_TABLES.items():
            with located(f"{path}, [profiles.{name}.{part}]"):
                _check_names(table.get(part, {}), _names(kind))
    if profiles:
        with located(f"{path}, [routing]"):
            check_choice("default_profile", tables["routing"].default_profile, [*profiles, ALL_PROFILES])
            for model, profile in (tables["routing"].models or {}).items():
                check_choice(f"models.{model!r}", profile, list(profiles))
    return Config(path, **tables, profile_tables=profiles)
