"""A chat that Open WebUI has exported. Its history is a tree, in which each of the model's messages is an output."""

import html
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sigcore.hosting import Gap
from stream.records.provenance import provenance_among
from stream.records.shapes.answers import answer_of_message, answers_in
from stream.records.shapes.exchange import (
    Answer,
    Exchange,
    Fields,
    Reason,
    fields_of,
    names_among,
    objects_in,
    unwrapped,
)
from stream.records.shapes.usage import count_in, prompt_tokens_in

# What it writes into an answer besides the model's text. One that is not closed runs to the end.
_DETAILS = re.compile(
    r'<details\s+type="(reasoning|tool_calls|code_interpreter)"(.*?)(?:</details>\s*|\Z)',
    re.DOTALL,
)
# Each output repeats all earlier turns, so a long chat would need room that grows with the square of its length.
_CHAT_ROOM = 64 << 20  # characters, for all the prompts of a chat
_TURN_SIZE = 200  # what a turn costs besides its characters


class _Turn(NamedTuple):
    """What a message adds to the prompts of those below it."""

    shown: Any
    size: int
    lacks_a_file: bool


def _blocks_of(content: str) -> Iterator[Fields]:
    start = 0
    for details in _DETAILS.finditer(content):
        yield {"text": content[start : details.start()].strip()}
        is_reasoning = details[1] == "reasoning"
        yield {"type": "reasoning"} if is_reasoning else {"type": "tool_call", "output": html.unescape(details[2])}
        start = details.end()
    yield {"text": content[start:]}


def _answer_in_content(content: Any) -> Answer | Reason:
    return answer_of_message({"content": list(_blocks_of(content)) if isinstance(content, str) else content})


def _present_answer(message: Fields) -> Answer | Reason | ValueError:
    """Later versions keep the answer as the items of the Responses API."""
    (of_items, *_) = answers_in(objects_in(message.get("output"))) or ["no_answer"]
    if isinstance(of_items, Answer) or not message.get("content"):
        return of_items
    return _answer_in_content(message["content"])


def _answer_of(message: Fields) -> Answer | Reason | ValueError:
    """Where a person has edited it, the model wrote only the original."""
    if message.get("error"):
        return "failed_request"
    original = message.get("originalContent")
    return _present_answer(message) if original is None else _answer_in_content(original)


def _text_of_file(file: Fields) -> Any:
    return fields_of(fields_of(file.get("file")).get("data")).get("content") or file.get("content")


def _turn_of(role: Any, content: list[Any], files: list[Fields]) -> _Turn:
    texts = list(map(_text_of_file, files))
    content = list(filter(None, [*texts, *content]))
    return _Turn({"role": role, "content": content}, _TURN_SIZE + sum(len(str(own)) for own in content), not all(texts))


def _as_turn(message: Fields) -> _Turn:
    content = [message.get("content")]
    if message.get("role") == "assistant":
        versions = [_present_answer(message), *([_answer_of(message)] if "originalContent" in message else [])]
        content = [part for own in versions if isinstance(own, Answer) for part in (*own.tool_results, own.text)]
    return _turn_of(message.get("role"), content, objects_in(message.get("files")))


def _opening(chat: Fields, messages: Mapping[str, Fields]) -> _Turn:
    """The system prompt, and the files that belong to the chat and to none of its messages."""
    attached = {str(file.get("id")) for message in messages.values() for file in objects_in(message.get("files"))}
    files = [file for file in objects_in(chat.get("files")) if str(file.get("id")) not in attached]
    return _turn_of("system", [fields_of(chat.get("params")).get("system") or chat.get("system")], files)


class _Tree:
    def __init__(self, chat: Fields, messages: Mapping[str, Fields], outputs: int) -> None:
        self._messages = messages
        self._turns = {key: _as_turn(message) for key, message in messages.items()}
        self._opening = _opening(chat, messages)
        self._room = _CHAT_ROOM // outputs

    def shown_for(self, message: Fields) -> tuple[list[Any], Gap | None]:
        """The turns above it, and what was retrieved for it."""
        path: dict[str, _Turn] = {}
        room = self._room - self._opening.size
        parent = message.get("parentId")
        while isinstance(parent, str) and parent in self._turns and parent not in path:
            room -= self._turns[parent].size
            if room < 0:
                break
            path[parent] = self._turns[parent]
            parent = self._messages[parent].get("parentId")
        has_opening = self._opening.shown["content"] and self._opening.size <= self._room
        turns = [*[self._opening] * bool(has_opening), *reversed(path.values())]
        retrieved = [
            source.get("document") for source in objects_in(message.get("sources") or message.get("citations"))
        ]
        shown = [*retrieved, *(turn.shown for turn in turns)]
        if not path:
            return shown, "missing"
        if parent:
            return shown, "cut"
        return shown, "attachment" if any(turn.lacks_a_file for turn in (self._opening, *turns)) else None


def _prompt_tokens(message: Fields) -> int:
    """Its `input_tokens` add up all the calls that an answer with tools took."""
    usage = fields_of(message.get("usage") or message.get("info"))
    return count_in(usage.get("prompt_tokens")) or prompt_tokens_in(usage)


def _messages_in(chat: Fields) -> dict[str, Fields]:
    """The list beside the history holds only the branch that was open."""
    by_key = fields_of(fields_of(chat.get("history")).get("messages"))
    listed = {str(own.get("id")): own for own in objects_in(chat.get("messages")) if "parentId" in own}
    return {key: own for key, own in by_key.items() if isinstance(own, dict)} or listed


def outputs_of_chat(record: Fields) -> list[Exchange]:
    chat = fields_of(unwrapped(record.get("chat"))) or record
    if "messages" not in fields_of(chat.get("history")) and not (chat is not record and _messages_in(chat)):
        return []
    messages = _messages_in(chat)
    outputs = {key: message for key, message in messages.items() if message.get("role") == "assistant"}
    if not outputs:
        is_a_chat = "currentId" in fields_of(chat.get("history"))
        return [Exchange(record.get("id"), ["no_answer"], seen="a chat without an answer")] if is_a_chat else []
    tree = _Tree(chat, messages, len(outputs))
    exchanges = []
    for key, message in outputs.items():
        shown, gap = tree.shown_for(message)
        exchange = Exchange(
            id=key,
            answers=[_answer_of(message)],
            shown=shown,
            models=names_among(message.get("selectedModelId"), message.get("model")),
            from_gateway=True,
            gap=gap,
            prompt_tokens=_prompt_tokens(message),
            provenance=provenance_among(
                users=(message.get("user_id"), record.get("user_id")),
                times=(message.get("timestamp"), record.get("created_at")),
            ),
        )
        exchanges.append(exchange)
    return exchanges
