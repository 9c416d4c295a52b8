"""What is read from each shape of log."""

import json
from contextlib import suppress

import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given
from hypothesis import strategies as st

from stream.config.settings import LimitSettings
from stream.records.reader import Reader, Skipped
from stream.records.record import Failure, FieldNames, Record, encode_record
from stream.records.requests import Requests
from stream.records.shapes import parse_json_or_otlp
from stream.records.shapes.prompts import Shown
from tests.support import logs
from tests.support.logs import REASONING, SHAPES, Call

CALL = Call("r1", 'Письмо "про двор",\nin two lines 🙂', "The answer, which comes in two halves.")
LIMITS = LimitSettings()


def learner(**options):
    return Reader(labelled=True, label="watermarked", **options)


def read(*values, reader=None):
    reader = reader or learner()
    parsed = [parse_json_or_otlp(value, LIMITS) if isinstance(value, bytes) else value for value in values]
    return [item for value in parsed for item in reader.read(value, "place")]


def outputs(*values, reader=None):
    return [item for item in read(*values, reader=reader) if not isinstance(item, Skipped)]


def response_with(*choices, **fields):
    return {"id": "r1", "choices": list(choices), **fields}


def says(text, **fields):
    return {"message": {"role": "assistant", "content": text, **fields}}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_output_is_the_whole_answer_and_the_prompt_holds_what_the_person_wrote(shape):
    (record,) = outputs(*SHAPES[shape]([CALL]))
    assert (record.id, record.document.text, record.watermarked) == ("r1", CALL.answer, True)
    assert CALL.question in record.document.prompt
    assert not any(unseen in record.document.prompt for unseen in (CALL.answer, REASONING, "Thank you."))
    assert read(encode_record(record)) == [record]


@pytest.mark.parametrize("shape", sorted(SHAPES.keys() - {"completions"}))
def test_a_conversation_is_no_context_for_judging(shape):
    (record,) = outputs(*SHAPES[shape]([CALL]), reader=Reader())
    assert (record.document.text, record.document.prompt) == (CALL.answer, None)


def test_events_for_single_turns_are_joined_across_exports_and_retries():
    *turns, choice = logs.older_events(CALL)
    first, second = (logs.exported_events(some).SerializeToString() for some in (turns, [choice]))
    (record,) = outputs(first, first, second)
    assert (record.id, record.document.text) == (logs.named_as_span("r1"), CALL.answer)
    assert record.document.prompt.count(CALL.question) == 1


def test_numbered_attributes_are_read():
    attributes = {f"gen_ai.prompt.{n}.content": text for n, text in enumerate(["first", CALL.question])}
    attributes |= {
        "gen_ai.completion.0.content": "one",
        "gen_ai.completion.1.content": "two",
        "gen_ai.response.id": "r",
    }
    found = outputs(logs.exported_spans([attributes]).SerializeToString())
    assert [(own.id, own.document.text) for own in found] == [("r", "one"), ("r#2", "two")]
    assert found[1].document.prompt == f"first\n\n{CALL.question}"


def test_each_choice_keeps_its_number():
    found = read(response_with(says(None, tool_calls=[{}]), says("two"), says("three")))
    assert found[0] == Skipped("r1", "tool_call")
    assert [(own.id, own.document.text) for own in found[1:]] == [("r1#2", "two"), ("r1#3", "three")]


@pytest.mark.parametrize(
    ("response", "token_ids", "prompt"),
    [
        (response_with(says("a") | {"token_ids": [7]}, prompt_token_ids=[1]), [7], [1]),
        (response_with({"text": "a", "token_ids": [7], "prompt_token_ids": [1]}), [7], [1]),
        (response_with(says("a"), sglext={"input_ids": [1], "output_ids": [[7]]}), [7], [1]),
        (response_with(says("a", reasoning="first") | {"token_ids": [6, 7]}, prompt_token_ids=[1]), None, [1]),
        (response_with(says("<think>first</think>\n\na") | {"token_ids": [6, 7]}), None, None),
        (response_with(says("first\n</think>\n\na") | {"token_ids": [6, 7]}), None, None),
    ],
)
def test_token_ids_are_used_if_they_are_of_the_answer_alone(response, token_ids, prompt):
    (record,) = read(response)
    assert (record.document.text, record.document.token_ids, record.document.prompt) == ("a", token_ids, prompt)


