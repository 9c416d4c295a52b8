"""The [archive] table. docs/configuration.md describes each setting."""

from dataclasses import dataclass, field
from pathlib import Path

from sigcore.errors import ConfigError, check_range

OFF = "off"
FILE_IN_FOLDER = "archive.db"
SQLITE = "sqlite:///"
_POSTGRESQL = ("postgresql://", "postgres://", "postgresql+psycopg://")


@dataclass(frozen=True, kw_only=True)
class ArchiveSettings:
    url: str = field(repr=False)
    keep_days: float = 365.0
    documents: bool = False

    def __post_init__(self) -> None:
        check_range("keep_days", self.keep_days, 0.00001, 36_500)
        if self.url.startswith(SQLITE):
            if self.url.removeprefix(SQLITE) in ("", ":memory:"):
                raise ConfigError("url must name a file after sqlite:///")
        elif not self.url.startswith(_POSTGRESQL):
            raise ConfigError(f'url must start with sqlite:/// or postgresql://, or be "{OFF}"')

    @property
    def file(self) -> Path | None:
        """None for PostgreSQL."""
        return Path(self.url.removeprefix(SQLITE)) if self.url.startswith(SQLITE) else None
