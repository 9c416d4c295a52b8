"""Amazon Bedrock's invocation logs, and the wrappers in which CloudWatch Logs hands them out."""

import re
from typing import Any

from sigcore.hosting import Gap
from stream.records.lookup import shown
from stream.records.provenance import provenance_among
from stream.records.shapes.answers import Answers, answer_of_message, answers_in
from stream.records.shapes.exchange import Answer, Exchange, Fields, fields_of, names_among, objects_in, unwrapped
from stream.records.shapes.gaps import gap_in_call
from stream.records.shapes.gateways import users_in
from stream.records.shapes.prompts import all_shown_by
from stream.records.shapes.usage import count_in, prompt_tokens_in

SCHEMA = "ModelInvocationLog"

# Where InvokeModel has the text for a family of models that follows no common API.
_CHOICE_LISTS = ("results", "outputs", "generations", "completions")  # Titan, Mistral, Cohere, AI21
_TEXT_FIELDS = ("generation", "completion", "outputText", "text")  # Llama, early Claude, Titan, the others
_NOT_TEXT = re.compile("embed|rerank|image|canvas|reel|stab(le|ility)")  # of a model's id
_NOT_TEXT_FIELDS = frozenset(("embedding", "embeddings", "images", "artifacts"))
_REASONING = re.compile(r"\s*(<reasoning>.*?</reasoning>\s*)+", re.DOTALL)  # of gpt-oss
_USER_KEYS = ("user", "user_id", "userId")
_MOVED = "the answer is not in this record: Bedrock moved it to a file of its own, in the log's `data` folder on S3"
_NO_BODY = "a call to Bedrock without its body, so turn on the logging of text"


def _texts_in(body: Fields) -> list[str]:
    """One for each choice."""
    choices = next(filter(None, (objects_in(body.get(name)) for name in _CHOICE_LISTS)), [body])
    holders = [fields_of(choice.get("data")) or choice for choice in choices]
    return [own[name] for own in holders for name in _TEXT_FIELDS if isinstance(own.get(name), str)]


def _plain_answers(body: Any) -> Answers:
    texts = _texts_in(fields_of(body))
    pieces: dict[int, list[str]] = {}
    for chunk in objects_in(body):
        pieces.setdefault(count_in(chunk.get("index")), []).extend(_texts_in(chunk))
    texts += ["".join(pieces[choice]) for choice in sorted(pieces) if pieces[choice]]
    return [answer_of_message({"content": text}) for text in texts]


def _without_reasoning(answer: Any) -> Any:
    reasoning = _REASONING.match(answer.text) if isinstance(answer, Answer) else None
    return answer_of_message({"content": answer.text[reasoning.end() :]}) if reasoning else answer


def _answers(record: Fields, output: Fields, body: Any) -> Answers:
    if record.get("errorCode"):
        return ["failed_request"]
    is_text = not isinstance(body, str)  # a string is JSON that could not be read
    if is_text and (answers := answers_in(body) or _plain_answers(body)):
        return list(map(_without_reasoning, answers))
    if _NOT_TEXT.search(str(record.get("modelId"))) or not _NOT_TEXT_FIELDS.isdisjoint(fields_of(body)):
        return ["other_kind"]
    if body:
        return [ValueError(f"the body that the model {shown(record.get('modelId'), 100)} gave has no known shape")]
    return [ValueError(_MOVED) if output.get("outputBodyS3Path") else "no_answer"]


def _gap_in(request: Fields) -> Gap | None:
    if request.get("images"):
        return "attachment"
    return "reference" if "promptVariables" in request else gap_in_call(request)


def invocation(record: Fields) -> Exchange | None:
    if record.get("schemaType") != SCHEMA:
        return None
    given, output = (fields_of(unwrapped(record.get(side))) for side in ("input", "output"))
    request = fields_of(unwrapped(given.get("inputBodyJson")))
    body = unwrapped(output.get("outputBodyJson"))
    answers = _answers(record, output, body)
    model = str(record.get("modelId") or "")
    users = [
        *map(fields_of(unwrapped(record.get("requestMetadata"))).get, _USER_KEYS),
        *users_in(request),
        fields_of(unwrapped(record.get("identity"))).get("arn"),  # which may be an application that serves many
    ]
    return Exchange(
        id=record.get("requestId"),
        answers=answers,
        shown=all_shown_by(request),
        models=names_among(model, model.rpartition("/")[2]),
        from_gateway=True,
        gap=_gap_in(request),
        prompt_tokens=prompt_tokens_in(given, fields_of(body)),
        provenance=provenance_among(users, times=[record.get("timestamp")]),
        seen=_NO_BODY if answers == ["no_answer"] and not body else "",
    )


def _in_event(event: Any) -> Exchange | None:
    """Logs Insights gives each field of an event as an object of its own."""
    fields = fields_of(event) or {str(own.get("field")): own.get("value") for own in objects_in(event)}
    message = fields.get("message") or fields.get("@message")
    if isinstance(message, str) and SCHEMA in message:
        message = unwrapped(message)
        if isinstance(message, str) and message.startswith("{"):
            return Exchange(None, [ValueError("CloudWatch's message is not whole JSON; it may have been cut short")])
    return invocation(fields_of(message))


def invocations_in_cloudwatch(record: Fields) -> list[Exchange]:
    """From one event, a subscription's batch, or what the AWS command line prints."""
    if record.get("messageType") == "CONTROL_MESSAGE":
        return [Exchange(None, ["other_kind"], seen="CloudWatch's test of its subscription")]
    events = record.get("logEvents") or record.get("events") or record.get("results")
    found = list(map(_in_event, events if isinstance(events, list) else [record]))
    other = Exchange(None, ["other_kind"], seen="an event of CloudWatch that is no invocation")
    return [own or other for own in found] if any(found) else []