def span_with(**attributes):
    named = {name.replace("_", "."): value for name, value in attributes.items()}
    return MessageToDict(logs.exported_spans([{name.replace("gen.ai", "gen_ai"): v for name, v in named.items()}]))


ANSWERED = json.dumps([{"role": "assistant", "parts": [{"type": "text", "content": "a"}]}])


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"error": {"message": "too long", "type": "invalid_request_error"}}, "failed_request"),
        ({"messages": CALL.messages, "response": None, "error": "timeout"}, "failed_request"),
        ({"custom_id": "a", "result": {"type": "expired"}}, "failed_request"),
        (logs.litellm(CALL) | {"status": "failure", "response": "an error's text"}, "failed_request"),
        (logs.langfuse(CALL) | {"level": "ERROR"}, "failed_request"),
        (span_with(gen_ai_operation_name="chat", error_type="timeout"), "failed_request"),
        ({"role": "assistant", "content": [{"type": "tool_use", "input": {"text": "a"}}]}, "tool_call"),
        ({"object": "response", "output": [{"type": "function_call", "arguments": "{}"}]}, "tool_call"),
        (response_with(says("redacted-by-litellm")), "no_answer"),
        (response_with(says("<think>\nIt ran out of tokens")), "no_answer"),
        ({"messages": [{"role": "user", "content": "Only a person wrote."}]}, "no_answer"),
        (span_with(gen_ai_operation_name="chat"), "no_answer"),
        (logs.litellm(CALL) | {"call_type": "aembedding", "response": {"data": []}}, "other_kind"),
        (logs.langfuse(CALL) | {"type": "SPAN"}, "other_kind"),
        (span_with(gen_ai_operation_name="invoke_agent", gen_ai_output_messages=ANSWERED), "other_kind"),
        (logs.batch_input(CALL), "request"),
    ],
)
def test_what_is_no_output_is_skipped_with_its_reason(record, reason):
    assert [item.skipped for item in read(record)] == [reason]


def test_an_answer_that_an_exporter_has_cut_is_an_error():
    (failure,) = read(span_with(gen_ai_output_messages=ANSWERED[:-9]))
    assert "may have cut it" in failure.error


@pytest.mark.parametrize(
    "fields",
    [
        {"prompt": "redacted-by-litellm"},
        {"Prompt": "[REDACTED]"},
        {"prompt": "<fully masked due to failed mask function>"},
        {"prompt": [{"role": "user", "name": "bob", "content": "[REDACTED]"}]},
        {"prompt": json.dumps([{"role": "user", "content": "redacted-by-litellm"}])},
        {"messages": [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "__REDACTED__"}]},
    ],
)
def test_a_redacted_prompt_counts_as_none(fields):
    (record,) = read({"text": "a", **fields})
    assert record.document.prompt is None


@pytest.mark.parametrize("prompt", ["A plain one,\\n as it is", '{"not": "a conversation"}', "[1] A list", [5, 6], []])
def test_a_plain_prompt_stays_as_it_is(prompt):
    (record,) = read({"text": "a", "prompt": prompt})
    assert record.document.prompt == prompt


@pytest.mark.parametrize("text", ["response.content[1].text", "response.content", "response", "elsewhere"])
def test_a_path_that_leads_to_a_part_of_a_log_still_gives_the_whole(text):
    names = FieldNames(text=text, prompt="request.system")
    (record,) = read(json.dumps(logs.anthropic(CALL)).encode(), reader=learner(names=names))
    assert (record.document.text, CALL.question in record.document.prompt) == (CALL.answer, True)


def test_a_path_is_obeyed_where_it_leads_away_from_the_answer():
    names = FieldNames(text="request.messages[-1].content", id="response.model")
    (record,) = read(logs.chat(CALL), reader=Reader(names))
    assert (record.id, record.document.text) == ("ours", logs.LAST_TURN)


def test_a_log_may_stand_in_an_envelope():
    (record,) = read({"schema": {}, "payload": logs.chat(CALL)}, reader=learner(names=FieldNames(text="payload")))
    assert (record.id, CALL.question in record.document.prompt) == ("r1", True)


