"""Whom a text was made for, by which model, and when."""

import json

import pytest
from google.protobuf.json_format import MessageToDict

from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.provenance import Provenance
from stream.records.reader import Reader, Skipped
from stream.records.record import FieldNames, encode_record
from stream.records.requests import Requests
from stream.records.shapes import parse_json_or_otlp
from stream.records.shapes.prompts import Shown
from tests.support import logs
from tests.support.logs import SHAPES, Call

NOON = 1_716_984_000  # on 29 May 2024, in UTC
CALL = Call("r1", "A question.", "An answer.", user="ann", time=NOON)
STANDARD = {"id": "r1", "text": "An answer.", "prompt": "A question.", "user": "ann", "model": "ours", "time": NOON}
ANSWERED = {"gen_ai.completion": "An answer."}
LIMITS = LimitSettings()


def read(*values, models=None, **names):
    reader = Reader(FieldNames(**names), models, labelled=True, label="watermarked")
    parsed = [parse_json_or_otlp(value, LIMITS) if isinstance(value, bytes) else value for value in values]
    return [item for value in parsed for item in reader.read(value, "place") if not isinstance(item, Skipped)]


def provenance(record):
    return record.user, record.model, record.time


def from_files(*paths, **names):
    return list(read_records(paths, ReadOptions(FieldNames(**names), label="watermarked"), LIMITS, labelled=True))


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("spelt", [str.lower, str.title])
def test_a_standard_record_gives_all_three(labelled, spelt):
    given = {spelt(name): value for name, value in STANDARD.items()}
    (record,) = Reader(labelled=labelled, label="natural").read(given, 0)
    assert provenance(record) == ("ann", "ours", NOON)


@pytest.mark.parametrize("user", ["7", 7, 7.0, {"id": 7, "name": "Ann"}])
def test_a_user_is_kept_as_a_string(user):
    assert read({"text": "a", "user": user})[0].user == "7"


@pytest.mark.parametrize(
    "time",
    [
        *(form(NOON * units + units // 2) for units in (10**3, 10**6, 10**9) for form in (int, str)),
        NOON + 0.5,
        f"{NOON}.5",
        "2024-05-29T12:00:00.5Z",
        "2024-05-29 12:00:00.500000",
        "2024-05-29T14:00:00.500000000+02:00",
    ],
)
def test_a_time_is_read_in_any_unit_or_as_a_date(time):
    assert read({"text": "a", "time": time})[0].time == NOON + 0.5


@pytest.mark.parametrize("odd", [None, True, 1.5, float("nan"), "", " ", "x" * 1025, ["ann"], {"name": "Ann"}])
def test_a_name_in_another_form_is_left_out(odd):
    assert provenance(read({"text": "a", "user": odd, "model": odd})[0]) == (None, None, None)


@pytest.mark.parametrize(
    "odd",
    [
        *(True, 0, 1.7, -NOON, 10**400, float("nan"), float("inf"), [NOON], {"seconds": NOON}),
        *("yesterday", "9" * 5000, "99999-01-01", "9999-12-31T23:59:59-23:00", "0001-01-01T00:00:00Z", "\0"),
    ],
    ids=lambda odd: repr(odd)[:24],
)
def test_a_time_in_another_form_is_left_out(odd):
    assert read({"text": "a", "time": odd})[0].time is None


def test_two_spellings_of_the_user_are_no_error():
    assert read({"text": "a", "User": "ann", "USER": "bob"})[0].user is None


@pytest.mark.parametrize("beside", [{}, {"messages": CALL.messages}])
def test_a_chats_turns_are_not_its_user_and_its_model(beside):
    (record,) = read({"user": "A question.", "model": "An answer."} | beside, prompt="User", text="model")
    assert (record.document.text, "A question." in record.document.prompt) == ("An answer.", True)
    assert provenance(record) == (None, None, None)


def test_an_id_and_a_label_are_not_the_user_and_the_model():
    (record,) = read({"text": "a", "user": 7, "model": "human", "messages": CALL.messages}, id="user", label="model")
    assert (record.id, record.watermarked, provenance(record)) == (7, False, (None, None, None))


def test_a_standard_record_with_a_user_is_understood_whatever_the_names_are():
    assert read(STANDARD, text="payload.text", prompt="question", id="ticket") == read(STANDARD)


def test_a_table_gives_them_in_columns(tmp_path):
    (path := tmp_path / "log.tsv").write_text("Text\tUser\tModel\tTime\na\t007\tours\t2024-05-29 12:00\nb\t\t\t\n")
    assert list(map(provenance, from_files(path))) == [("007", "ours", NOON), (None, None, None)]
    assert provenance(from_files(path, prompt="user")[0]) == (None, "ours", NOON)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_them_and_they_reach_the_learner(shape):
    (record,) = read(*SHAPES[shape]([CALL]))
    assert provenance(record) == ("ann", {"sharegpt": None, "litellm": "hosted_vllm/ours"}.get(shape, "ours"), NOON)
    assert read(encode_record(record)) == [record]


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if "protobuf" not in shape and shape != "sharegpt"])
def test_fields_beside_a_log_win(shape):
    *earlier, last = map(json.loads, SHAPES[shape]([CALL]))
    (record,) = read(*earlier, last | {"user": "bob", "model": "named", "time": NOON + 1})
    assert provenance(record) == ("bob", "named", NOON + 1)


