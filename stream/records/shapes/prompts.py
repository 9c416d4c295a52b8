"""All that a model was shown, as one prompt. Too much does no harm, whereas too little can flag a person's text."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from sigcore.hosting import Gap, PromptNotes, whole_characters
from stream.records.shapes.exchange import Fields, fields_of, objects_in, unwrapped, word_at
from stream.records.shapes.gaps import gap_in_block, gap_in_text, guess_from_text
from stream.records.shapes.langchain import plain_message

TURNS = ("messages", "conversations", "conversation")
TOOL_BLOCK = re.compile("tool_use|_call$|^tool-call$")
RESULT_BLOCK = re.compile("_(result|call|output|response)$|^tool-result$")

Prompt = str | list[int] | None

INPUTS = (*TURNS, "contents", "input", "prompt")

_SYSTEM = ("system", "instructions", "systemInstruction", "system_instruction")
_SHOWN = ("documents", *_SYSTEM, "suffix", "prediction", *INPUTS)
# The fields of a request that the model is not shown. Some hold credentials.
_SETTING = re.compile(
    r"model(_name)?|user|safety_identifier|metadata|stop.*|.*(headers|_?id|key|_token|secret|url|base|version|options)"
    r"|extra_query|anthropic_beta|(inference|guardrail|textGeneration|generation)Config|tool_choice|service_tier",
    re.IGNORECASE,
)
_NEVER_SHOWN = re.compile("metadata|.*headers", re.IGNORECASE)
_IN_PROSE = re.compile(r"\s|[^\x00-\x7f]")  # and in no name, address or credential
_EMPTY_JSON = re.compile(r'(?:[\s\[\]{},]|null|""|"\w{1,30}":)*+')
_MORE_FIELDS = ("config", "kwargs", "extra_body")
_TOOLS = ("tools", "functions")
_OF_TOOLS = frozenset((*_TOOLS, "tool_calls", "function_call", "function", "toolConfig", "toolUse"))
_PERSON_ROLES = ("user", "human")
_RESULT_ROLES = ("tool", "function", "ipython", "observation")
_RESULT_FIELDS = ("toolResult", "functionResponse", "function_response")
_BETWEEN = "\n\n"
# Fields that describe a turn or a block, if they hold a short word.
_STRUCTURAL = frozenset(
    ("role", "from", "type", "id", "call_id", "tool_call_id", "tool_use_id", "status", "finish_reason", "media_type")
) | {"toolCallId", "toolUseId"}
_LONGEST_WORD = 64
_BINARY = re.compile(r"(data:[\w/+.;=-]*,)?[A-Za-z0-9+/=_-]{200,}")
_ESCAPES = re.compile(r'(?:\\u[0-9a-fA-F]{4}|\\["\\/nrt])+')
_ESCAPE_LEVELS = 2  # as in a tool's JSON result that is itself inside JSON


class Shown(NamedTuple):
    """A prompt, with what its log says of it."""

    prompt: Prompt = None
    notes: PromptNotes = PromptNotes()

    @property
    def sign(self) -> Gap | None:
        """Of a gap, whether it is sure or not."""
        return self.notes.gap or self.notes.guess

    def noting(self, gap: Gap | None, guess: Gap | None = None) -> "Shown":
        if not (gap or guess):
            return self
        return Shown(self.prompt, replace(self.notes, gap=gap or self.notes.gap, guess=guess or self.notes.guess))

    def without_leftovers(self) -> Prompt:
        """Redaction leaves names and settings behind."""
        if not (isinstance(self.prompt, str) and "missing" in (self.notes.gap, self.notes.guess)):
            return self.prompt
        return self.prompt if any(len(text) > _LONGEST_WORD for text in self.prompt.split(_BETWEEN)) else None


def joined(parts: Sequence[Shown]) -> Shown:
    """Of prompts that are text, if they are anything."""
    texts = []
    restated = []
    start = 0
    for prompt, notes in parts:
        if prompt and isinstance(prompt, str):
            texts.append(prompt)
            restated += [(start + first, start + end) for first, end in notes.restated]
            start += len(prompt) + len(_BETWEEN)
    notes = PromptNotes(
        gap=next((part.notes.gap for part in parts if part.notes.gap), None),
        turns=sum(part.notes.turns for part in parts),
        tool_fields=sum(part.notes.tool_fields for part in parts),
        restated=tuple(restated),
        guess=next((part.notes.guess for part in parts if part.notes.guess), None),
    )
    return Shown(_BETWEEN.join(texts) or None, notes)


def is_binary(text: str) -> bool:
    """As a picture or a signature in base64 is."""
    return _BINARY.fullmatch(text) is not None


def is_plain(prompt: Any) -> bool:
    """A quick test for a prompt that needs no reading: it is surely no conversation, and shows no gap."""
    if type(prompt) is str:
        could_be_json = prompt[:_LONGEST_WORD].lstrip().startswith(("[", "{"))
        return not could_be_json and not (gap_in_text(prompt) or guess_from_text(prompt))
    if type(prompt) is list:
        return not prompt or not isinstance(prompt[0], dict | list | str)
    return type(prompt) is not dict


def role_of(turn: Fields) -> str:
    return word_at(turn, "role", "from")


def is_conversation(value: Any) -> bool:
    return any(map(role_of, objects_in(value)))


def shown_by(request: Fields) -> list[Any]:
    tools = [{"tools": unwrapped(request[name])} for name in _TOOLS if request.get(name)]
    return [*tools, *(request[name] for name in _SHOWN if request.get(name))]


def _prose_in(value: Any) -> list[str]:
    return [text for text in _Contents(value).texts if len(text) > _LONGEST_WORD and _IN_PROSE.search(text)]


def _shown_of_field(name: str, value: Any) -> Any:
    """A function's own argument may be named like a setting, as `user` and `knowledge_base` are."""
    if _SETTING.fullmatch(name):
        return None if _NEVER_SHOWN.fullmatch(name) else _prose_in(value)
    return {name: value} if value and name in _OF_TOOLS else value