@pytest.mark.parametrize(
    "other",
    [
        {"turns": [{"role": "user", "content": "long " * 30}]},
        {"errorMessage": "long " * 30},
        {"blob": "c2ln" * 40},
        {"steps": [{"type": "thinking", "body": "long " * 30}]},
        {"user_prompt": "long " * 30},
    ],
)
def test_a_hint_points_only_at_what_could_be_an_answer(other):
    assert "seems to be at" not in read(other)[0].error
    assert "seems to be at 'reply'" in read(other | {"reply": "a short one"})[0].error


@pytest.mark.parametrize("shape", sorted(SHAPES.keys() - {"sharegpt"}))
def test_only_the_models_of_the_table_are_learned(shape, caplog):
    values = SHAPES[shape]([CALL, CALL._replace(id="r2", model="theirs")])
    found = read(*values, reader=learner(models={"ours": "marked"}))
    assert [(own.id, own.profile) for own in found if isinstance(own, Record)] == [("r1", "marked")]
    assert Skipped("r2", "other_model") in found
    assert "theirs' are skipped" in caplog.text

    caplog.clear()
    assert len(outputs(*values, *values)) == 4
    assert caplog.text.count("the log holds several models") == 1


def test_another_model_may_give_natural_text_and_may_be_judged():
    theirs = logs.chat(CALL._replace(model="theirs"))
    assert read(theirs | {"label": "natural"}, reader=learner(models={"ours": "marked"}))[0].watermarked is False
    assert read(theirs, reader=Reader(models={"ours": "marked"}))[0].document.text == CALL.answer


def test_a_gateway_that_names_no_model_is_not_taken_for_ours():
    export = logs.exported_events(logs.older_events(CALL)).SerializeToString()
    assert read(export, reader=learner(models={"ours": "marked"}))[-1].skipped == "other_model"


def turn(role, content, **fields):
    return {"role": role, "content": content, **fields}


ESSAY = "An essay that a person wrote, and that the model may well quote whole in its answer."
FEW_SHOT = [turn("user", "q"), turn("assistant", "An example that a person wrote."), turn("user", ESSAY)]


@pytest.mark.parametrize("path", ["original", "messages[0].content"])
def test_a_persons_text_is_not_replaced_by_the_answer_that_quotes_it(path):
    record = {"original": ESSAY, "messages": [turn("user", ESSAY), turn("assistant", f"Here: {ESSAY}")]}
    assert read(json.dumps(record).encode(), reader=Reader(FieldNames(text=path)))[0].document.text == ESSAY


@pytest.mark.parametrize("fields", [{"text": None}, {"model": "ours"}, {"answer": None}, {"completion": "Real."}])
def test_an_example_in_a_request_is_never_the_output(fields):
    texts = [item.document.text for item in read({"messages": FEW_SHOT, **fields}) if isinstance(item, Record)]
    assert texts == (["Real."] if "completion" in fields else [])


def test_only_a_log_without_any_label_counts_as_watermarked():
    reader = Reader(FieldNames(text="payload", label="kind"), labelled=True, label_of_logs="watermarked")
    log = logs.chat(CALL)
    records = [log, log | {"kind": None}, log | {"label": "natural"}, {"payload": log | {"label": "natural"}}]
    assert [own.watermarked for own in read(*records, reader=reader)] == [True, True, False, False]
    assert "is missing" in read({"payload": "A person's.", "conversation": "c-1"}, reader=reader)[0].error


@pytest.mark.parametrize(
    "output",
    [
        json.dumps(FEW_SHOT),
        'data: {"choices": [{"delta": {"content": "a"}}]}',
        json.dumps(logs.completion_of(CALL))[:-20],
        repr(logs.completion_of(CALL)),
        {"a structure": "of the application's own"},
    ],
)
def test_an_output_that_is_not_an_answer_is_an_error(output):
    for record in ({"messages": FEW_SHOT, "response": output}, logs.langfuse(CALL) | {"output": output}):
        assert "not a whole response" in read(record)[0].error


