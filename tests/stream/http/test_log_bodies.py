"""A body of logs may have any size, and come at any pace."""

import asyncio
import gzip
import http.client
import json
import time
import tracemalloc
from contextlib import closing

import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.service.http.logs import intake
from stream.service.http.logs.arriving import Window
from stream.service.http.logs.json_pieces import json_pieces
from stream.service.http.logs.pieces import BATCH_BYTES, TooLarge
from stream.service.http.logs.protobuf_pieces import protobuf_pieces
from tests.stream.http.test_behind_proxies import COMPRESSORS
from tests.support.brokers import eventually
from tests.support.log_server import log_server
from tests.support.logs import Call, batch_input, batch_output, events, litellm, spans

CALLS = [Call(f"call-{number}", 'A "question" ]}\\', f"Answer {number}, déjà vu.") for number in range(30)]
HUGE = Call("huge", "A question.", "word " * 2000)
LIMIT = 4000
FORMS = {
    "array": lambda calls: json.dumps(list(map(litellm, calls))).encode(),
    "indented array": lambda calls: json.dumps(list(map(litellm, calls)), indent=1).encode(),
    "array in UTF-16": lambda calls: json.dumps(list(map(litellm, calls)), ensure_ascii=False).encode("utf-16"),
    "lines": lambda calls: "\r\n".join(json.dumps(litellm(call)) for call in calls).encode("utf-8-sig"),
    "spans": lambda calls: json.dumps(MessageToDict(spans(calls))).encode(),
    "events": lambda calls: json.dumps(MessageToDict(events(calls), preserving_proto_field_name=True)).encode(),
    "indented spans": lambda calls: json.dumps(MessageToDict(spans(calls)), indent=1).encode(),
    "spans in Protobuf": lambda calls: spans(calls).SerializeToString(),
    "events in Protobuf": lambda calls: events(calls).SerializeToString(),
}
VALUES = st.recursive(
    st.none() | st.integers() | st.text('"\\[]{},\né '),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text('"\\]a', max_size=3), inner, max_size=3),
    max_leaves=6,
)


@pytest.fixture
def server(tmp_path):
    with log_server(tmp_path, max_log_bytes=LIMIT) as server:
        yield server


def cut(parts, most, cutter=json_pieces, kept=lambda piece: piece):
    async def blocks():
        for part in parts:
            yield part

    async def pieces():
        return [None if isinstance(own, TooLarge) else kept(own) async for own in cutter(Window(blocks()), most)]

    return asyncio.run(pieces())


def in_parts(body, size):
    return (body[start : start + size] for start in range(0, len(body), size))


@pytest.mark.parametrize("form", FORMS)
def test_of_a_backlog_only_the_record_that_is_over_the_limit_is_refused(server, form):
    reply = server.post(FORMS[form]([*CALLS[:9], HUGE, *CALLS[9:]]))
    assert (reply.status, reply.json["accepted"]) == (200, len(CALLS))
    assert [f"max_log_bytes = {LIMIT}" in failure["error"] for failure in reply.json["errors"]] == [True]
    assert [(own["id"], own["text"]) for own in server.stored] == [(call.id, call.answer) for call in CALLS]
    assert all(CALLS[0].question in own["prompt"] for own in server.stored)


@pytest.mark.parametrize(("encoding", "compress"), COMPRESSORS)
def test_a_compressed_backlog_is_taken_unless_it_is_cut_off(server, encoding, compress):
    packed = compress(FORMS["lines"](CALLS).replace(b"\n", b"\n" * 20_000))
    assert server.post(packed[:-3], Content_Encoding=encoding).status == 400
    assert server.post(packed, Content_Encoding=encoding).status == 200
    assert server.ids == [call.id for call in CALLS]


def test_gzip_may_have_several_members(server):
    members = [gzip.compress(json.dumps(litellm(call)).encode() + b"\n") for call in CALLS]
    assert server.post(b"".join(members), Content_Encoding="gzip").json["accepted"] == len(CALLS)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(VALUES, max_size=5), st.integers(1, 9), st.integers(10, 60))
