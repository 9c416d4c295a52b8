"""What is said of a log that gives no output."""

import pytest
from google.protobuf.json_format import MessageToDict

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from tests.support import logs
from tests.support.commands import write_lines
from tests.support.logs import Call

CALL = Call("r1", "A letter that a person wrote.", "The answer.")


@pytest.fixture
def warnings_for(tmp_path, caplog):
    def read(**files):
        paths = [write_lines(tmp_path / f"{name}.jsonl", records) for name, records in files.items()]
        list(read_records(paths, ReadOptions(label="watermarked"), LimitSettings(), labelled=True))
        return [message for message in caplog.messages if message.startswith("no output")]

    return read


def span(attributes):
    return MessageToDict(logs.exported_spans([attributes]))


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (span({"my.question": CALL.question}), "the attributes 'my.question'"),
        (span({"gen_ai.operation.name": "chat"}), "turn on the recording of messages"),
        (span({"openinference.span.kind": "CHAIN"}), "openinference.span.kind = 'CHAIN'"),
        ({"request_id": "r1", "spend": 0, "response": "{}"}, "set store_prompts_in_spend_logs"),
        ({"type": "GENERATION", "trace_id": "t1"}, "export the input and the output too"),
        (logs.litellm(CALL) | {"status": "failure"}, "a failed request"),
        (logs.batch_input(CALL), "a request, which only gives the prompt"),
    ],
)
def test_the_file_is_named_with_the_cause(warnings_for, record, cause):
    (warning,) = warnings_for(good=[logs.chat(CALL)], empty=[record, record])
    assert warning.startswith("no output was found in empty.jsonl: ")
    assert (warning.count(cause), CALL.question in warning) == (1, False)


def test_a_file_with_an_output_or_with_answered_requests_needs_no_warning(warnings_for):
    mixed = [span({}), logs.chat(CALL), span({})]
    assert warnings_for(mixed=mixed, asked=[logs.batch_input(CALL)], answered=[logs.batch_output(CALL)]) == []


def test_many_files_get_few_warnings(warnings_for):
    alike = {f"alike{number}": [span({})] for number in range(9)}
    first, *_, last = found = warnings_for(**alike, **{f"own{n}": [span({f"name{n}": 1})] for n in range(9)})
    assert (len(found), "(and in 8 more like it)" in first, "in 5 more of the files" in last) == (6, True, True)


def read_text(folder, content):
    (folder / "server.txt").write_text(content)
    (item,) = read_records([folder / "server.txt"], ReadOptions(), LimitSettings(max_record_bytes=100_000))
    return item


OF_VLLM = "(APIServer pid=7) INFO 01-02 03:04:06 [request_logger.py:120] Generated response r1: output: 'Yes.'\n"


@pytest.mark.parametrize(
    ("content", "server"),
    [
        (OF_VLLM * 2, "vLLM's"),
        (OF_VLLM * 2000, "vLLM's"),
        (OF_VLLM.replace("INFO", "\x1b[32mINFO\x1b[0m") * 2, "vLLM's"),
        ("Capturing CUDA graphs: 50%|#####     | 1/2\n" * 200 + OF_VLLM * 20, "vLLM's"),
        ("2026-01-02 03:04:05,678 - app - INFO - answered: Yes.\n" * 2, "a server's"),
    ],
    ids=["short", "over the limit", "coloured", "progress bars", "another server"],
)
def test_a_text_log_is_refused_as_what_it_is(tmp_path, content, server):
    assert f"it is {server} text log" in read_text(tmp_path, content).error


@pytest.mark.parametrize(
    "content",
    [
        "Your server is well. " * 20 + f"These lines show it:\n\n{OF_VLLM * 3}Ask again if it fails.",
        "[10:00:01] Ann: Is there any info?\n[10:00:09] Bo: No.",
        "At 10:00:01 the screen said ERROR, and we went home.",
    ],
    ids=["quotation", "chat", "one line"],
)
def test_a_text_that_only_looks_like_a_log_is_a_document(tmp_path, content):
    assert read_text(tmp_path, content).document.text == content
