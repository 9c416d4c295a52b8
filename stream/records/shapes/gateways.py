"""The records in which servers, gateways and chat tools log one call. Each function gives None for another shape."""

from typing import Any

from stream.records.lookup import shown
from stream.records.provenance import UNKNOWN, Provenance, provenance_among
from stream.records.shapes.answers import MODEL_ROLES, Answers, answer_of_message, answers_in_field, answers_in_response
from stream.records.shapes.exchange import Exchange, Fields, fields_of, names_among, objects_in, unwrapped, word_at
from stream.records.shapes.gaps import gap_in_call, gap_in_json
from stream.records.shapes.prompts import INPUTS, TURNS, is_conversation, role_of, shown_by
from stream.records.shapes.usage import prompt_tokens_in, prompt_tokens_in_langfuse

_LANGFUSE_MODEL_FIELDS = ("model", "provided_model_name", "providedModelName")
_LANGFUSE_USER_FIELDS = ("user_id", "userId")
_LANGFUSE_TIME_FIELDS = ("start_time", "startTime", "end_time", "endTime")
_LANGFUSE_OTHER_ROWS = ({"timestamp", "bookmarked", "public"}, {"timestamp", "data_type", "source"})
OUTPUT_FIELDS = ("response", "completion", "output", "answer")
_REQUEST_FIELDS = frozenset(
    ("model", "temperature", "top_p", "max_tokens", "max_completion_tokens", "stream", "inferenceConfig")
)
_FAILED_FROM = 400  # an HTTP status


def body_of(value: Any) -> Fields:
    """Of a request or a response, with or without its HTTP envelope."""
    fields = fields_of(unwrapped(value))
    return fields_of(unwrapped(fields.get("body"))) or fields


def _has_failed(record: Fields) -> bool:
    status = fields_of(record.get("response")).get("status_code", record.get("status_code"))
    return bool(record.get("error")) or (type(status) is int and status >= _FAILED_FROM)


def users_in(body: Fields) -> list[Any]:
    """As OpenAI's API names one, and then as Anthropic's does."""
    metadata = fields_of(unwrapped(body.get("metadata")))
    return [body.get("user"), body.get("safety_identifier"), metadata.get("user_id")]


def provenance_of(*bodies: Fields) -> Provenance:
    """Of requests and responses, of which an earlier one wins. The Responses API repeats its request's user."""
    return provenance_among(
        users=(user for body in bodies for user in users_in(body)),
        models=(body.get("model") for body in bodies),
        times=(body.get(name) for body in bodies for name in ("created", "created_at")),
    )


def batch_line(record: Fields) -> Exchange | None:
    """Of the input or the output file of a batch, in OpenAI's form or Anthropic's."""
    if (custom_id := record.get("custom_id")) is None:
        return None
    link = f"batch {custom_id}"
    if not any(map(record.get, ("response", "error", "result"))):
        request = fields_of(record.get("body") or record.get("params"))
        asked = shown_by(request)
        provenance = provenance_of(record, request)
        gap = gap_in_call(request)
        return Exchange(custom_id, ["request"], asked, link=link, gap=gap, provenance=provenance) if asked else None

    result = fields_of(record.get("result"))
    if _has_failed(record) or word_at(result, "type") in ("errored", "canceled", "expired"):
        return Exchange(custom_id, ["failed_request"])
    response = body_of(result.get("message") or record.get("response"))
    answers = answers_in_response(response) or (["other_kind"] if "data" in response else None)
    if answers is None:
        return None
    request = body_of(record.get("request")) or body_of(record)
    return Exchange(
        id=response.get("id") or custom_id,
        answers=answers,
        shown=shown_by(request),
        models=names_among(response.get("model")),
        link=link,
        gap=gap_in_call(request, response),
        prompt_tokens=prompt_tokens_in(response),
        provenance=provenance_of(request, response),
    )


def langfuse_observation(record: Fields) -> Exchange | None:
    kind = record.get("type")
    if not (isinstance(kind, str) and kind.isupper()):
        return None
    if kind != "GENERATION":
        is_observation = not record.keys().isdisjoint(("trace_id", "traceId"))
        return Exchange(record.get("id"), ["other_kind"], seen=f"type = {shown(kind)}") if is_observation else None
    output = record.get("output")
    answers: Answers
    if record.get("level") == "ERROR":
        answers = ["failed_request"]
    elif isinstance(output, list) and output and all(isinstance(choice, str) for choice in output):
        answers = [answer_of_message({"content": choice}) for choice in output]
    else:
        answers = answers_in_field(output)
    models = names_among(*map(record.get, _LANGFUSE_MODEL_FIELDS))
    provenance = provenance_among(
        users=map(record.get, _LANGFUSE_USER_FIELDS), times=map(record.get, _LANGFUSE_TIME_FIELDS)
    )
    logged = record.get("input")
    parameters = unwrapped(record.get("modelParameters") or record.get("model_parameters"))
    return Exchange(
        id=record.get("id"),
        answers=answers,
        shown=[logged],
        models=models,
        from_gateway=True,
        gap=gap_in_json(logged) or gap_in_call(fields_of(parameters), fields_of(output)),
        prompt_tokens=prompt_tokens_in_langfuse(record),
        provenance=provenance,
        seen="" if "output" in record else "a generation without `output`, so export the input and the output too",
    )


