import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from sigcore import Document, Verdict
from stream import Client, ClientError
from stream.kafka.embedded import free_address
from tests.support.commands import write_lines
from tests.support.http import serving
from tests.support.loads import toy_documents

TAKEN = {"accepted": 1, "skipped": {"request": 2}, "errors": []}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("client"), token="full", verdict_token="bare") as address:
        yield f"http://{address}"


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(time, "sleep", (asked := []).append)
    return asked


@contextmanager
def answering(*replies):
    """Each is a status, headers and a body. Yields the address, and the bodies that have come."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            status, headers, body = replies[min(len(bodies), len(replies)) - 1]
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", bodies
        server.shutdown()


def test_any_number_of_documents_get_typed_results_in_order(url):
    documents = [{"token_ids": own["token_ids"]} for own in toy_documents(1200)]
    documents[700] = {"token_ids": [5000]}
    with Client(url, "full\n") as client:
        results = client.detect_all(iter(documents))
        one = client.detect(Document(token_ids=np.array(documents[3]["token_ids"]), id="mine"))
    assert [result.id for result in results] == list(range(1200))
    assert "outside the vocabulary" in results.pop(700).error
    assert {type(result) for result in results} == {Verdict}
    assert (one.id, one.baseline) == ("mine", results[3].baseline)


def test_a_file_gets_a_result_for_each_document(url, tmp_path):
    client = Client(url, "full")
    for count in (1, 3):
        results = client.detect_file(write_lines(tmp_path / "caf\u00e9.jsonl", toy_documents(count)))
        assert [result.id for result in results] == [f"d{n}" for n in range(count)]


def test_a_verdict_token_can_only_ask_whether(url):
    client = Client(url, "bare")
    (document,) = toy_documents(1)
    assert client.is_watermarked(document) is False
    with pytest.raises(ClientError, match="use `is_watermarked`"):
        client.detect(document)


@pytest.mark.parametrize(
    ("token", "profile", "status", "cause"),
    [("wrong!", None, 401, "token is wrong"), ("full", "x", 422, "profile 'x'")],
)
def test_a_refusal_has_its_status_and_cause_and_is_not_tried_again(url, pauses, token, profile, status, cause):
    with pytest.raises(ClientError, match=cause) as raised:
        Client(url, token).detect(toy_documents(1)[0], profile=profile)
    assert (raised.value.status, pauses, token in str(raised.value)) == (status, [], False)


def test_a_retry_waits_as_long_as_the_service_says(pauses):
    busy = [(429, {"Retry-After": "7"}, {"error": "slow down"}), (503, {"Retry-After": "3"}, {"error": "full"})]
    with answering(*busy, (200, {}, TAKEN)) as (url, bodies):
        taken = Client(url).log([Document("answer", prompt="question", id="a")], profile="second")
    record = {"label": "watermarked", "profile": "second", "text": "answer", "prompt": "question", "id": "a"}
    assert (pauses, bodies, taken.accepted) == ([7, 3], [[record]] * 3, 1)


def test_a_long_log_goes_in_several_requests_and_is_summed_up():
    with answering((200, {}, TAKEN)) as (url, bodies):
        taken = Client(url).log({"text": "x" * 900_000, "label": "natural"} for _ in range(5))
    assert [[record["label"] for record in body] for body in bodies] == [["natural"] * 2] * 2 + [["natural"]]
    assert (taken.accepted, taken.skipped) == (3, {"request": 6})


def test_it_gives_up_with_the_last_cause(pauses):
    with answering((503, {"Retry-After": "1"}, {"error": "the disk is full"})) as (url, bodies):
        with pytest.raises(ClientError, match="503: the disk is full"):
            Client(url, retries=2).log(["text"])
        assert len(bodies) == 3
    with answering((502, {}, b"<html>")) as (url, _), pytest.raises(ClientError, match="502, and not as sigstream"):
        Client(url, retries=0).log(["text"])
    pauses.clear()
    with pytest.raises(ClientError, match="no answer from") as raised:
        Client(f"http://{free_address()}").detect("text")
    assert (raised.value.status, 60 < sum(pauses) < 70) == (None, True)


def test_one_text_is_not_taken_for_a_list_of_letters():
    with pytest.raises(TypeError, match="put a single one in a list"):
        Client(f"http://{free_address()}").log("an output")


def test_an_odd_document_costs_only_its_own_result(url):
    (usual,) = toy_documents(1)
    odd = [{"id": "huge", "text": "x" * 5_000_000}, {"id": "half \ud83d", "token_ids": usual["token_ids"]}]
    results = Client(url, "full").detect_all([usual, *odd, usual])
    assert [(own.id, type(own) is Verdict) for own in results] == [
        ("d0", True),
        ("huge", False),
        ("half \ufffd", True),
        ("d0", True),
    ]


def test_a_mistake_of_the_caller_is_named_and_no_token_is_quoted(url):
    client = Client(url, "full")
    with pytest.raises(TypeError, match="one is a float"):
        client.detect_all(["text", float("nan")])
    with pytest.raises(ClientError, match="holds 2 answers"):
        client.detect({"id": "r", "choices": [{"text": "an answer", "token_ids": [1, 2]}] * 2})
    with pytest.raises(ClientError, match=r"^a token must be one word of visible ASCII characters$"):
        Client(url, "sec\nret")