def test_the_pieces_are_the_records_however_the_body_arrives(values, size, most):
    def expected(sources):
        return [source if len(source) <= most else None for source in sources]

    items = [json.dumps(value, ensure_ascii=False).encode() for value in values]
    assert cut(in_parts(b" [ %s ]\n" % b" ,\n".join(items), size), most) == expected(items)
    lines = [b'{"a":%s}' % item for item in items]
    assert cut(in_parts(b"\n".join(lines), size), most) == expected(lines)


@pytest.mark.parametrize(("form", "cutter"), [("spans", json_pieces), ("spans in Protobuf", protobuf_pieces)])
def test_an_export_is_cut_in_the_same_places_on_a_retry_and_only_if_it_must_be(form, cutter):
    body = FORMS[form](CALLS)
    assert cut(in_parts(body, 7), LIMIT, cutter) == cut([body], LIMIT, cutter) != [body]
    assert cut(in_parts(body, 7), len(body), cutter) == [body]


@pytest.mark.parametrize(
    ("opening", "record", "ending"),
    [
        (b"[", b'{"text": "%s"},', b"{}]"),
        (b"", b'{"text": "%s"}\n', b""),
        (b'[{"text": "', b"%s", b'"}]'),
        (b'{"resourceSpans": [{"scopeSpans": [{"spans": [', b'{"name": "%s"},', b"{}]}]}]}"),
    ],
)
def test_little_of_a_body_is_held(opening, record, ending):
    parts = [opening, *[record % (b"a" * 50_000)] * 200, ending]
    tracemalloc.start()
    try:
        assert cut(parts, 100_000, kept=len)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_records_are_stored_while_the_rest_is_on_its_way(tmp_path):
    def parts():
        for number in range(3):
            yield b'{"id": %d, "label": "natural", "text": "a"%s}\n' % (number, b" " * BATCH_BYTES)
        eventually(lambda: server.ids[:1] == [0])

    with log_server(tmp_path) as server, closing(http.client.HTTPConnection(server.address)) as connection:
        connection.request("POST", "/labelled", parts(), {"Authorization": "Bearer gateway"})
        assert (connection.getresponse().status, server.ids) == (200, [0, 1, 2])


def test_a_batchs_request_may_stand_far_behind_its_response(tmp_path):
    lines = [json.dumps(line(CALLS[0])).encode() for line in (batch_output, batch_input)]
    with log_server(tmp_path) as server:
        assert server.post((b" " * BATCH_BYTES + b"\n").join(lines)).status == 200
    assert CALLS[0].question in server.stored[0]["prompt"]


def test_one_record_may_have_several_lines_and_a_broken_line_spoils_no_other(server):
    good = json.dumps(litellm(CALLS[0]))
    for body in (good.replace(", ", ",\n", 1), json.dumps(litellm(CALLS[0]), indent=2)):
        assert server.post(body.encode()).json == {"accepted": 1, "skipped": {}, "errors": []}
    for broken in (good[:-1], good[:10], '{"a": ]'):
        taken = server.post(f"{broken}\n{good}\n{broken}\n{good}".encode()).json
        assert (taken["accepted"], [failure["id"] for failure in taken["errors"]]) == (2, [0, 2])


@pytest.mark.parametrize("form", ["array", "spans", "spans in Protobuf"])
def test_a_body_that_ends_early_is_refused(server, form):
    body = FORMS[form](CALLS)
    assert {server.post(body[:size]).status for size in (900, len(body) // 2, len(body) - 1)} == {400}


def test_the_list_of_errors_has_an_end(server, monkeypatch):
    monkeypatch.setattr(intake, "_MOST_ERRORS_LISTED", 3)
    reply = server.post(list(range(10)))
    assert (reply.status, len(reply.json["errors"])) == (422, 3)


@pytest.mark.slow
def test_a_trickle_is_not_timed_out(tmp_path):
    def slowly():
        for part in in_parts(FORMS["array"](CALLS[:1]), 50):
            yield part
            time.sleep(0.2)

    with log_server(tmp_path, read_timeout=2) as server, closing(http.client.HTTPConnection(server.address)) as sender:
        sender.request("POST", "/labelled", slowly(), {"Authorization": "Bearer gateway"})
        assert (sender.getresponse().status, server.ids) == (200, ["call-0"])
