"""A person's text that a log holds is in the prompt, and one that it lacks leaves a gap."""

import json

import pytest
from google.protobuf.json_format import MessageToDict

from sigcore.hosting import notes_on
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.reader import Reader
from stream.records.shapes.otlp_protobuf import decode_export
from tests.stream.records.test_exports import spend_row
from tests.support import logs
from tests.support.commands import write_lines
from tests.support.logs import Call

LETTER = "Dear council, my yard floods each spring, and nobody has come to look at the drain since May."
CALL = Call("r1", LETTER, "The answer.")
ASKED = [{"role": "user", "content": "Mend it."}]
TOOLS = [{"name": "look", "description": "Looks a word up."}]


def document_of(log):
    (record,) = Reader(labelled=True, label="watermarked").read(log, "place")
    return record.document


def span(attributes):
    return MessageToDict(logs.exported_spans([attributes]))


def langsmith(prompt, **more):
    return span({"langsmith.span.kind": "llm", "gen_ai.prompt": prompt, "gen_ai.completion": CALL.answer, **more})


def openinference(request, **more):
    return span({"openinference.span.kind": "LLM", "input.value": request, "output.value": CALL.answer, **more})


def langfuse(logged):
    return logs.langfuse(CALL) | {"input": logged}


@pytest.mark.parametrize(
    "log",
    [
        langsmith(json.dumps({"system": "Proofread.", "user": LETTER})),
        langsmith(json.dumps({"question": "Why?", "knowledge_base": [LETTER]})),
        langsmith(json.dumps({"messages": ASKED}), **{"gen_ai.system_instructions": LETTER}),
        openinference(json.dumps({"messages": ASKED}), **{"llm.invocation_parameters": json.dumps({"system": LETTER})}),
        openinference(
            json.dumps({"input": ASKED}),
            **{"llm.input_messages.0.message.role": "system", "llm.input_messages.0.message.content": LETTER},
        ),
        spend_row() | {"messages": ASKED, "proxy_server_request": {"system": LETTER, "messages": ASKED}},
        spend_row(CALL) | {"messages": "[]"},
        spend_row(CALL) | {"messages": "null"},
    ],
)
def test_a_text_is_in_the_prompt_once_wherever_the_log_has_it(log):
    document = document_of(log)
    assert (document.prompt.count(LETTER), notes_on(document).gap) == (1, None)


def test_settings_stay_out_of_the_prompt():
    settings = {"user": "Ann Lee", "api_key": "sk." * 40, "extra_headers": {"a": LETTER}, "metadata": {"a": LETTER}}
    assert document_of(langsmith(json.dumps({"messages": ASKED, **settings}))).prompt == "Mend it."


@pytest.mark.parametrize(
    "log",
    [
        *map(langfuse, ["null", "{}", "[]", '""', '{"args": [], "kwargs": {}}', {"messages": [], "tools": TOOLS}]),
        langfuse([{"role": "system", "content": "Proofread."}, {"role": "user", "content": None}]),
        langfuse([{"role": "system", "content": "Proofread."}, {"role": "user"}]),
        openinference('{"model": "ours"}', **{"llm.tools.0.tool.json_schema": json.dumps(TOOLS[0])}),
        openinference('{"model": "ours"}', **{"llm.invocation_parameters": '{"system": "Proofread."}'}),
    ],
)
def test_what_is_left_around_a_missing_prompt_is_no_prompt(log):
    assert notes_on(document_of(log)).gap == "missing"


@pytest.mark.parametrize("tracer", [langsmith, openinference, langfuse])
@pytest.mark.parametrize("first", ["system", "input", "prompts"])
def test_a_request_that_ends_early_is_cut_whatever_it_starts_with(tracer, first):
    request = json.dumps({first: "Be kind. " * 60, "messages": [{"role": "user", "content": LETTER}]})
    assert notes_on(document_of(tracer(request[:500]))).gap == "cut"


@pytest.mark.parametrize("prompt", ['{"a": 1} is not valid, they say. Why?', "[1] Who wrote this?", "[1, 2]"])
def test_a_persons_prompt_may_start_as_json_does(prompt):
    document = document_of(langfuse(prompt))
    assert (document.prompt, notes_on(document).gap) == (prompt, None)


def test_a_picture_in_a_numbered_attribute_is_a_gap():
    blocks = [{"type": "text", "text": "Copy it."}, {"type": "image_url", "image_url": {"url": "letter.png"}}]
    turn = {"gen_ai.prompt.0.role": "user", "gen_ai.prompt.0.content": json.dumps(blocks)}
    assert notes_on(document_of(span(turn | {"gen_ai.completion.0.content": CALL.answer}))).gap == "attachment"


@pytest.mark.parametrize("order", [1, -1])
def test_a_batch_without_its_input_does_not_get_the_prompt_of_an_earlier_one(tmp_path, order):
    later = logs.batch_output(CALL._replace(id="r2")) | {"custom_id": logs.batch_input(CALL)["custom_id"]}
    files = [*[logs.batch_input(CALL), logs.batch_output(CALL)][::order], later]
    paths = [write_lines(tmp_path / f"{number}.jsonl", [line]) for number, line in enumerate(files)]
    records = read_records(paths, ReadOptions(label="watermarked"), LimitSettings(), labelled=True)
    assert [notes_on(own.document).gap for own in records] == [None, "missing"]


def test_the_empty_columns_of_a_table_hide_nothing():
    empty = dict.fromkeys(("custom_id", "body", "response", "error", "completion", "messages"))
    rows = [logs.batch_input(CALL), logs.batch_output(CALL), {"messages": CALL.messages, "completion": CALL.answer}]
    reader = Reader(labelled=True, label="watermarked")
    _, *records = [item for row in rows for item in reader.read(empty | row, "place")]
    assert [(own.document.text, LETTER in own.document.prompt) for own in records] == [(CALL.answer, True)] * 2


def one_span(call):
    export = logs.spans([call])
    del export.resource_spans[0].scope_spans[0].spans[0]  # of the application's own request
    return export


def test_attributes_may_be_bytes():
    export = one_span(CALL._replace(answer="Ответ?>>~"))
    as_strings = document_of(MessageToDict(export))
    for attribute in export.resource_spans[0].scope_spans[0].spans[0].attributes:
        attribute.value.bytes_value = attribute.value.string_value.encode()
    assert document_of(MessageToDict(export)) == as_strings
    assert document_of(decode_export(export.SerializeToString(), LimitSettings())) == as_strings


@pytest.mark.parametrize(
    "ids", [{"trace_id": b""}, {"span_id": b"0123456789abcdef"}, {"trace_id": b"", "span_id": b""}]
)
def test_a_span_with_bad_ids_is_not_lost(ids):
    export = one_span(CALL)
    for name, value in ids.items():
        setattr(export.resource_spans[0].scope_spans[0].spans[0], name, value)
    assert document_of(decode_export(export.SerializeToString(), LimitSettings())).text == CALL.answer
