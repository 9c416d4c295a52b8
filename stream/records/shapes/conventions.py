"""What the attributes of a span or an event say of a call to a model, by each convention for naming them."""

import re
from collections import defaultdict
from itertools import islice
from typing import Any

from stream.records.lookup import shown
from stream.records.provenance import provenance_among
from stream.records.shapes.answers import (
    MODEL_ROLES,
    Answers,
    answer_of_attribute,
    answer_of_message,
    answers_in_envelope,
    answers_in_field,
    answers_in_response,
)
from stream.records.shapes.exchange import Answer, Exchange, Fields, fields_of, names_among, objects_in, unwrapped
from stream.records.shapes.gaps import gap_in_block, gap_in_call, gap_in_json
from stream.records.shapes.gateways import users_in
from stream.records.shapes.prompts import TURNS, all_shown_by, completed_from, role_of, shown_by
from stream.records.shapes.usage import prompt_tokens_among, prompt_tokens_in, prompt_tokens_in_langfuse

# An agent's or a tool's span can have messages too, but the model did not write them there.
_NOT_INFERENCE = re.compile("agent|tool|workflow|embedding|retrieval|memory")
_NUMBERED = re.compile(r"gen_ai\.(prompt|completion)\.([0-9]{1,6})\.(.+)")
_PLACE = re.compile(r"([0-9]{1,6})\.(.+)")
_OF_OPENINFERENCE = ("llm.input_messages.", "llm.output_messages.", "llm.choices.")
_PROMPTING_ROLES = ("system", "developer", "user")
_WITHOUT_TOOLS = {"tools": None, "functions": None}
_VERCEL_CALLS = (".doGenerate", ".doStream")
_VERCEL_ANSWERS = ("ai.response.text", "ai.response.object", "ai.result.text", "ai.result.object")
_NAMES_SHOWN = 8
_CUT_SHORT = "`gen_ai.output.messages` is not a list of messages; a limit on the length of attributes may have cut it"
_NO_CONTENT = "a model's call without its answer, so turn on the recording of messages in the instrumentation"


def attributes_in_words(attributes: Fields) -> str:
    """Only their names, as a value may be a person's text."""
    names = ", ".join(shown(name, 60) for name in islice(attributes, _NAMES_SHOWN))
    more = " and more" if len(attributes) > _NAMES_SHOWN else ""
    return f"the attributes {names}{more}" if names else "no attributes"


def _other_kind(attributes: Fields, name: str) -> Exchange:
    return Exchange(None, ["other_kind"], seen=f"{name} = {shown(attributes[name])}")


def _numbered(attributes: Fields, side: str) -> list[Fields]:
    """The messages of instrumentations that write `gen_ai.prompt.0.content` and the like."""
    messages: dict[int, dict[str, Any]] = defaultdict(dict)
    for name, value in attributes.items():
        if (parts := _NUMBERED.fullmatch(name)) and parts[1] == side:
            field = "tool_calls" if parts[3].startswith("tool_calls.") else parts[3]
            messages[int(parts[2])].setdefault(field, []).append(value)
    return [
        {name: values[0] if len(values) == 1 else values for name, values in messages[number].items()}
        for number in sorted(messages)
    ]


def _with_blocks(turn: Fields) -> Fields:
    """Its attribute holds only a string, in which a picture would go unnoticed."""
    blocks = unwrapped(turn.get("content"))
    return {**turn, "content": blocks} if any(map(gap_in_block, objects_in(blocks))) else turn


def _answers_of_the_model(messages: Any) -> Answers:
    return [answer_of_attribute(own) for own in objects_in(messages) if role_of(own) in ("", *MODEL_ROLES)]


def _gen_ai_answers(attributes: Fields) -> Answers:
    if (messages := attributes.get("gen_ai.output.messages")) is not None:
        if not isinstance(messages := unwrapped(messages), list):
            return [ValueError(_CUT_SHORT)]
        return _answers_of_the_model(messages) or ["no_answer"]
    if completions := _numbered(attributes, "completion"):
        return list(map(answer_of_attribute, completions))
    return answers_in_field(attributes.get("gen_ai.completion"))


