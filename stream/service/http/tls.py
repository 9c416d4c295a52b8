"""The server's certificate, which is read again when it is renewed."""

import logging
import ssl
from pathlib import Path

from sigcore import ConfigError

log = logging.getLogger(__name__)


class Certificate:
    def __init__(self, certfile: str, keyfile: str | None) -> None:
        self._files = certfile, keyfile
        self._stamp = self._changed_at()
        self.context = self._current = self._load()
        self.context.sni_callback = self._choose  # called in every handshake, with or without a server name

    def _changed_at(self) -> list[int]:
        try:
            return [Path(file).stat().st_mtime_ns for file in self._files if file]
        except OSError:
            return []

    def _load(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(*self._files, password=lambda: b"")  # else it would ask on the terminal
        except OSError as error:
            raise ConfigError(f"[http]: cannot use ssl_certfile or ssl_keyfile: {error.strerror or error}") from None
        return context

    def _choose(self, connection: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
        if (stamp := self._changed_at()) != self._stamp:
            self._stamp = stamp
            try:
                self._current = self._load()
            except ConfigError as error:
                log.warning("%s; the last certificate stays in use", error)
        connection.context = self._current
