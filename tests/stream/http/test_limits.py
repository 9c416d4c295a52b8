import gzip
import http.client
import json
import time
from contextlib import closing, suppress

import pytest

from stream.config.http import HttpSettings
from stream.service.http.callers import Caller
from stream.service.http.refusal import Refusal
from tests.support.brokers import eventually
from tests.support.files import form
from tests.support.http import ask, serving

DOCUMENT = {"token_ids": [1, 2, 3]}


def half_sent(address, length, token="a"):
    connection = http.client.HTTPConnection(address, timeout=120)
    connection.request("POST", "/detect", b"{", {"Content-Length": str(length), "Authorization": f"Bearer {token}"})
    return closing(connection)


def test_a_large_body_is_refused_however_it_is_sent(tmp_path):
    body = json.dumps({"token_ids": [1] * 1000}).encode()
    with serving(tmp_path, max_body_bytes=1000) as address:
        with half_sent(address, 10**10) as announced:
            assert announced.getresponse().status == 413
        with closing(http.client.HTTPConnection(address)) as chunked:
            chunked.request("POST", "/detect", iter([body[:900], body[900:]]))
            assert chunked.getresponse().status == 413
        for reply in (ask(address, body), ask(address, gzip.compress(body), headers={"Content-Encoding": "gzip"})):
            assert (reply.status, "max_body_bytes = 1000" in reply.json["error"]) == (413, True)


def test_a_long_array_is_refused(tmp_path):
    with serving(tmp_path, max_documents=2) as address:
        fitting, longer = ask(address, [DOCUMENT] * 2), ask(address, [DOCUMENT] * 3)
    assert (fitting.status, longer.status, "max_documents = 2" in longer.json["error"]) == (200, 413, True)


def test_a_slow_body_is_refused(tmp_path):
    with serving(tmp_path, read_timeout=0.1) as address, half_sent(address, 100) as connection:
        response = connection.getresponse()
        assert (response.status, b"read_timeout" in response.read()) == (408, True)


@pytest.mark.slow
def test_a_body_may_take_any_time_while_it_keeps_coming(tmp_path):
    def slowly(size):
        for _ in range(12):
            yield b" " * size
            time.sleep(0.2)
        yield json.dumps(DOCUMENT).encode()

    def status(size):
        with closing(http.client.HTTPConnection(address)) as connection:
            with suppress(ConnectionError):
                connection.request("POST", "/detect", slowly(size))
            return connection.getresponse().status

    with serving(tmp_path, read_timeout=2) as address:
        assert (status(40_000), status(1)) == (200, 408)


@pytest.mark.parametrize(("settings", "status"), [({}, 422), ({"max_body_bytes": 4 << 20}, 413)])
def test_a_file_may_be_larger_than_a_body_of_records_unless_that_limit_is_set(tmp_path, settings, status):
    large = b"%PDF-" + bytes(5 << 20)
    body, headers = form(file=("large.pdf", large))
    with serving(tmp_path, **settings) as address:
        assert ask(address, body, headers=headers).status == status
        assert ask(address, large, headers={"Content-Type": "application/pdf"}).status == status
        for headers in ({}, {"Content-Type": "text/html"}):
            assert ask(address, {"text": "x" * (5 << 20)}, headers=headers).status == 413


def test_a_malformed_body_gets_its_cause(tmp_path):
    causes = {b"": "empty", b'{"text": ': "not valid JSON", b'"\xff"': "not UTF-8", b"[" * 100_000: "max_nesting"}
    with serving(tmp_path) as address:
        for body, cause in causes.items():
            reply = ask(address, body)
            assert (reply.status, cause in reply.json["error"]) == (400, True)
        assert ask(address, b"not gzip", headers={"Content-Encoding": "gzip"}).status == 400


def test_each_token_has_its_own_rate_and_an_array_counts_in_full(tmp_path):
    limits = {"rate_limit": 0.001, "verdict_rate_limit": 0.002, "burst": 3}
    with serving(tmp_path, token=["a", "b"], verdict_token="c", **limits) as address:
        arrays = [ask(address, [DOCUMENT] * count, "a").status for count in (4, 2, 2, 1, 1)]
        assert arrays == [413, 200, 429, 200, 429]
        for token, seconds in (("b", 1000), ("c", 500)):
            assert ask(address, [DOCUMENT] * 3, token).status == 200
            refused = ask(address, DOCUMENT, token, "/review")
            assert (refused.status, seconds / 2 < int(refused.headers["Retry-After"]) <= seconds) == (429, True)


def test_an_allowance_comes_back_with_time_but_does_not_pile_up():
    now = 0.0
    caller = Caller(HttpSettings(rate_limit=10), verdict_only=False, clock=lambda: now)
    for wait, allowed in ((0, 10), (0.5, 5), (1000, 10)):
        now += wait
        caller.spend(allowed)
        with pytest.raises(Refusal):
            caller.spend(1)


def test_one_tokens_waiting_requests_overload_only_that_token(tmp_path):
    with serving(tmp_path, token=["a", "b"], max_pending=1, read_timeout=200) as address:
        with half_sent(address, 100):
            eventually(lambda: ask(address, DOCUMENT, "a").status == 503)
            assert ask(address, DOCUMENT, "a").headers["Retry-After"] == "1"
            assert ask(address, DOCUMENT, "b").status == 200
        eventually(lambda: ask(address, DOCUMENT, "a").status == 200)