@pytest.mark.parametrize(
    "answer",
    [
        '{"status": "failed", "reason": "The model answers in JSON."}',
        '{"type": "text", "text": "one", "more": "two"}',
        '"Quoted," she said.',
        "Close the tag:\n</think>\nThat is all.",
        "```\n</think>\n\n```\nThat ends the reasoning.",
        "<think> tags are what some models use.",
    ],
)
def test_an_answer_that_only_looks_like_a_log_stays_whole(answer):
    for output in (answer, json.dumps(answer), {"role": "assistant", "content": [{"text": answer}]}):
        for record in ({"messages": FEW_SHOT, "response": output}, logs.langfuse(CALL) | {"output": output}):
            assert read(record)[0].document.text == answer


ANSWERS = response_with(says("a"))
SEARCHED = [{"type": "file_search_call", "results": [{"text": ESSAY}]}, {"type": "message", "content": "a"}]


@pytest.mark.parametrize(
    "record",
    [
        {"request": {"input": "q"}, "response": {"object": "response", "output": SEARCHED}},
        {"request": {"messages": [turn("user", "q")], "prediction": {"content": ESSAY}}, "response": ANSWERS},
        {"request": FEW_SHOT, "response": ANSWERS},
        {"request": {"method": "POST"}, "messages": FEW_SHOT, "response": ANSWERS},
        {"request": {"messages": FEW_SHOT}, "text": "a"},
        {"messages": FEW_SHOT, "text": ANSWERS},
        {"system": ESSAY, "prompt": "Proofread it.", "text": "a"},
        {"messages": [*FEW_SHOT, turn("tool", "[REDACTED]")], "text": "a"},
        {"data": [logs.langfuse(Call("r", ESSAY, "a"))], "meta": {}},
    ],
)
def test_the_prompt_is_found_wherever_the_log_has_it(record):
    (found,) = read(record)
    assert (found.document.text, ESSAY in found.document.prompt) == ("a", True)


def test_a_name_that_stands_for_several_models_gets_a_warning(caplog):
    read(logs.litellm(CALL), logs.litellm(CALL._replace(model="theirs")), reader=learner(models={"chat": "marked"}))
    assert "several models under the name 'chat'" in caplog.text


def test_a_later_batch_does_not_get_the_prompt_of_an_earlier_one():
    later = CALL._replace(id="r2", question=ESSAY)
    request, response = (shape(later) | {"custom_id": "for-r1"} for shape in (logs.batch_input, logs.batch_output))
    first = logs.batch_output(CALL)
    found = outputs(logs.batch_input(CALL), first, first, response, request, response)
    assert [own.document.prompt and ESSAY in own.document.prompt for own in found] == [False, False, None, True]


def test_the_tools_of_an_export_may_be_nested_as_deeply_as_in_any_record():
    schema = "string"
    for _ in range(20):
        schema = {"properties": schema}
    attributes = {"gen_ai.tool.definitions": schema, "gen_ai.output.messages": ANSWERED}
    export = logs.exported_events([logs.LogRecord(attributes=attributes)])
    found = read(export.SerializeToString(), json.dumps(MessageToDict(export)).encode())
    assert [own.document.text for own in found] == ["a", "a"]


def test_waiting_requests_take_bounded_room():
    requests = Requests(room=3000)
    for number in range(10):
        requests.note(str(number), Shown("x" * 1000))
    assert [number for number in range(10) if requests.prompt_for(str(number), "r").prompt] == [8, 9]


def places(value, path=()):
    yield path
    for step in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield from places(value[step], (*path, step))


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if "protobuf" not in shape])
def test_a_log_with_any_value_changed_is_read_or_refused(shape):
    text = SHAPES[shape]([CALL])[-1]
    for path in list(places(json.loads(text)))[1:]:
        for odd in (None, 7, 1.5, True, "", "[", [], {}, [[]], [None], {"role": []}):
            record = target = json.loads(text)
            for step in path[:-1]:
                target = target[step]
            target[path[-1]] = odd
            found = read(record)
            assert found
            assert all(isinstance(item, Record | Failure | Skipped) for item in found)


EXPORT = logs.events([CALL]).SerializeToString()


def test_an_export_that_is_cut_short_is_refused():
    for end in range(1, len(EXPORT)):
        with pytest.raises(ValueError, match="not valid JSON"):
            read(EXPORT[:end])


@given(st.integers(0, len(EXPORT) - 1), st.binary(min_size=1, max_size=3))
def test_a_damaged_export_is_read_or_refused(at, noise):
    with suppress(ValueError):
        assert read(EXPORT[:at] + noise + EXPORT[at + len(noise) :])
