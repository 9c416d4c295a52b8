"""LangChain's messages and results, as its tracers write them, in the form that other logs have."""

from typing import Any

from stream.records.shapes.exchange import Fields, fields_of, objects_in, word_at

_ROLES = {"ai": "assistant", "human": "user", "system": "system", "tool": "tool", "function": "function"}
_KEPT = ("name", "content", "tool_calls", "additional_kwargs")


def _role_of_kind(kind: str) -> str | None:
    """From a type such as `ai`, or a class such as `AIMessageChunk`."""
    return _ROLES.get(kind.lower().removesuffix("chunk").removesuffix("message"))


def plain_message(fields: Fields) -> Fields:
    """Anything that is not one of LangChain's messages stays as it is."""
    if "lc" in fields and isinstance(path := fields.get("id"), list) and path:
        kind, inner = str(path[-1]), fields_of(fields.get("kwargs"))
    else:
        kind, inner = word_at(fields, "type"), fields_of(fields.get("data")) or fields
        if "additional_kwargs" not in inner or "role" in fields:
            return fields
    role = inner.get("role") or _role_of_kind(kind)
    return {"role": role, **{name: inner[name] for name in _KEPT if name in inner}} if role else fields


def generations_in(result: Fields) -> list[Fields]:
    """The model's message for each choice. The result has a list of them for each prompt."""
    listed: Any = result.get("generations")
    if not isinstance(listed, list):
        return []
    is_by_prompt = all(isinstance(own, list) for own in listed)
    if not (is_by_prompt or "llm_output" in result or "llmOutput" in result):
        return []
    generations = objects_in([own for some in listed for own in some] if is_by_prompt else listed)
    messages = [plain_message(fields_of(generation.get("message"))) for generation in generations]
    return [
        message if "content" in message else {"content": generation.get("text")}
        for generation, message in zip(generations, messages, strict=True)
    ]
