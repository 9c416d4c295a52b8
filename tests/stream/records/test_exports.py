"""LiteLLM's spend logs, Bedrock's invocation logs and Open WebUI's chats."""

import csv
import json

import pytest

from sigcore.hosting import notes_on
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.reader import Reader
from stream.records.record import FieldNames
from tests.support import logs
from tests.support.commands import write_lines
from tests.support.logs import Call

CALL = Call("r1", "A letter that a person wrote.", "The answer, which comes in two halves.")
MARKER = "... (litellm_truncated skipped 900 chars. Logged to callbacks (OTEL, etc.). Set a variable.) ..."


def read(record, **names):
    return Reader(FieldNames(**names), labelled=True, label="watermarked").read(record, "place")


def gap_of(record):
    return notes_on(record.document).gap


def spend_row(call=CALL):
    row = {"request_id": call.id, "call_type": "acompletion", "spend": 0.1, "prompt_tokens": 500, "messages": {}}
    row |= {"user": "the-key", "end_user": "ann"}
    return row | {"proxy_server_request": {"messages": call.messages}, "response": logs.completion_of(call)}


def with_json_in_strings(row):
    return {name: json.dumps(cell) if isinstance(cell, dict) else cell for name, cell in row.items()}


@pytest.mark.parametrize("row", [spend_row(), with_json_in_strings(spend_row()), {"data": [spend_row()]}])
def test_a_spend_log_has_its_prompt_in_the_request(row):
    (record,) = read(row)
    assert (record.id, record.document.text, record.user, gap_of(record)) == ("r1", CALL.answer, "ann", None)
    assert (CALL.question in record.document.prompt, notes_on(record.document).tokens) == (True, 500)


def test_a_spend_log_is_read_from_a_table(tmp_path):
    row = with_json_in_strings(spend_row())
    del row["messages"]
    with (tmp_path / "spend.csv").open("w") as file:
        csv.writer(file).writerows([row, row.values()])
    records = read_records([tmp_path / "spend.csv"], ReadOptions(label="watermarked"), LimitSettings(), labelled=True)
    assert list(records) == read(spend_row())


def test_a_spend_log_without_all_of_its_prompt_has_a_gap():
    rows = [spend_row() | {"proxy_server_request": "{}"}, spend_row(CALL._replace(question=f"Dear{MARKER}Ann"))]
    assert [gap_of(record) for row in rows for record in read(row)] == ["missing", "cut"]


def test_litellms_marker_is_no_part_of_a_cut_answer(tmp_path, caplog):
    log = write_lines(tmp_path / "spend.jsonl", [spend_row(CALL._replace(answer=f"Start{MARKER}end"))] * 9)
    records = read_records([log], ReadOptions(), LimitSettings())
    assert {record.document.text for record in records} == {"Start\n\nend"}
    assert len(caplog.messages) == 6
    assert caplog.messages[-1].startswith("9 records in all: LiteLLM cut the middle out of the answer")


CONVERSE_REQUEST = {"messages": [{"role": "user", "content": [{"text": CALL.question}]}]}
CONVERSE_BLOCKS = [{"reasoningContent": {"reasoningText": {"text": "Hm."}}}, *({"text": half} for half in CALL.halves)]
CONVERSE_RESPONSE = {"output": {"message": {"role": "assistant", "content": CONVERSE_BLOCKS}}}
CLAUDE_STREAM = [
    {"type": "message_start", "message": {"role": "assistant", "content": []}},
    {"type": "content_block_delta", "delta": {"type": "thinking_delta", "thinking": "Hm."}},
    *({"type": "content_block_delta", "delta": {"type": "text_delta", "text": half}} for half in CALL.halves),
    {"type": "message_stop"},
]


def invocation(request=CONVERSE_REQUEST, response=CONVERSE_RESPONSE):
    record = {"schemaType": "ModelInvocationLog", "requestId": "r1", "modelId": "ours"}
    return record | {
        "input": {"inputBodyJson": request, "inputTokenCount": 500},
        "output": {"outputBodyJson": response},
    }


@pytest.mark.parametrize(
    "log",
    [
        invocation(),
        invocation(response=logs.anthropic(CALL)["response"]),
        invocation(response=CLAUDE_STREAM),
        invocation(response=logs.completion_of(CALL._replace(answer=f"<reasoning>Hm.</reasoning>{CALL.answer}"))),
        invocation({"prompt": CALL.question}, {"generation": CALL.answer}),
        invocation({"prompt": CALL.question}, [{"generation": half} for half in CALL.halves]),
        invocation({"prompt": CALL.question}, {"outputs": [{"text": CALL.answer}]}),
        invocation({"inputText": CALL.question}, {"results": [{"outputText": CALL.answer}]}),
        {"events": [{"message": json.dumps(invocation())}]},
        {"results": [[{"field": "@message", "value": json.dumps(invocation())}]]},
    ],
)
def test_an_invocation_is_read_whatever_its_model(log):
    (record,) = read(log)
    assert (record.id, record.document.text, record.document.prompt) == ("r1", CALL.answer, CALL.question)
    assert (record.model, gap_of(record), notes_on(record.document).tokens) == ("ours", None, 500)


