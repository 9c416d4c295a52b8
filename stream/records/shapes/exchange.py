"""What a log says of one call to a model, whatever its shape."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from sigcore.hosting import Gap
from stream.records.provenance import UNKNOWN, Provenance
from stream.records.record import mended

# Why something in a log is not an output.
Reason = Literal["failed_request", "tool_call", "no_answer", "request", "other_kind", "other_model"]

Fields = Mapping[str, Any]


class Answer(NamedTuple):
    """One choice of a response."""

    text: str
    token_ids: list[int] | None = None
    prompt_ids: list[int] | None = None
    continues: bool = False  # its prompt, as a completion does
    tool_results: Sequence[Any] = ()  # of tools that the server ran meanwhile
    note: str | None = None  # what the log lacks of it


class Exchange(NamedTuple):
    id: Any
    answers: Sequence[Answer | Reason | ValueError]
    shown: Any = None  # all that the model was shown, as it was logged
    models: tuple[str, ...] = ()  # the names that the log has for the one model
    from_gateway: bool = False  # which serves many models, whether or not it names this one
    link: str | None = None  # the same in a request and its response, where they are logged apart
    first_choice: int = 0
    gap: Gap | None = None  # in the prompt, where `shown` does not tell of it
    prompt_tokens: int = 0  # by the server's count
    is_log: bool = True  # and so should hold its prompt, as against a record whose text stands by itself
    provenance: Provenance = UNKNOWN  # its model is needed only where `models` has none, and is not for routing
    has_read_user: bool = False  # the record's own `user` is a field of the shape, which `provenance` has weighed
    outlasts_drops: bool = False  # its prompt is all in one attribute, whichever others were dropped
    seen: str = ""  # what it is, for a warning, if it has no answer


def names_among(*values: Any) -> tuple[str, ...]:
    return tuple(value for value in values if isinstance(value, str) and value)


def fields_of(value: Any) -> Fields:
    return value if isinstance(value, dict) else {}


def objects_in(value: Any) -> list[Fields]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def word_at(fields: Fields, *names: str) -> str:
    """The first of these fields that is a string, in lower case."""
    return next(iter(names_among(*map(fields.get, names))), "").lower()


def unwrapped(value: Any) -> Any:
    """Logs often hold an object or an array as a string of JSON."""
    if not (isinstance(value, str) and value.lstrip().startswith(("[", "{"))):
        return value
    try:
        return mended(json.loads(value))
    except (ValueError, RecursionError):
        return value
