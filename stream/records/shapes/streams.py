"""A streamed answer that was logged as the list of its chunks."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from stream.records.shapes.exchange import Fields, fields_of, objects_in, word_at
from stream.records.shapes.usage import count_in

_TOOL_CALL = {"type": "tool_use"}
_FIRST_EVENTS = ("message_start", "response.created")


def _is_chunk(chunk: Fields) -> bool:
    if word_at(chunk, "type") in _FIRST_EVENTS or "messageStart" in chunk or "contentBlockDelta" in chunk:
        return True
    return bool(objects_in(chunk.get("choices")) or objects_in(chunk.get("candidates")))


def _blocks_in(chunk: Fields) -> Iterator[tuple[int, Any]]:
    """Each with the number of its choice."""
    for choice in objects_in(chunk.get("choices")):  # OpenAI
        piece = fields_of(choice.get("delta") or choice.get("message"))
        if text := piece.get("content") or choice.get("text"):
            yield count_in(choice.get("index")), text
        if piece.get("tool_calls"):
            yield count_in(choice.get("index")), _TOOL_CALL
    for candidate in objects_in(chunk.get("candidates")):  # Gemini
        for part in objects_in(fields_of(candidate.get("content")).get("parts")):
            yield count_in(candidate.get("index")), part
    if "content_block" in chunk:  # Anthropic
        yield 0, chunk["content_block"]
    if "toolUse" in fields_of(fields_of(chunk.get("contentBlockStart")).get("start")):  # Bedrock
        yield 0, _TOOL_CALL
    if text := fields_of(fields_of(chunk.get("contentBlockDelta", chunk)).get("delta")).get("text"):
        yield 0, text


def response_of_chunks(logged: Any) -> Fields | None:
    """The response that they add up to. None if they are not chunks."""
    chunks = objects_in(logged)
    if not any(map(_is_chunk, chunks)):
        return None
    if failure := next((chunk for chunk in chunks if chunk.get("error")), None):
        return {"type": "error", "error": failure["error"]}
    if whole := fields_of(chunks[-1].get("response")):  # the Responses API ends with all of it
        return whole
    blocks: dict[int, list[Any]] = defaultdict(list)
    for chunk in chunks:
        for choice, block in _blocks_in(chunk):
            blocks[choice].append(block)
    return {"choices": [{"message": {"content": blocks[choice]}} for choice in sorted(blocks) or [0]]}
