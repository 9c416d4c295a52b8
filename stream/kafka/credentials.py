"""Secrets as they are now: one that came from a file is read again for every new client."""

import logging
from pathlib import Path

from stream.config.settings import KafkaSettings
from stream.decoding import read_text

log = logging.getLogger(__name__)

_last_good: dict[str, str] = {}  # by path
_unusable: set[str] = set()


def current(settings: KafkaSettings, name: str) -> str:
    """A file that is missing or empty is probably being replaced, so its last value stands."""
    loaded, path = getattr(settings, name) or "", settings.secret_files.get(name)
    if path is None:
        return loaded
    try:
        value, problem = read_text(Path(path)).strip("\r\n"), "it is empty"
    except (OSError, UnicodeError) as error:
        value, problem = "", getattr(error, "strerror", "it is not text")
    last = _last_good.get(path, loaded)
    if last and not value:
        if path not in _unusable:
            log.warning("[kafka]: cannot use %s_file, so its last value is kept: %s", name, problem)
        _unusable.add(path)
        return last
    if value != last:
        log.info("[kafka]: %s_file has changed", name)
    _unusable.discard(path)
    _last_good[path] = value
    return value
