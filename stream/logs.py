"""Logs on standard error, as text or as one JSON object per line."""

import json
import logging
from datetime import UTC, datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the settings are slow to import, and logging begins before them
    from stream.config.settings import LoggingSettings

_COMMAND_LAYOUT = "sigstream: %(message)s"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


def log_without_settings() -> None:
    """For the commands that read no configuration."""
    logging.basicConfig(level=logging.WARNING, format=_COMMAND_LAYOUT)
    logging.getLogger("sigcore").setLevel(logging.INFO)


def set_up_logging(settings: "LoggingSettings", service: bool) -> None:
    layout = "%(asctime)s %(levelname)s %(name)s: %(message)s" if service else _COMMAND_LAYOUT
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.format == "json" else logging.Formatter(layout))
    # Libraries stay quiet at every level: their debug output holds SASL exchanges and whole records. The Kafka
    # clients also log each retry, where sigstream logs the cause once.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("aiokafka", "kafka"):
        logging.getLogger(name).setLevel(logging.WARNING if settings.level == "debug" else logging.CRITICAL)
    for name in ("sigcore", "stream"):
        logging.getLogger(name).setLevel(settings.level.upper())
