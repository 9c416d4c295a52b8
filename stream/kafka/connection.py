"""Connection options. aiokafka and kafka-python take the same ones, so agents and commands cannot differ."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka.errors import KafkaError

from sigcore import ConfigError, SigstreamError
from stream.config.settings import KafkaSettings


class BrokerError(SigstreamError):
    """Kafka cannot be reached, or refused a request."""


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    blamed = "ssl_cafile"
    try:
        context = ssl.create_default_context(cafile=settings.ssl_cafile)
        if settings.ssl_certfile:
            blamed = "ssl_certfile, ssl_keyfile or ssl_password"
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, settings.ssl_password or "")
    except OSError as error:
        raise ConfigError(f"[kafka]: cannot use {blamed}: {error.strerror or error}") from None
    return context


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": settings.servers,
        "client_id": "sigstream",
        "security_protocol": settings.protocol,
    }
    if "SSL" in settings.protocol:
        options["ssl_context"] = _tls(settings)
    if "SASL" in settings.protocol:
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = settings.sasl_password
    return options


def cause(error: BaseException) -> str:
    """Whole, or with its middle left out: clients put a long request first and the reason last."""
    text = str(error) or type(error).__name__
    return text if len(text) <= 2000 else f"{text[:300]} ... {text[-1500:]}"


@contextmanager
def broker_errors(settings: KafkaSettings) -> Iterator[None]:
    """Turns kafka-python's errors into one that says where to look."""
    try:
        yield
    except KafkaError as error:
        raise BrokerError(
            f"Kafka at {', '.join(settings.servers)} ({settings.protocol}): {cause(error)}. "
            "Check that it is up, and the address, certificates, credentials and ACLs in [kafka]."
        ) from None
