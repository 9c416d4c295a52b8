"""The server's own count of a prompt's tokens, under the names that logs give it. It is 0 where there is none."""

from collections.abc import Iterable, Iterator
from typing import Any

from stream.records.shapes.exchange import Fields, fields_of, unwrapped, word_at

_OF_LANGCHAIN = ("token_usage", "tokenUsage", "response_metadata", "llm_output", "llmOutput", "kwargs")
_HOLDERS = ("usage", "usageMetadata", "usage_metadata", *_OF_LANGCHAIN)
_MESSAGES = ("output", "response")  # as a string, such a field is the model's own text
_DEEPEST_HOLDER = 4  # as in output.kwargs.response_metadata.token_usage
# Each row adds up to the whole prompt.
_PARTS = (
    ("prompt_tokens",),
    ("promptTokens",),
    ("input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"),  # Anthropic counts the cache apart
    ("inputTokens", "cacheReadInputTokens", "cacheWriteInputTokens"),  # and so does Bedrock
    ("inputTokenCount", "cacheReadInputTokenCount", "cacheWriteInputTokenCount"),
    ("promptTokenCount",),  # Gemini
    ("prompt_token_count",),
    ("prompt_eval_count",),  # Ollama
)
_ATTRIBUTES = (
    "gen_ai.usage.input_tokens",
    "gen_ai.usage.prompt_tokens",
    "llm.token_count.prompt",  # OpenInference
    "ai.usage.inputTokens",  # Vercel's AI SDK
    "ai.usage.promptTokens",
)
_CACHE_ATTRIBUTES = ("gen_ai.usage.cache_read.input_tokens", "gen_ai.usage.cache_creation.input_tokens")
_MOST_DIGITS = 9

USAGE_FIELDS = frozenset((*_HOLDERS, *(parts[0] for parts in _PARTS)))


def count_in(value: Any) -> int:
    """OTLP's JSON and CSV write a number as a string, and a data frame as a float."""
    digits = str(value).strip().removesuffix(".0") if type(value) in (int, float, str) else ""
    return int(digits) if len(digits) <= _MOST_DIGITS and digits.isdecimal() else 0


def _total(fields: Fields, names: Iterable[str]) -> int:
    return sum(count_in(fields[name]) for name in names if name in fields)


def _holders_in(body: Fields, depth: int = _DEEPEST_HOLDER) -> Iterator[Fields]:
    yield body
    for name in (*_HOLDERS, *_MESSAGES) if depth else ():
        if name in body:
            yield from _holders_in(fields_of(unwrapped(body[name]) if name in _HOLDERS else body[name]), depth - 1)


def prompt_tokens_in(*bodies: Fields) -> int:
    """Of a response and the records around it."""
    holders = [holder for body in bodies for holder in _holders_in(body)]
    return max((_total(holder, parts) for holder in holders for parts in _PARTS if parts[0] in holder), default=0)


def prompt_tokens_in_langfuse(observation: Fields) -> int:
    """Its details count each kind of input apart, such as `input` and `input_cached_tokens`."""
    details = fields_of(unwrapped(observation.get("usageDetails") or observation.get("usage_details")))
    usage = fields_of(unwrapped(observation.get("usage")))
    return max(
        _total(details, (name for name in details if "input" in name)),
        count_in(usage.get("input")) if word_at(usage, "unit") in ("", "tokens") else 0,
        prompt_tokens_in(observation, details),
    )


def prompt_tokens_among(attributes: Fields) -> int:
    """OpenTelemetry's count should include the cached tokens. One that is less than they are cannot."""
    count = max((count_in(attributes[name]) for name in _ATTRIBUTES if name in attributes), default=0)
    cached = _total(attributes, _CACHE_ATTRIBUTES)
    return count if count >= cached else count + cached
