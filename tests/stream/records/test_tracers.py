"""The spans of OpenInference, Vercel's AI SDK, LangSmith and Langfuse's SDK."""

import json

import pytest
from google.protobuf.json_format import MessageToDict

from sigcore.hosting import notes_on
from stream.records.reader import Reader
from stream.records.record import Failure
from tests.support import logs
from tests.support.logs import SYSTEM, Call

CALL = Call("r1", 'Письмо "про двор",\nin two lines', 'The "answer",\nwhole.')
PICTURE = {"type": "image_url", "image_url": {"url": "https://example.org/letter.png"}}


def read(attributes, dropped=0):
    export = logs.exported_spans([{name: value for name, value in attributes.items() if value is not None}])
    export.resource_spans[0].scope_spans[0].spans[0].dropped_attributes_count = dropped
    (item,) = Reader(labelled=True, label="watermarked").read(MessageToDict(export), "place")
    return item


def turns(*blocks):
    asked = [{"type": "text", "text": CALL.question}, *blocks]
    return [{"role": "system", "content": SYSTEM}, {"role": "user", "content": asked}]


def of_langchain(kind, content):
    return {
        "lc": 1,
        "type": "constructor",
        "id": ["langchain", "schema", "messages", kind],
        "kwargs": {"content": content},
    }


def langchain_request(*blocks):
    system, asked = (turn["content"] for turn in turns(*blocks))
    return json.dumps({"messages": [[of_langchain("SystemMessage", system), of_langchain("HumanMessage", asked)]]})


LANGCHAIN_RESULT = json.dumps(
    {"generations": [[{"text": CALL.answer, "message": of_langchain("AIMessage", CALL.answer)}]]}
)
OPENINFERENCE = {"openinference.span.kind": "LLM", "llm.model_name": "ours", "llm.token_count.prompt": 500}
GEN_AI = {"gen_ai.request.model": "ours", "gen_ai.usage.input_tokens": 500}


def openinference_numbered(*blocks):
    attributes = OPENINFERENCE | {
        "llm.input_messages.0.message.role": "system",
        "llm.input_messages.0.message.content": SYSTEM,
        "llm.input_messages.1.message.role": "user",
        "llm.output_messages.0.message.role": "assistant",
        "llm.output_messages.0.message.content": CALL.answer,
    }
    for place, block in enumerate(turns(*blocks)[1]["content"]):
        start = f"llm.input_messages.1.message.contents.{place}.message_content"
        attributes |= {f"{start}.type": block["type"].removesuffix("_url"), f"{start}.text": block.get("text")}
    return attributes


def openinference_openai(*blocks):
    request = {"model": "ours", "messages": turns(*blocks)}
    return openinference_numbered() | {
        "input.value": json.dumps(request),
        "output.value": json.dumps(logs.completion_of(CALL)),
    }


def openinference_langchain(*blocks):
    return OPENINFERENCE | {"input.value": langchain_request(*blocks), "output.value": LANGCHAIN_RESULT}


def vercel(*blocks):
    return {
        "ai.operationId": "ai.streamText.doStream",
        "ai.model.id": "ours",
        "ai.usage.inputTokens": 500,
        "ai.prompt.messages": json.dumps(turns(*blocks)),
        "ai.response.text": CALL.answer,
    }


def langsmith(*blocks):
    return GEN_AI | {
        "langsmith.span.kind": "llm",
        "gen_ai.prompt": langchain_request(*blocks),
        "gen_ai.completion": LANGCHAIN_RESULT,
    }


def langfuse(*blocks):
    return {
        "langfuse.observation.type": "generation",
        "langfuse.observation.model.name": "ours",
        "langfuse.observation.usage_details": '{"prompt_tokens": 500}',
        "langfuse.observation.input": json.dumps(turns(*blocks)),
        "langfuse.observation.output": json.dumps({"role": "assistant", "content": CALL.answer}),
    }


PROMPT_IN = {
    openinference_openai: "input.value",
    openinference_langchain: "input.value",
    vercel: "ai.prompt.messages",
    langsmith: "gen_ai.prompt",
    langfuse: "langfuse.observation.input",
}
TRACERS = [openinference_numbered, *PROMPT_IN]


@pytest.mark.parametrize("tracer", TRACERS)
def test_the_answer_comes_with_its_prompt_and_its_count(tracer):
    record = read(tracer())
    assert (record.document.text, record.document.prompt) == (CALL.answer, f"{SYSTEM}\n\n{CALL.question}")
    assert (record.model, notes_on(record.document).gap, notes_on(record.document).tokens) == ("ours", None, 500)


@pytest.mark.parametrize("tracer", TRACERS)
def test_a_picture_is_a_gap(tracer):
    assert notes_on(read(tracer(PICTURE)).document).gap == "attachment"


@pytest.mark.parametrize("tracer", PROMPT_IN)
def test_a_prompt_that_a_limit_has_cut_is_a_gap(tracer):
    attributes = tracer()
    attributes[PROMPT_IN[tracer]] = attributes[PROMPT_IN[tracer]][:-20]
    assert notes_on(read(attributes).document).gap == "cut"


@pytest.mark.parametrize("hidden", [None, "__REDACTED__"])
@pytest.mark.parametrize("tracer", [openinference_langchain, vercel, langsmith, langfuse])
def test_a_hidden_prompt_is_a_gap(tracer, hidden):
    assert notes_on(read(tracer() | {PROMPT_IN[tracer]: hidden}).document).gap == "missing"


def test_dropped_attributes_are_a_gap_unless_the_whole_request_is_left():
    found = [read(tracer(), dropped=9) for tracer in (openinference_numbered, openinference_openai)]
    assert [notes_on(record.document).gap for record in found] == ["cut", None]


def test_a_dropped_answer_is_blamed_on_the_limit():
    assert "OTEL_ATTRIBUTE_COUNT_LIMIT" in read(OPENINFERENCE, dropped=9).seen


@pytest.mark.parametrize(
    "attributes",
    [
        openinference_langchain() | {"openinference.span.kind": "CHAIN"},
        vercel() | {"ai.operationId": "ai.streamText"},
        langsmith() | {"langsmith.span.kind": "chain"},
        langfuse() | {"langfuse.observation.type": "span"},
    ],
)
def test_a_span_that_only_repeats_the_answer_is_skipped(attributes):
    assert read(attributes).skipped == "other_kind"


@pytest.mark.parametrize("envelope", [LANGCHAIN_RESULT[:-20], json.dumps({"reply": {"words": CALL.answer}})])
def test_an_envelope_that_cannot_be_opened_is_not_the_answer(envelope):
    assert isinstance(read(langsmith() | {"gen_ai.completion": envelope}), Failure)


def test_an_answer_that_is_json_stays_as_it_is():
    answer = json.dumps({"response": "Yes.", "sure": True})
    for attributes in (
        vercel() | {"ai.response.text": answer},
        openinference_numbered() | {"llm.output_messages.0.message.content": answer},
    ):
        assert read(attributes).document.text == answer