def _gen_ai(attributes: Fields) -> Exchange:
    """OpenTelemetry's own convention. Most of the others use some of its attributes."""
    numbered = list(map(_with_blocks, _numbered(attributes, "prompt")))
    turns = attributes.get("gen_ai.input.messages") or numbered or attributes.get("gen_ai.prompt")
    tools = unwrapped(attributes.get("gen_ai.tool.definitions"))
    system = unwrapped(attributes.get("gen_ai.system_instructions"))
    return Exchange(
        id=attributes.get("gen_ai.response.id"),
        answers=_gen_ai_answers(attributes),
        shown=[{"tools": tools}, system, turns] if turns else None,
        models=names_among(attributes.get("gen_ai.response.model"), attributes.get("gen_ai.request.model")),
        from_gateway=True,
        gap=gap_in_json(system, turns),
        prompt_tokens=prompt_tokens_among(attributes),
    )


def _with_bodies(call: Exchange, request: Fields, response: Fields) -> Exchange:
    """For attributes that hold a whole request or response."""
    of_langchain = fields_of(response.get("llm_output"))
    return call._replace(
        id=call.id or next(iter(names_among(response.get("id"), of_langchain.get("id"))), None),
        models=(*call.models, *names_among(response.get("model"), request.get("model"))),
        gap=call.gap or gap_in_call(request, response),
        prompt_tokens=call.prompt_tokens or prompt_tokens_in(response),
        provenance=provenance_among(users=users_in(request)),
    )


def _with_tools(request: Fields, tools: Any) -> list[Any]:
    return all_shown_by(request if request.get("tools") or not tools else {"tools": tools, **request})


def _langsmith(attributes: Fields) -> Exchange:
    """It logs all the arguments and the whole result of each step of a chain, the model's call among them."""
    if str(attributes["langsmith.span.kind"]).lower() != "llm":
        return _other_kind(attributes, "langsmith.span.kind")
    call = _gen_ai(attributes)
    request = fields_of(unwrapped(attributes.get("gen_ai.prompt")))
    response = fields_of(unwrapped(attributes.get("gen_ai.completion")))
    if request:
        asked = _with_tools(request, unwrapped(attributes.get("gen_ai.tool.definitions")))
        call = call._replace(shown=completed_from(asked, unwrapped(attributes.get("gen_ai.system_instructions"))))
    if "gen_ai.completion" in attributes:
        call = call._replace(answers=answers_in_envelope(attributes["gen_ai.completion"]))
    return _with_bodies(call, request, response)


def _listed(attributes: Fields, prefix: str) -> list[Fields]:
    """OpenInference writes a list of objects as `prefix.0.name`, `prefix.1.name` and so on."""
    items: dict[int, dict[str, Any]] = defaultdict(dict)
    for name, value in attributes.items():
        if name.startswith(prefix) and (parts := _PLACE.fullmatch(name, len(prefix) + 1)):
            items[int(parts[1])][parts[2]] = value
    return [items[place] for place in sorted(items)]


def _openinference_message(flat: Fields) -> Fields:
    blocks = [
        {name.removeprefix("message_content."): value for name, value in block.items()}
        for block in _listed(flat, "message.contents")
    ]
    calls = _listed(flat, "message.tool_calls")
    calls += [{name: flat[name]} for name in flat if name.startswith("message.function_call")]
    content = [*filter(None, [flat.get("message.content")]), *blocks]
    return {"role": flat.get("message.role"), "content": content, "tool_calls": calls}


def _openinference_answers(attributes: Fields, response: Fields) -> Answers:
    """The response comes first, since only it says whether several messages are choices or the parts of one."""
    whole = answers_in_response(response) or []
    if any(isinstance(answer, Answer) for answer in whole):
        return whole
    messages = list(map(_openinference_message, _listed(attributes, "llm.output_messages")))
    messages += [{"content": choice.get("completion.text")} for choice in _listed(attributes, "llm.choices")]
    if answers := _answers_of_the_model(messages):
        return answers
    is_json = attributes.get("output.mime_type") == "application/json"
    return (answers_in_envelope if is_json else answers_in_field)(attributes.get("output.value"))


