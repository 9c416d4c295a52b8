"""The answers in a response of a model's API, or in a message or its blocks."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sigcore.hosting import whole_characters
from stream.records.shapes.exchange import (
    Answer,
    Fields,
    Reason,
    fields_of,
    names_among,
    objects_in,
    unwrapped,
    word_at,
)
from stream.records.shapes.gaps import is_placeholder
from stream.records.shapes.langchain import generations_in, plain_message
from stream.records.shapes.prompts import RESULT_BLOCK, TOOL_BLOCK, is_conversation, role_of
from stream.records.shapes.streams import response_of_chunks

MODEL_ROLES = ("assistant", "gpt", "chatgpt", "model", "bot", "ai", "function_call")

Answers = Sequence[Answer | Reason | ValueError]

_TEXT_BLOCKS = ("text", "output_text")
_TOOL_FIELDS = frozenset(("toolUse", "functionCall"))  # in the blocks of Bedrock and Gemini, which have no type
_WRAPPERS = ("output", "outputs", "result", "response", "message", "messages")
_RESULT_FIELDS = ("results", "output", "outputs", "content", "response")
# Without a reasoning parser, a server leaves the reasoning in the text. A chat template may have opened it already.
_REASONING = re.compile(
    r"\s*<think>(.*?</think>\s*|\n.*)|(?:(?!<think>|```).)*?\n</think>\n\n",
    re.DOTALL,
)
_RAW_RESPONSE = re.compile(
    r"""\s*(data: ?\{|event: [\w.]+\s+data:|\w+\(id=|(AIMessage(Chunk)?\(content|LLMResult\(generations)="""
    r"""|content=['"].*?['"] additional_kwargs=\{|\{\s*["']generations["']\s*:\s*\[\s*\["""
    r"""|[\[{].{0,400}?["'](choices|role|object|lc|candidates)["']\s*:)""",
    re.DOTALL,
)
_UNREADABLE = "the logged output is not a whole response, a message or a text; it may be a raw stream, or cut short"


def _blocks_of(message: Fields) -> list[Fields]:
    content: Any = next((message[name] for name in ("content", "parts", "value") if message.get(name)), [])
    blocks = content if isinstance(content, list) else [content]
    return objects_in([{"type": "text", "text": block} if isinstance(block, str) else block for block in blocks])


def _text_of(block: Fields) -> str | None:
    if "citationsContent" in block:  # Bedrock's form for words that have a source
        cited = objects_in(fields_of(block["citationsContent"]).get("content"))
        return "".join(names_among(*(own.get("text") for own in cited)))
    is_untyped_text = "type" not in block and "text" in block and not block.get("thought")
    if not (is_untyped_text or word_at(block, "type") in _TEXT_BLOCKS):
        return None
    return next(iter(names_among(block.get("text"), block.get("content"))), "")


def _answer_of(blocks: Sequence[Fields], message: Fields) -> Answer | Reason:
    """Neighbouring blocks may split a sentence. Anything between two of them ends a paragraph."""
    paragraphs = [""]
    for text in map(_text_of, blocks):
        if text is None:
            paragraphs.append("")
        else:
            paragraphs[-1] += text
    whole = "\n\n".join(filter(None, paragraphs))
    could_hold_reasoning = "think>" in whole and not (message.get("reasoning") or message.get("reasoning_content"))
    reasoning = _REASONING.match(whole) if could_hold_reasoning else None
    answer = whole[reasoning.end() :] if reasoning else whole
    if answer.strip() and not is_placeholder(answer):
        results = [block for block in blocks if RESULT_BLOCK.search(word_at(block, "type"))]
        return Answer(answer, tool_results=[block.get(name) for block in results for name in _RESULT_FIELDS])
    calls_tools = bool(message.get("tool_calls") or message.get("function_call"))
    calls_tools |= any(TOOL_BLOCK.search(word_at(block, "type")) or _TOOL_FIELDS & block.keys() for block in blocks)
    return "tool_call" if calls_tools else "no_answer"


def answer_of_message(message: Fields) -> Answer | Reason:
    if role_of(message) == "function_call":  # ShareGPT's turn for one
        return "tool_call"
    return _answer_of(_blocks_of(message), message)


def _answer_of_items(items: Sequence[Fields]) -> Answer | Reason:
    """The output of the Responses API, or the blocks of one message."""
    blocks: list[Fields] = []
    for item in items:
        blocks += [*_blocks_of(item), {}] if word_at(item, "type") == "message" else [item]
    return _answer_of(blocks, {})


def _ids(*candidates: Any) -> list[int] | None:
    """A gateway's redaction may leave something else in their place."""
    lists = (own for own in candidates if isinstance(own, list) and own)
    return next((ids for ids in lists if all(type(token) is int for token in ids)), None)


def _answer_of_choice(choice: Fields, number: int, response: Fields) -> Answer | Reason:
    is_completion = "message" not in choice
    message = {"content": choice.get("text")} if is_completion else fields_of(choice["message"])
    if word_at(choice, "finish_reason") == "error":
        return "failed_request"
    answer = answer_of_message(message)
    if not isinstance(answer, Answer):
        return answer

    of_sglang = fields_of(response.get("sglext"))
    by_choice = of_sglang.get("output_ids")
    listed = by_choice[number] if isinstance(by_choice, list) and number < len(by_choice) else None
    # The ids are of all that was generated, so they stand for the answer only if there was nothing else.
    has_more = any(map(message.get, ("reasoning", "reasoning_content", "tool_calls", "function_call")))
    is_all = answer.text == message.get("content") and not has_more
    return answer._replace(
        token_ids=_ids(choice.get("token_ids"), listed) if is_all else None,
        prompt_ids=_ids(choice.get("prompt_token_ids"), response.get("prompt_token_ids"), of_sglang.get("input_ids")),
        continues=is_completion,
    )


def _is_failure(response: Fields) -> bool:
    if word_at(response, "object", "type") == "error" or word_at(response, "status") in ("failed", "cancelled"):
        return True
    return "message" in fields_of(response.get("error"))


def answers_in_response(response: Fields) -> Answers | None:
    """None if it is not a response or a model's message."""
    choices = objects_in(response.get("choices"))
    if any("message" in choice or "text" in choice or "delta" in choice for choice in choices):
        return [_answer_of_choice(choice, number, response) for number, choice in enumerate(choices)]
    if _is_failure(response):
        return ["failed_request"]
    items = objects_in(response.get("output"))
    if response.get("object") == "response" or any(word_at(item, "type") == "message" for item in items):
        return [_answer_of_items(items)]
    if role := role_of(response):
        return [answer_of_message(response)] if role in MODEL_ROLES else None
    if any("type" in block for block in objects_in(response.get("content"))):
        return [answer_of_message(response)]
    return list(map(answer_of_message, _messages_in(response))) or None


def _messages_in(response: Fields) -> list[Fields]:
    """One for each choice, as LangChain, Gemini, Bedrock, Ollama and Cohere give them."""
    if generations := generations_in(response):
        return generations
    contents = [fields_of(candidate.get("content")) for candidate in objects_in(response.get("candidates"))]
    if any("parts" in content for content in contents):
        return contents
    if "done" in response and "model" in response and isinstance(response.get("response"), str):
        return [{"content": response["response"]}]
    inside = fields_of((fields_of(response.get("output")) or response).get("message"))
    return [message for message in map(plain_message, (response, inside)) if role_of(message) in MODEL_ROLES][:1]


def answers_in(output: Any) -> Answers | None:
    """None unless it is a response, a model's messages, their blocks or a text."""
    if isinstance(output, str):
        return [answer_of_message({"content": output})]
    if isinstance(output, dict) and (answers := answers_in_response(output)):
        return answers
    if response := response_of_chunks(output):
        return answers_in_response(response)
    items = list(map(plain_message, objects_in(output if isinstance(output, list) else [output])))
    if items and all(role_of(item) in MODEL_ROLES and "type" not in item for item in items):
        return list(map(answer_of_message, items))
    kinds = [word_at(item, "type") for item in items]
    if any(kind in (*_TEXT_BLOCKS, "message", "reasoning", "thinking") or TOOL_BLOCK.search(kind) for kind in kinds):
        return [_answer_of_items([item for item in items if role_of(item) in ("", *MODEL_ROLES)])]
    return None


def _is_structure(value: Any) -> bool:
    """As against an answer that the model wrote in JSON."""
    if isinstance(value, list):
        return is_conversation(value) or answers_in(value) is not None
    fields = fields_of(value)
    is_item = word_at(fields, "type") in ("message", "reasoning") or TOOL_BLOCK.search(word_at(fields, "type"))
    if is_item or not fields.keys().isdisjoint(("choices", "role", "object", "error")):
        return bool(answers_in(value))
    has_blocks = any("type" in block for block in objects_in(fields.get("content")))
    return bool(_messages_in(fields)) or (has_blocks and "model" in fields)


def _out_of_wrapper(value: Any) -> Any:
    """A tracer makes an object of a function's result, as in `{"output": ...}`."""
    fields = fields_of(value)
    names = [name for name in fields if "usage" not in name]
    return fields[names[0]] if len(names) == 1 and names[0] in _WRAPPERS else value


def _structure_in(text: str) -> Any:
    """The response or the messages that were written as this text, or else None."""
    value = unwrapped(text)
    if value is text:
        return None
    if _is_structure(value):
        return value
    inner = _out_of_wrapper(value)
    return inner if inner is not value and _is_structure(inner) and answers_in(inner) else None


def answer_of_attribute(message: Fields) -> Answer | Reason:
    """An attribute holds only a string, so instrumentations write blocks, or a whole response, into it as JSON."""
    answer = answer_of_message(message)
    inner = answers_in(_structure_in(answer.text)) if isinstance(answer, Answer) else None
    if inner and len(inner) == 1 and (isinstance(inner[0], Answer) or inner[0] == "tool_call"):
        return inner[0]
    return answer


def answers_in_envelope(output: Any) -> Answers:
    """For a field that holds a function's result as JSON, so that no object in it is the answer as it stands."""
    value = unwrapped(output)
    if isinstance(value, str) and value.lstrip().startswith('{"'):
        return [ValueError(_UNREADABLE)]
    return answers_in_field(value)


def answers_in_field(output: Any) -> Answers:
    """For a log's field of the output, which may be JSON in a string."""
    if isinstance(output, str):
        if (inner := _structure_in(output)) is not None:
            output = inner
        elif _RAW_RESPONSE.match(output) and unwrapped(output) is output:
            return [ValueError(_UNREADABLE)]
        elif output == "null" or output.startswith('"'):
            with suppress(ValueError):
                output = whole_characters(json.loads(output) or "")
    if not output:
        return ["no_answer"]
    return answers_in(output) or answers_in(_out_of_wrapper(output)) or [ValueError(_UNREADABLE)]
