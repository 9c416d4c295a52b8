"""Where OAUTHBEARER tokens come from. Each source returns a token and for how many seconds it may be used again."""

import base64
import http.client
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec

from sigcore import ConfigError
from stream.config.settings import KafkaSettings
from stream.decoding import read_text
from stream.kafka.credentials import current
from stream.kafka.tls import trusting

_ANSWER_SECONDS, _ANSWER_BYTES = 4.0, 2**20
# Of a refusal only these words of RFC 6749 are repeated: the rest may quote the request.
_REFUSALS = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
)


class TokenError(OSError):
    """Holds no secret. An OSError, so that aiokafka takes it for a failed connection and tries again."""


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


def _from_file(path: str) -> tuple[str, float]:
    try:
        return read_text(Path(path)).strip(), 0
    except (OSError, UnicodeError) as error:
        raise TokenError(f"cannot read sasl_oauth_token_file: {getattr(error, 'strerror', 'it is not text')}") from None


def _ask(settings: KafkaSettings) -> tuple[int, bytes]:
    url = urlsplit(settings.sasl_oauth_token_url or "")
    client = ":".join(quote_plus(current(settings, f"sasl_oauth_client_{part}")) for part in ("id", "secret"))
    scope = {"scope": settings.sasl_oauth_scope} if settings.sasl_oauth_scope else {}
    headers = {
        "Authorization": f"Basic {base64.b64encode(client.encode()).decode()}",
        "Content-Type": "application/x-www-form-urlencoded",
        "Accept": "application/json",
    }
    with closing(
        http.client.HTTPSConnection(
            url.netloc, timeout=_ANSWER_SECONDS, context=trusting(settings, "sasl_oauth_cafile")
        )
        if url.scheme == "https"
        else http.client.HTTPConnection(url.netloc, timeout=_ANSWER_SECONDS)
    ) as connection:
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        connection.request("POST", target, urlencode({"grant_type": "client_credentials"} | scope), headers)
        answer = connection.getresponse()
        return answer.status, answer.read(_ANSWER_BYTES)


def _from_server(settings: KafkaSettings) -> tuple[str, float]:
    try:
        status, body = _ask(settings)
    except http.client.HTTPException as error:  # its text can quote what the server sent
        raise TokenError(f"sasl_oauth_token_url gives no HTTP answer: {type(error).__name__}") from None
    except (OSError, UnicodeError, ConfigError) as error:
        raise TokenError(f"cannot reach sasl_oauth_token_url: {error}") from None
    if status != 200:
        reason = next((f" ({word})" for word in _REFUSALS if f'"{word}"'.encode() in body), "")
        raise TokenError(f"sasl_oauth_token_url answers with status {status}{reason}")
    with suppress(msgspec.MsgspecError, UnicodeError, RecursionError):
        grant = msgspec.json.decode(body, type=_Grant, strict=False)  # some servers send expires_in as a string
        return grant.access_token, grant.expires_in
    raise TokenError("the answer of sasl_oauth_token_url is not JSON with an access_token")


def _from_aws(region: str) -> tuple[str, float]:
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

    try:
        token, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # botocore's errors have no common base, and may quote a credential process
        raise TokenError(f"cannot sign for MSK ({type(error).__name__}): check the AWS credentials") from None
    # Briefly, since the role's credentials may expire before the signature does.
    return token, min(expires_ms / 1000 - time.time(), 60)


def token_source(settings: KafkaSettings) -> Callable[[], tuple[str, float]]:
    if settings.sasl_oauth_token_file:
        return partial(_from_file, settings.sasl_oauth_token_file)
    if settings.sasl_aws_region:
        if find_spec("aws_msk_iam_sasl_signer") is None:
            raise ConfigError("[kafka]: sasl_aws_region needs the msk extra: pip install 'sigstream[msk]'")
        return partial(_from_aws, settings.sasl_aws_region)
    if settings.sasl_oauth_cafile:
        trusting(settings, "sasl_oauth_cafile")  # a wrong setting shows at start-up
    return partial(_from_server, settings)