def test_naming_a_block_of_an_invocation_loses_nothing():
    log = json.loads(json.dumps(invocation()))
    (record,) = read(log, text="output.outputBodyJson.output.message.content[1].text")
    assert (record.document.text, record.document.prompt) == (CALL.answer, CALL.question)


def test_an_invocation_without_all_of_its_prompt_has_a_gap():
    document = {"document": {"format": "pdf", "source": {"bytes": "JVBE"}}}
    found = [
        *read(invocation() | {"input": {"inputBodyS3Path": "s3://logs/data/r1_input.json.gz"}}),
        *read(invocation({"messages": [{"role": "user", "content": [{"text": "Proofread it."}, document]}]})),
        *read(invocation({"promptVariables": {"name": {"text": "Ann"}}})),
    ]
    assert list(map(gap_of, found)) == ["missing", "attachment", "reference"]


def test_an_invocation_without_an_answer_says_why():
    assert read(invocation() | {"errorCode": "ThrottlingException"})[0].skipped == "failed_request"
    assert read(invocation(response={"embedding": [0.5]}))[0].skipped == "other_kind"
    assert "turn on the logging of text" in read(invocation(response=None))[0].seen
    assert "`data` folder" in read(invocation() | {"output": {"outputBodyS3Path": "s3://logs/data/r1"}})[0].error
    assert "no known shape" in read(invocation(response={"words": CALL.answer}))[0].error


def chat(asked=(), answered=(), **more):
    messages = {
        "q1": {"role": "user", "parentId": None, "content": CALL.question, **dict(asked)},
        "r1": {"role": "assistant", "parentId": "q1", "content": CALL.answer, "model": "ours", **dict(answered)},
    }
    return {"user_id": "ann", "chat": {"history": {"currentId": "r1", "messages": messages | more}}}


def test_each_answer_in_a_chat_has_the_turns_of_its_own_branch():
    found = read(
        chat(
            again={"role": "assistant", "parentId": "q1", "content": "Another."},
            q2={"role": "user", "parentId": "again", "content": "Shorter."},
            r2={"role": "assistant", "parentId": "q2", "content": "Short."},
        )
    )
    assert [(own.id, own.document.text, own.document.prompt, own.user) for own in found] == [
        ("r1", CALL.answer, CALL.question, "ann"),
        ("again", "Another.", CALL.question, "ann"),
        ("r2", "Short.", f"{CALL.question}\n\nAnother.\n\nShorter.", "ann"),
    ]


@pytest.mark.parametrize(
    "answered",
    [
        {"content": f'<details type="reasoning" done="true">\n> Hm.\n</details>\n{CALL.answer}'},
        {"content": "What a person made of it.", "originalContent": CALL.answer},
        {"content": "", "output": logs.responses(CALL)["response"]["output"]},
    ],
)
def test_only_the_models_own_answer_is_taken_from_a_chat(answered):
    assert [record.document.text for record in read(chat(answered=answered))] == [CALL.answer]


@pytest.mark.parametrize(
    "log",
    [
        chat(asked={"files": [{"type": "file", "file": {"data": {"content": "Dear Sir"}}}]}),
        chat(answered={"sources": [{"document": ["Dear Sir"]}]}),
        chat(answered={"content": f'<details type="tool_calls" result="&quot;Dear Sir&quot;"></details>{CALL.answer}'}),
    ],
)
def test_what_a_chat_has_fetched_is_in_the_prompt(log):
    (record,) = read(log)
    assert (record.document.text, "Dear Sir" in record.document.prompt, gap_of(record)) == (CALL.answer, True, None)


@pytest.mark.parametrize(
    ("log", "gap"),
    [
        (chat(asked={"files": [{"type": "image", "url": "/files/1"}]}), "attachment"),
        (chat(asked={"parentId": "lost"}), "cut"),
        (chat(asked={"parentId": "r1"}), "cut"),
        (chat(answered={"parentId": "lost"}), "missing"),
    ],
)
def test_a_chat_without_all_of_a_prompt_has_a_gap(log, gap):
    assert list(map(gap_of, read(log))) == [gap]
