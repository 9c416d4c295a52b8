import asyncio
import base64
import socket
import ssl
import sys
import threading
import time
from contextlib import suppress

import pytest
import trustme

from sigcore import ConfigError
from stream.config import load_config
from stream.kafka.connection import client_options
from stream.kafka.tls import handshake_problem
from stream.kafka.token_sources import TokenError
from stream.kafka.tokens import Tokens
from tests.support.commands import write_toml
from tests.support.identity import CLIENT_SECRET, home_made_authority, token_server

OAUTH = {"sasl_mechanism": "OAUTHBEARER"}
URL = OAUTH | {"sasl_oauth_token_url": "https://127.0.0.1/token"}


@pytest.fixture
def kafka(tmp_path):
    return lambda **table: load_config(write_toml(tmp_path / "c.toml", {"kafka": table})).kafka


def serving(authority, name="127.0.0.1"):
    authority.issue_cert(name).configure_cert(context := ssl.create_default_context(ssl.Purpose.CLIENT_AUTH))
    return context


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (OAUTH, "exactly one of"),
        (URL | {"sasl_aws_region": "eu-west-1"}, "exactly one of"),
        (URL, "needs sasl_oauth_client_id"),
        (URL | {"sasl_password": CLIENT_SECRET}, "sasl_password conflicts"),
        (OAUTH | {"sasl_oauth_token_url": f"https://u:{CLIENT_SECRET}@127.0.0.1"}, "without credentials"),
        (OAUTH | {"sasl_oauth_token_file": "t", "sasl_oauth_scope": "s"}, "sasl_oauth_scope conflicts"),
        ({"sasl_oauth_token_file": "t"}, "needs sasl_mechanism"),
        ({"secret_files": "t"}, "unknown setting"),
    ],
)
def test_a_wrong_setting_is_named(kafka, table, words):
    with pytest.raises(ConfigError, match=words) as refusal:
        kafka(**table)
    assert CLIENT_SECRET not in str(refusal.value)


def test_a_password_file_is_read_again_and_its_last_value_outlasts_a_gap(kafka, tmp_path, caplog):
    (file := tmp_path / "password").write_text("first")
    settings = kafka(sasl_mechanism="PLAIN", sasl_username="u", sasl_password_file="password")
    for change in (lambda: file.write_text("second\n"), lambda: file.write_text(""), file.unlink):
        change()
        assert client_options(settings)["sasl_plain_password"] == "second"
    assert (caplog.text.count("last value is kept"), "second" in caplog.text) == (1, False)


def test_a_token_file_is_read_for_every_connection(kafka, tmp_path):
    settings = kafka(**OAUTH, sasl_oauth_token_file="token", bootstrap_servers=["127.0.0.1:1"], document_topics=["d"])
    provider = client_options(settings)["sasl_oauth_token_provider"]
    for token in ("first", "second"):
        (tmp_path / "token").write_text(f"{token}\n")
        assert asyncio.run(provider.token()) == token
    (tmp_path / "token").write_text("")
    with pytest.raises(TokenError, match="empty"):
        asyncio.run(provider.token())


def test_a_token_is_used_again_and_outlasts_a_failure_to_renew_it(kafka, tmp_path, monkeypatch):
    (authority := trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    with token_server(lifetime=100, tls=serving(authority)) as server:
        table = server.settings | {"sasl_oauth_client_secret": CLIENT_SECRET}
        with pytest.raises(TokenError, match="CERTIFICATE_VERIFY_FAILED"):
            Tokens(kafka(**table)).get()
        settings = kafka(**table, sasl_oauth_cafile="ca.pem")
        tokens, now = Tokens(settings), time.monotonic()
        assert [tokens.get()] == [tokens.get()] == server.issued
        server.answer = (503, {})
        monkeypatch.setattr(time, "monotonic", lambda: now + 90)
        assert ([tokens.get()], len(server.forms)) == (server.issued, 2)
        monkeypatch.setattr(time, "monotonic", lambda: now + 200)
        with pytest.raises(TokenError, match="503"):
            tokens.get()
    assert CLIENT_SECRET not in repr(settings)


@pytest.mark.parametrize(
    "answer", [None, (302, {}), (200, {"token": "hush"}), (200, {"access_token": "hush hush"}), (200, "hush")]
)
def test_an_answer_without_a_token_is_not_repeated(kafka, answer, caplog):
    with token_server() as server, pytest.raises(TokenError) as refusal:
        server.answer = answer
        Tokens(kafka(**server.settings, sasl_oauth_client_secret="hush")).get()
    assert "hush" not in f"{refusal.value}{caplog.text}"


def test_the_msk_signer_signs_with_the_credentials_in_the_environment(kafka, tmp_path, monkeypatch):
    pytest.importorskip("aws_msk_iam_sasl_signer")
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("signing needs no network"))
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    for name, value in {
        "EC2_METADATA_DISABLED": "true",
        "ACCESS_KEY_ID": "made-up-id",
        "SECRET_ACCESS_KEY": "made-up-secret",
        "SESSION_TOKEN": "made-up-session",
        "CONFIG_FILE": str(tmp_path / "none"),
        "SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    settings = kafka(**OAUTH, sasl_aws_region="eu-west-1")
    signed = base64.urlsafe_b64decode(Tokens(settings).get() + "==").decode()
    assert all(word in signed for word in ("kafka.eu-west-1", "kafka-cluster%3AConnect", "made-up-id"))
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(ConfigError, match="msk extra"):
        Tokens(settings)


@pytest.mark.parametrize(
    ("strict", "name", "trusted", "words"),
    [
        ({"ssl_strict": True}, "127.0.0.1", True, "ssl_strict = false"),
        ({}, "127.0.0.1", True, "ssl_strict = false" if sys.version_info >= (3, 13) else "None"),
        ({"ssl_strict": False}, "127.0.0.1", True, "None"),
        ({"ssl_strict": False}, "other.test", True, "mismatch"),
        ({"ssl_strict": False}, "127.0.0.1", False, "unable to get local issuer"),
    ],
)
def test_without_the_strict_checks_the_chain_and_the_name_are_still_verified(
    kafka, tmp_path, strict, name, trusted, words
):
    def greet():
        for _ in range(2):
            with suppress(OSError), context.wrap_socket(listener.accept()[0], server_side=True) as secured:
                secured.recv(1)

    context = serving(authority := home_made_authority(), name)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(5)
        threading.Thread(target=greet, daemon=True).start()
        settings = kafka(bootstrap_servers=f"127.0.0.1:{listener.getsockname()[1]}", ssl_cafile="ca.pem", **strict)
        assert words in str(handshake_problem(settings))