def all_shown_by(request: Fields) -> list[Any]:
    """For a request of any API, in which a field that is not known as a setting may hold a text."""
    fields = list(request.items())
    fields += [pair for name in _MORE_FIELDS for pair in fields_of(request.get(name)).items()]
    return list(filter(None, (_shown_of_field(name, value) for name, value in fields if name not in _MORE_FIELDS)))


def completed_from(shown: list[Any], elsewhere: Any) -> list[Any]:
    """For a log that has a prompt in two places, of which each may lack a text."""
    texts = _Contents(elsewhere).texts
    prompt = prompt_of(shown).prompt if texts else None
    if not isinstance(prompt, str):  # what is missing must not look whole by a system text alone
        return shown
    return [*(text for text in dict.fromkeys(texts) if text not in prompt), *shown]


class _Contents:
    """The strings in what was logged, and what the structure around them shows."""

    def __init__(self, logged: Any) -> None:
        self.texts: list[str] = []
        self.gap: Gap | None = None
        self.guess: Gap | None = None
        self.turns = 0
        self.turn_starts: set[int] = set()  # among the texts, except for tools' calls and results
        self.tool_fields = 0
        self._has_more_than_tools = False
        # A stack, as JSON inside a string may nest without a limit.
        self._stack = [(logged, False, False)]
        while self._stack:
            value, is_of_tool, is_result = self._stack.pop()
            if isinstance(value, str) and value:
                self._take_text(value, is_of_tool, is_result)
            elif isinstance(value, list):
                self._stack += [(item, is_of_tool, is_result) for item in reversed(value)]
            elif isinstance(value, dict):
                self._take_object(value, is_of_tool, is_result)
        if self.tool_fields and not (self.turns or self._has_more_than_tools):
            self.guess = "missing"

    def _take_text(self, text: str, is_of_tool: bool, is_result: bool) -> None:
        """A tool's schema may well have a word such as "masked" among its choices."""
        self._has_more_than_tools |= not is_of_tool
        is_a_choice = is_of_tool and text.isalpha()
        guess = None if is_a_choice else guess_from_text(text, is_of_tool or is_result)
        self.gap = self.gap or gap_in_text(text)
        self.guess = self.guess or guess
        if is_of_tool or is_result:
            self.turn_starts.discard(len(self.texts))
        if guess != "missing" and not is_binary(text):
            self.texts.append(text)

    def _take_object(self, fields: Fields, is_of_tool: bool, is_result: bool) -> None:
        if "lc" in fields or "additional_kwargs" in fields:
            fields = plain_message(fields)
        kind = word_at(fields, "type")
        is_of_tool = is_of_tool or TOOL_BLOCK.search(kind) is not None
        if is_of_tool:
            self.tool_fields += len(fields)
        else:
            role, is_result_block = role_of(fields), RESULT_BLOCK.search(kind) is not None
            is_result |= is_result_block or role in _RESULT_ROLES or any(map(fields.get, _RESULT_FIELDS))
            self.turns += bool(role) or is_result_block
            if role:
                self.turn_starts.add(len(self.texts))
            if role in _PERSON_ROLES and _is_empty(fields):
                self.guess = self.guess or "missing"
            self.gap = self.gap or gap_in_block(fields)
        named = ((name, item) for name, item in reversed(list(fields.items())) if not _describes(name, item))
        self._stack += [(item, is_of_tool or name in _OF_TOOLS, is_result) for name, item in named]


