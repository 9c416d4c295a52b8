"""Finding a field in a record by its name or its path."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from stream.config.paths import Step, parse_path, written_path

MISSING: Any = object()

_MOST_SEARCHED = 10_000
_SHORT_KEYS = 2000  # characters, of all the keys of a record
# Of a field's name, or of an object's role or type: what it holds is not a model's answer.
_NOT_AN_ANSWER = re.compile(
    "(^|_)(errors?|exception|signature|thinking|thought|reasoning|tools?|function|arguments|prompts?|inputs?|request"
    "|question|query|instructions?|system|developer|human)($|_)|^user$|^messages$|^conversations?$"
)
_ENCODED = re.compile(r"[!-~]{64,}")  # as base64 and addresses are


def shown(value: object, length: int = 40) -> str:
    """A value from a record, made short and harmless for a message."""
    text = repr(value)
    return text if len(text) <= length else f"{text[:length]}..."


def without_values(error: str) -> str:
    """Up to the first value that it shows, which may be a misplaced text."""
    quoted = re.search(r"""(?<!\w)['"]""", error)
    return f"{error[: quoted.start()]}..." if quoted else error


def field_name(name: str) -> str:
    return name.strip().lower().replace(" ", "_").replace("-", "_")


@lru_cache(maxsize=256)
def _plan(name: str) -> tuple[str, tuple[Step, ...]]:
    try:
        steps = parse_path(name)
    except ValueError:
        steps = ()
    return field_name(name), () if steps == (name,) else steps


def _spellings(keys: Iterable[str]) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for key in keys:
        spellings.setdefault(field_name(key), []).append(key)
    return spellings


_usual_spellings = lru_cache(maxsize=64)(_spellings)  # the records of one producer have the same keys


def _only(given: Mapping[str, Any], alike: list[str], name: str) -> Any:
    if len(alike) > 1:
        raise ValueError(f"both {shown(alike[0])} and {shown(alike[1])} could be `{name}`")
    return given[alike[0]]


def _follow(value: Any, steps: tuple[Step, ...]) -> Any:
    for place, step in enumerate(steps):
        if isinstance(step, int):
            if not isinstance(value, list) or not -len(value) <= step < len(value):
                return MISSING
            value = value[step]
        elif not isinstance(value, dict):
            return MISSING
        elif step in value:
            value = value[step]
        elif alike := _spellings(value).get(field_name(step)):
            value = _only(value, alike, step)
        else:
            return value.get(written_path(steps[place:]), MISSING) if place else MISSING
    return value


def find_fields(
    given: Mapping[str, Any], wanted: Iterable[tuple[str, str]], optional: Iterable[str] = ()
) -> dict[str, Any]:
    """For pairs of a role and a name, the values that exist. An exact key wins, then another spelling, then a path.

    An `optional` name is its own role. It is left out if two keys could be it, where a wanted one is an error.
    """
    spellings = _usual_spellings(tuple(given)) if sum(map(len, given)) <= _SHORT_KEYS else _spellings(given)
    found = {}
    for role, name in wanted:
        if name in given:
            found[role] = given[name]
            continue
        spelling, steps = _plan(name)
        if spelling in spellings:
            found[role] = _only(given, spellings[spelling], name)
        elif steps and (value := _follow(given, steps)) is not MISSING:
            found[role] = value
    for name in optional:
        if name in given:
            found[name] = given[name]
        elif name in spellings and len(spellings[name]) == 1:
            found[name] = given[spellings[name][0]]
    return found


def _rules_out(word: Any) -> bool:
    return (
        isinstance(word, str)
        and _NOT_AN_ANSWER.search(field_name(re.sub("(?<=[a-z])[A-Z]", r"_\g<0>", word))) is not None
    )


def _leaves(value: Any, steps: tuple[Step, ...]) -> Iterator[tuple[tuple[Step, ...], Any]]:
    """Those that could be an answer."""
    if isinstance(value, dict) and any(_rules_out(value.get(name)) for name in ("role", "from", "type")):
        return
    if isinstance(value, dict | list):
        for step, child in value.items() if isinstance(value, dict) else enumerate(value):
            if not _rules_out(step):
                yield from _leaves(child, (*steps, step))
    elif not (isinstance(value, str) and _ENCODED.fullmatch(value)):
        yield steps, value


def likely_text_path(given: Mapping[str, Any], taken: Collection[Any]) -> str | None:
    """Where the longest string that could be an answer is, other than those that are `taken` by other fields."""
    leaves = islice(_leaves(given, ()), _MOST_SEARCHED)
    strings = [(steps, value) for steps, value in leaves if isinstance(value, str) and value and value not in taken]
    return written_path(max(strings, key=lambda leaf: len(leaf[1]))[0]) if strings else None
