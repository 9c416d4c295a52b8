"""TLS contexts, and finding out why a handshake fails, which the Kafka clients do not tell."""

import socket
import ssl
from contextlib import suppress

from sigcore import ConfigError
from stream.config.settings import KafkaSettings, host_and_port
from stream.kafka.credentials import current

_HANDSHAKE_SECONDS, _ALERT_SECONDS = 3.0, 0.5
_SERVERS_TRIED = 3
_STRICT = (
    "The certificate fails only the strict X.509 checks, which Python makes by default from 3.13 on. Issue it and its "
    "authority again with the usual extensions, or set ssl_strict = false, which still verifies it and the host name"
)


def trusting(settings: KafkaSettings, cafile_setting: str) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=getattr(settings, cafile_setting))
    except OSError as error:
        raise ConfigError(f"[kafka]: cannot use {cafile_setting}: {error.strerror or error}") from None
    if settings.ssl_strict:
        context.verify_flags |= ssl.VERIFY_X509_STRICT
    elif settings.ssl_strict is not None:
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def broker_context(settings: KafkaSettings) -> ssl.SSLContext:
    context = trusting(settings, "ssl_cafile")
    if settings.ssl_certfile:
        try:
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, current(settings, "ssl_password"))
        except OSError as error:
            blamed = "ssl_certfile, ssl_keyfile or ssl_password"
            raise ConfigError(f"[kafka]: cannot use {blamed}: {error.strerror or error}") from None
    return context


def _handshake(context: ssl.SSLContext, server: str) -> OSError | None:
    host, port = host_and_port("bootstrap_servers", server)
    try:
        with (
            socket.create_connection((host, port), _HANDSHAKE_SECONDS) as plain,
            context.wrap_socket(plain, server_hostname=host) as secured,
            suppress(TimeoutError),
        ):
            secured.settimeout(_ALERT_SECONDS)
            secured.recv(1)  # in TLS 1.3 a client certificate is refused only after the handshake
    except OSError as error:
        return error
    return None


def handshake_problem(settings: KafkaSettings) -> str | None:
    """What TLS has against the first bootstrap server that can be reached."""
    for server in settings.servers[:_SERVERS_TRIED]:
        try:
            context = broker_context(settings)
        except ConfigError as unusable:
            return str(unusable)
        error = _handshake(context, server)
        if isinstance(error, ssl.SSLCertVerificationError):
            problem = f"The certificate of {server} is refused: {error.verify_message.rstrip('.')}"
            if context.verify_flags & ssl.VERIFY_X509_STRICT:
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
                if not isinstance(_handshake(context, server), ssl.SSLCertVerificationError):
                    return f"{problem}. {_STRICT}"
            return problem
        if isinstance(error, ssl.SSLError):
            return f"The TLS handshake with {server} fails: {error.reason or error}"
        if error is None:
            break
    return None