def _describes(name: str, value: Any) -> bool:
    return name in _STRUCTURAL and isinstance(value, str) and len(value) <= _LONGEST_WORD


def _is_empty(turn: Fields) -> bool:
    return not any(value for name, value in turn.items() if name != "name" and not _describes(name, value))


def _forms(text: str) -> Iterator[str]:
    """A model may quote escaped text as it stands, or as it reads."""
    yield text
    for _ in range(_ESCAPE_LEVELS):
        if not _ESCAPES.search(text):
            return
        text = whole_characters(_ESCAPES.sub(lambda escapes: json.loads(f'"{escapes[0]}"'), text))
        yield text


def _token_ids(value: Any) -> list[int] | None:
    """Of a completion's request, which may have several prompts."""
    for _ in range(2):
        if isinstance(value, list) and all(isinstance(item, list) for item in value):
            value = [inner for item in value for inner in item]
    return value if isinstance(value, list) and value and all(type(item) is int for item in value) else None


def _as_conversation(value: Any) -> Any:
    inner = unwrapped(value)
    turns = [inner, [inner], *map(fields_of(inner).get, (*TURNS, "input"))]
    return inner if any(map(is_conversation, turns)) else value


def is_unfilled(value: Any) -> bool:
    """As `null` is in a column of JSON, or the arguments of a function that took none."""
    return isinstance(value, str) and _EMPTY_JSON.fullmatch(value) is not None


def _in_all_forms(texts: Sequence[str], turn_starts: set[int]) -> tuple[str, tuple[tuple[int, int], ...]]:
    """With the places of the forms that were added, and of the breaks between turns."""
    forms = []
    restated = []
    start = 0
    for place, text in enumerate(texts):
        if place and place in turn_starts:
            restated.append((start - len(_BETWEEN), start))
        for number, form in enumerate(_forms(text)):
            forms.append(form)
            restated += [(start - len(_BETWEEN), start + len(form))] * bool(number)
            start += len(form) + len(_BETWEEN)
    return _BETWEEN.join(forms), tuple(restated)


def prompt_of(logged: Any) -> Shown:
    """Its prompt is None if nothing was logged, or nothing but placeholders."""
    if (ids := _token_ids(logged)) is not None:
        return Shown(ids)
    if isinstance(logged, list):
        parts = [_as_conversation(part) for part in logged if not is_unfilled(part)]
    else:
        parts = _as_conversation(logged)
    if isinstance(parts, str):  # a plain prompt is also the context of the first tokens, so it stays as it is
        guess = guess_from_text(parts)
        return Shown(None if guess == "missing" else parts).noting(gap_in_text(parts), guess)
    found = _Contents(parts)
    prompt, restated = _in_all_forms(found.texts, found.turn_starts)
    return Shown(prompt or None, PromptNotes(0, found.gap, found.turns, found.tool_fields, restated, found.guess))