def _openinference(attributes: Fields) -> Exchange:
    if str(attributes.get("openinference.span.kind", "LLM")).upper() != "LLM":
        return _other_kind(attributes, "openinference.span.kind")
    call = _gen_ai(attributes)
    logged = attributes.get("input.value")
    request = fields_of(unwrapped(logged))
    response = fields_of(unwrapped(attributes.get("output.value")))
    tools = [unwrapped(tool.get("tool.json_schema")) for tool in _listed(attributes, "llm.tools")]
    turns: list[Any] = list(map(_openinference_message, _listed(attributes, "llm.input_messages")))
    turns += filter(None, [attributes.get("llm.prompts"), *_listed(attributes, "llm.prompts")])
    # The numbered attributes leave out the kinds of block that the instrumentation does not know.
    is_whole = any(isinstance(request.get(name), list) for name in (*TURNS, "input", "contents"))
    if is_whole or (request and not turns):
        said = [turn["content"] for turn in objects_in(turns) if role_of(turn) in _PROMPTING_ROLES]
        call = call._replace(shown=completed_from(_with_tools(request, tools), said), outlasts_drops=is_whole)
    elif turns or (logged and not call.shown):
        call = call._replace(shown=[{"tools": tools}, turns or logged])
    if (answers := _openinference_answers(attributes, response)) != ["no_answer"]:
        call = call._replace(answers=answers)
    models = names_among(*map(attributes.get, ("llm.response.model_name", "llm.model_name", "llm.request.model_name")))
    call = call._replace(models=(*models, *call.models), gap=call.gap or gap_in_json(logged))
    parameters = fields_of(unwrapped(attributes.get("llm.invocation_parameters")))
    if call.shown:
        call = call._replace(shown=completed_from(call.shown, shown_by({**parameters, **_WITHOUT_TOOLS})))
    metadata = {"metadata": attributes["metadata"]} if "metadata" in attributes else {}
    return _with_bodies(call, {**parameters, **request, **metadata}, response)


def _vercel(attributes: Fields) -> Exchange:
    """The outer span repeats the answer of its last call, without the results of tools that the model was shown."""
    if not str(attributes["ai.operationId"]).endswith(_VERCEL_CALLS):
        return _other_kind(attributes, "ai.operationId")
    call = _gen_ai(attributes)
    if turns := attributes.get("ai.prompt.messages"):
        tools = attributes.get("ai.prompt.tools")
        tools = list(map(unwrapped, tools)) if isinstance(tools, list) else unwrapped(tools)
        call = call._replace(shown=[{"tools": tools}, turns], gap=gap_in_json(turns))
    text = next(iter(names_among(*map(attributes.get, _VERCEL_ANSWERS))), None)
    tool_calls = unwrapped(attributes.get("ai.response.toolCalls") or attributes.get("ai.result.toolCalls"))
    if text or tool_calls:
        call = call._replace(answers=[answer_of_message({"content": text, "tool_calls": tool_calls})])
    models = names_among(attributes.get("ai.response.model"), attributes.get("ai.model.id"))
    return call._replace(id=call.id or attributes.get("ai.response.id"), models=(*models, *call.models))


def _langfuse(attributes: Fields) -> Exchange:
    """As its own SDK writes a span."""
    if attributes.get("langfuse.observation.type") != "generation":
        return Exchange(None, ["other_kind"], seen="a span of Langfuse that is no generation")
    logged = attributes.get("langfuse.observation.input")
    return Exchange(
        id=attributes.get("gen_ai.response.id"),
        answers=answers_in_field(attributes["langfuse.observation.output"]),
        shown=[logged],
        models=names_among(attributes.get("langfuse.observation.model.name"), attributes.get("gen_ai.request.model")),
        from_gateway=True,
        gap=gap_in_json(logged),
        prompt_tokens=prompt_tokens_in_langfuse(
            {"usage_details": attributes.get("langfuse.observation.usage_details")}
        ),
    )


def _by_convention(attributes: Fields) -> Exchange:
    if _NOT_INFERENCE.search(str(attributes.get("gen_ai.operation.name"))):
        return _other_kind(attributes, "gen_ai.operation.name")
    if "ai.operationId" in attributes:
        return _vercel(attributes)
    if "openinference.span.kind" in attributes:
        return _openinference(attributes)
    if "langsmith.span.kind" in attributes:
        return _langsmith(attributes)
    call = _gen_ai(attributes) if any(name.startswith("gen_ai.") for name in attributes) else None
    if call and call.answers != ["no_answer"]:
        return call
    if "langfuse.observation.output" in attributes:
        return _langfuse(attributes)
    if any(name.startswith(_OF_OPENINFERENCE) for name in attributes):  # a limit may have dropped its kind
        return _openinference(attributes)
    return call or Exchange(None, ["other_kind"], seen=attributes_in_words(attributes))


def call_among(attributes: Fields, span_id: Any, has_failed: bool = False) -> Exchange:
    call = _by_convention(attributes)
    answers, seen = call.answers, call.seen
    if answers != ["other_kind"] and (has_failed or attributes.get("error.type")):
        answers = ["failed_request"]
    elif answers == ["no_answer"]:
        seen = _NO_CONTENT
    return call._replace(id=call.id or span_id, answers=answers, seen=seen)