def test_an_unusable_field_beside_a_log_does_not_win():
    (record,) = read(logs.chat(CALL) | {"user": "", "model": None, "time": 1.7})
    assert provenance(record) == ("ann", "ours", NOON)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"payload": logs.chat(CALL)}, "payload"),
        ({"payload": logs.anthropic(CALL)}, "payload"),
        (logs.chat(CALL), "response.choices[0].message.content"),
        ({"request": logs.chat(CALL)["request"], "text": "a", "time": NOON}, "text"),
    ],
)
def test_they_are_found_wherever_the_text_is(given, text):
    assert provenance(read(given, text=text)[0]) == ("ann", "ours", NOON)


@pytest.mark.parametrize(("end_user", "user"), [("ann", "ann"), ("", "the-app"), (None, "the-app")])
def test_litellms_end_user_comes_before_the_owner_of_the_key(end_user, user):
    payload = logs.litellm(CALL) | {"end_user": end_user, "metadata": {"user_api_key_user_id": "the-app"}}
    assert read(payload)[0].user == user


@pytest.mark.parametrize("attribute", ["enduser.id", "llm.user", "gen_ai.request.user", "langfuse.user.id"])
def test_a_spans_user_has_many_names(attribute):
    export = logs.exported_spans([ANSWERED | {attribute: 7}])
    assert [own.user for own in read(export.SerializeToString(), MessageToDict(export))] == ["7", "7"]


def test_a_span_takes_the_user_of_a_span_above_it_and_of_no_other():
    export = logs.exported_spans([ANSWERED, {}, {"user.id": "ann"}, ANSWERED])
    call, middle, root, own_parent = spans = export.resource_spans[0].scope_spans[0].spans
    for span in spans:
        span.trace_id = root.trace_id
    for span, parent in ((call, middle), (middle, root), (own_parent, own_parent)):
        span.parent_span_id = parent.span_id
    assert [own.user for own in read(export.SerializeToString(), MessageToDict(export))] == ["ann", None] * 2


def test_an_older_event_takes_the_user_of_its_turns_and_the_time_of_its_observation():
    first, *_, choice = events = logs.older_events(CALL)
    first.attributes = {"user.id": "ann"}
    choice.observed_timestamp = CALL.nanoseconds
    assert provenance(read(logs.exported_events(events).SerializeToString())[0]) == ("ann", None, NOON)


def test_the_files_of_an_anthropic_batch_may_come_in_any_order(tmp_path):
    log = logs.anthropic(CALL)
    result = {"type": "succeeded", "message": log["response"]}
    (answers := tmp_path / "out.jsonl").write_text(json.dumps({"custom_id": "a", "result": result}))
    (requests := tmp_path / "in.jsonl").write_text(json.dumps({"custom_id": "a", "params": log["request"]}))
    assert list(map(provenance, from_files(answers, requests))) == [("ann", "ours", None)]


def test_a_batchs_redacted_request_still_gives_its_user():
    request = logs.batch_input(CALL)
    request["body"]["messages"] = [{"role": "user", "content": "[REDACTED]"}]
    (record,) = read(request, logs.batch_output(CALL))
    assert (record.user, record.document.prompt) == ("ann", None)


def test_an_output_never_gets_the_user_of_another_batch():
    other = CALL._replace(id="r2", user="bob")
    request, response = (shape(other) | {"custom_id": "for-r1"} for shape in (logs.batch_input, logs.batch_output))
    first_request, first_response = logs.batch_input(CALL), logs.batch_output(CALL)
    assert [own.user for own in read(first_request, first_response, response, request, response)] == [
        "ann",
        None,
        "bob",
    ]
    assert [own.user for own in read(first_request, request, first_response, response)] == [None, None]


def test_waiting_users_take_bounded_room():
    requests = Requests(room=3000)
    for number in range(10):
        requests.note(str(number), Shown(), Provenance("x" * 1000))
    assert [number for number in range(10) if requests.provenance_for(str(number), "r").user] == [8, 9]


@pytest.mark.parametrize("names", [{}, {"prompt": "user"}, {"text": "model"}, {"text": "a.b", "id": "time"}])
@pytest.mark.parametrize("meta", [None, {"n": 1}, {}, [1], "note", 0])
def test_what_is_written_is_read_back_the_same(names, meta):
    (record,) = read(STANDARD | {"meta": meta})
    assert read(encode_record(record), **names) == [record]


def test_what_is_written_starts_with_the_user_and_has_no_field_that_an_earlier_learner_lacks():
    written = encode_record(read(STANDARD | {"meta": {"long": "x" * 5000}})[0])
    assert b'"user":"ann"' in written[:60]
    assert list(json.loads(written)) == ["id", "meta", "text", "prompt", "label"]


def test_a_record_with_none_of_them_is_written_without_a_trace_of_them():
    (record,) = read({"id": 1, "text": "a", "prompt": "q", "profile": "p", "meta": [2]})
    assert encode_record(record) == b'{"id":1,"text":"a","prompt":"q","profile":"p","meta":[2],"label":"watermarked"}'


def test_a_senders_record_is_routed_by_its_model_and_a_written_one_is_not_routed_again(caplog):
    sent = [STANDARD, STANDARD | {"model": "theirs"}]
    assert [own.profile for own in read(*sent, models={"ours": "marked"})] == ["marked"]
    records = read(*sent)
    caplog.clear()
    for models in (None, {"ours": "marked"}):
        assert read(*map(encode_record, records), models=models) == records
    assert not caplog.text
