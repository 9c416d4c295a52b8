"""LiteLLM's logging payload, and a row of its spend logs."""

import json
import re
from contextlib import suppress
from typing import Any

from sigcore.hosting import whole_characters
from stream.records.lookup import shown
from stream.records.provenance import Provenance, provenance_among
from stream.records.shapes.answers import Answers, answers_in_field
from stream.records.shapes.exchange import Answer, Exchange, Fields, fields_of, names_among, unwrapped, word_at
from stream.records.shapes.gaps import gap_in_call, gap_in_json
from stream.records.shapes.gateways import body_of, provenance_of, users_in
from stream.records.shapes.prompts import INPUTS, completed_from, is_unfilled, shown_by
from stream.records.shapes.usage import prompt_tokens_in

CUT_ANSWER = "LiteLLM cut the middle out of the answer: raise its MAX_STRING_LENGTH_PROMPT_IN_DB"

# Not those that fetch an earlier response.
_TEXT_CALLS = re.compile("completion|(?<!get_)(?<!cancel_)responses|messages|generate_content")
_CUT = re.compile(r"\.\.\. \(litellm_truncated([^()]|\([^()]{0,80}\)){0,400}\)( \.\.\.)?")
_NOT_STORED = "a row of LiteLLM without its response, so set store_prompts_in_spend_logs and export that column"


def _column(record: Fields, name: str) -> Any:
    """The table has `{}` for what was not stored, and some versions store JSON as a string of JSON."""
    value = record.get(name)
    if isinstance(value, str) and value.startswith(('"{', '"[')):
        with suppress(ValueError):
            value = whole_characters(json.loads(value))
    return None if is_unfilled(value) else value


def _is_spend_row(record: Fields) -> bool:
    return "proxy_server_request" in record or ("request_id" in record and "spend" in record)


def _provenance(record: Fields, request: Fields, response: Fields) -> Provenance:
    """A key's owner may be an application that serves many end users, so it comes last."""
    metadata = fields_of(unwrapped(_column(record, "metadata")))
    users = [
        record.get("end_user"),
        metadata.get("user_api_key_end_user_id"),
        *users_in(fields_of(record.get("model_parameters"))),
        *users_in(request),
        record.get("user"),  # the key's owner, in a spend log
        metadata.get("user_api_key_user_id"),
    ]
    own = provenance_among(users, times=(record.get("startTime"), record.get("endTime")))
    return own.filled_from(provenance_of(response))


def _without_marker(answer: Any) -> Any:
    if not (isinstance(answer, Answer) and _CUT.search(answer.text)):
        return answer
    return answer._replace(text=_CUT.sub("\n\n", answer.text), note=None if answer.token_ids else CUT_ANSWER)


def payload(record: Fields) -> Exchange | None:
    is_spend_row = _is_spend_row(record)
    if not is_spend_row and ("call_type" not in record or record.keys().isdisjoint(("messages", "response"))):
        return None
    logged = _column(record, "response")
    response = fields_of(unwrapped(logged))
    call_type = word_at(record, "call_type")
    answers: Answers
    seen = ""
    if record.get("status") == "failure":
        answers = ["failed_request"]
    elif _TEXT_CALLS.search(call_type) or (is_spend_row and not call_type):
        answers = list(map(_without_marker, answers_in_field(logged)))
        seen = _NOT_STORED if is_spend_row and not logged else ""
    else:
        answers = ["other_kind"]
        seen = f"call_type = {shown(call_type)}"
    parameters = fields_of(record.get("model_parameters"))
    turns = _column(record, "messages")
    request = body_of(_column(record, "proxy_server_request"))  # where a spend log has the messages
    asked = shown_by(request)
    if turns:
        beside_turns = shown_by({name: value for name, value in request.items() if name not in INPUTS})
        asked = completed_from([*shown_by(parameters), turns], beside_turns)
    as_served = [
        name.removeprefix(f"{record.get('custom_llm_provider')}/") for name in names_among(record.get("model"))
    ]
    return Exchange(
        id=response.get("id") or record.get("id") or record.get("request_id"),
        answers=answers,
        shown=asked,
        models=names_among(*as_served, record.get("model"), response.get("model"), record.get("model_group")),
        from_gateway=True,
        gap=gap_in_call(response, request, parameters) or gap_in_json(turns),
        prompt_tokens=prompt_tokens_in(response, record),
        provenance=_provenance(record, request, response),
        has_read_user=is_spend_row,
        seen=seen,
    )
