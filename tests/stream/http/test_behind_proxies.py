"""What proxies and load balancers send, and expect."""

import gzip
import json
import socket
import zlib

import brotli
import pytest
import zstandard

from tests.support.http import ask, serving, unstamped

DOCUMENT = {"token_ids": list(range(100))}
BODY = json.dumps(DOCUMENT).encode()
COMPRESSORS = [
    ("br", brotli.compress),
    ("zstd", zstandard.compress),
    ("gzip", gzip.compress),
    ("deflate", zlib.compress),
    ("deflate", lambda body: zlib.compress(body, wbits=-15)),
]
NOT_LOCAL = [
    {"X-Forwarded-For": "192.0.2.1"},
    {"x-forwarded-host": "example.org"},
    {"Forwarded": "for=192.0.2.1"},
    {"Via": "1.1 proxy"},
    {"X-Real-IP": "192.0.2.1"},
    {"X-Original-Forwarded-For": "192.0.2.1"},
    {"X-Client-IP": "192.0.2.1"},
    {"Origin": "https://example.org"},
    {"Origin": "http://127.0.0.1:1"},
    {"Origin": "null"},
]


def test_without_a_token_only_a_local_caller_is_answered_and_the_start_warns(tmp_path, caplog):
    with serving(tmp_path, log_token="logs") as address:
        for path in ("/detect", "/review"):
            assert {ask(address, DOCUMENT, path=path, headers=headers).status for headers in NOT_LOCAL} == {403}
        assert ask(address, DOCUMENT, headers={"Origin": f"http://{address}"}).status == 200
    assert "a proxy in front needs a token" in caplog.text


def test_with_a_token_a_proxy_is_answered(tmp_path, caplog):
    with serving(tmp_path, token="secret") as address:
        assert {ask(address, DOCUMENT, "secret", headers=headers).status for headers in NOT_LOCAL} == {200}
    assert "needs a token" not in caplog.text


@pytest.mark.parametrize(("encoding", "compress"), COMPRESSORS)
def test_a_compressed_body_is_read_within_the_limit_or_gets_our_error(tmp_path, encoding, compress):
    with serving(tmp_path, max_body_bytes=10_000) as address:
        whole, large, wrong = (
            ask(address, body, headers={"Content-Encoding": encoding})
            for body in (compress(BODY), compress(BODY + b" " * 100_000), BODY)
        )
        assert unstamped(whole.json) == unstamped(ask(address, DOCUMENT).json)
    assert [(reply.status, "error" in reply.json) for reply in (large, wrong)] == [(413, True), (400, True)]


@pytest.mark.parametrize(("encoding", "compress"), COMPRESSORS)
def test_a_compressed_body_that_is_cut_off_is_not_judged(tmp_path, encoding, compress):
    packed = compress(BODY + b" " * 200_000 + b"\n")  # its start alone is a whole document
    with serving(tmp_path) as address:
        reply = ask(address, packed[:-3], headers={"Content-Encoding": encoding})
    assert (reply.status, "cut off" in reply.json["error"]) == (400, True)


def test_a_compressed_form_is_read(tmp_path):
    form = b'--edge\r\nContent-Disposition: form-data; name="file"; filename="a.json"\r\n\r\n%s\r\n--edge--\r\n' % BODY
    headers = {"Content-Type": "multipart/form-data; boundary=edge"}
    with serving(tmp_path) as address:
        plain = ask(address, form, headers=headers)
        packed = ask(address, gzip.compress(form), headers=headers | {"Content-Encoding": "gzip"})
    assert (packed.status, unstamped(packed.json)) == (200, unstamped(plain.json))


def test_an_idle_connection_is_closed_after_the_time_that_is_set(tmp_path):
    with serving(tmp_path, keepalive_timeout=0.2) as address:
        host, port = address.split(":")
        with socket.create_connection((host, int(port)), timeout=60) as connection:
            connection.sendall(b"GET /review.css HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert connection.makefile("rb").read().startswith(b"HTTP/1.1 200")  # which returns once it is closed