def langfuse_trace_or_score(record: Fields) -> Exchange | None:
    """Its scheduled export writes files of these beside those of observations."""
    if "project_id" not in record or not any(fields.issubset(record) for fields in _LANGFUSE_OTHER_ROWS):
        return None
    return Exchange(record.get("id"), ["other_kind"], seen="a trace or a score of Langfuse, and not an observation")


def _has_turns(request: Fields) -> bool:
    return any(is_conversation(unwrapped(request.get(name))) for name in TURNS)


def _shown_in(record: Fields) -> list[Any]:
    """The request may be an object of its own, just its input, or fields of the record itself."""
    request = body_of(record.get("request"))
    is_just_input = not request and isinstance(record.get("request"), str | list)
    inputs = [own for own in (record, request) if any(map(own.get, INPUTS))]
    if not (inputs or is_just_input):  # the Responses API repeats a request's instructions and tools, but not its input
        return []
    return [*shown_by(record), *shown_by(request), *([record["request"]] if is_just_input else [])]


def _shown_beside_text(record: Fields, has_prompt: bool) -> list[Any]:
    """For a record whose text stands by itself. Its other fields count only if they are surely of a request."""
    if _has_turns(record) or _has_turns(body_of(record.get("request"))):
        return _shown_in({**record, "prompt": None})
    return [record.get("system")] if has_prompt else []


def _provenance_beside_text(record: Fields) -> Provenance:
    """For a record whose text stands by itself. Without a request or turns, it is not the log of a call."""
    if "request" not in record and record.keys().isdisjoint(TURNS):
        return UNKNOWN
    return provenance_of(body_of(record.get("request")), record)


def around_text(record: Fields, answers: Answers, has_prompt: bool) -> Exchange:
    """For a record that has none of the shapes, but may hold parts of a request or a response."""
    bodies = [body_of(record.get(name)) for name in ("request", "input", "response")]
    return Exchange(
        id=None,
        answers=answers,
        shown=_shown_beside_text(record, has_prompt),
        models=names_among(record.get("model")),
        gap=gap_in_call(*bodies),
        prompt_tokens=prompt_tokens_in(record, *bodies),
        is_log=False,
        provenance=_provenance_beside_text(record),
    )


def _exchange_of(record: Fields, response: Fields, answers: Answers) -> Exchange:
    request = body_of(record.get("request"))
    return Exchange(
        id=response.get("id") or record.get("id"),
        answers=answers,
        shown=_shown_in(record),
        models=names_among(response.get("model"), request.get("model"), record.get("model")),
        gap=gap_in_call(request, response, record),
        prompt_tokens=prompt_tokens_in(response, record),
        provenance=provenance_of(request, response, record),
    )


def request_and_response(record: Fields) -> Exchange | None:
    has_turns = _has_turns(record) or _has_turns(body_of(record.get("request")))
    names = [name for name in (OUTPUT_FIELDS if has_turns else ["response"]) if name in record]
    name = max(names, key=lambda name: bool(record[name]), default=None)  # a table has each column in every row
    if name is None or record.get("object") == "response":
        return _exchange_of(record, {}, ["failed_request"]) if has_turns and record.get("error") else None
    response = body_of(record[name])
    if isinstance(record[name], dict) and (answers := answers_in_response(response)):
        return _exchange_of(record, response, answers)
    if not (has_turns or "request" in record or "choices" in response):
        return None
    if _has_failed(record):
        return _exchange_of(record, {}, ["failed_request"])
    is_response = "choices" in response or "role" in response or "object" in response
    return _exchange_of(record, response if is_response else {}, answers_in_field(record[name]))


def bare_response(record: Fields) -> Exchange | None:
    answers = answers_in_response(record)
    return _exchange_of(record, record, answers) if answers else None


def conversation(record: Fields) -> Exchange | None:
    """Only the model's last turn is an output. An earlier one may be an example that a person wrote."""
    name = next((name for name in TURNS if is_conversation(unwrapped(record.get(name)))), None)
    if name is None:
        return None
    turns = objects_in(unwrapped(record[name]))
    last = max((place for place, turn in enumerate(turns) if role_of(turn) in MODEL_ROLES), default=None)
    is_request = last != len(turns) - 1 and not _REQUEST_FIELDS.isdisjoint(record)
    if last is None or is_request:
        return Exchange(record.get("id"), ["no_answer"])
    return Exchange(
        id=record.get("id"),
        answers=[answer_of_message(turns[last])],
        shown=shown_by({**record, name: turns[:last]}),
        models=names_among(record.get("model")),
        prompt_tokens=prompt_tokens_in(record, turns[last]),
        provenance=provenance_of(record),
    )
