"""Finding a field in a record by its name or its path."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from stream.config.paths import Step, parse_path, written_path

MISSING: Any = object()

_MOST_SEARCHED = 10_000


def shown(value: object, length: int = 40) -> str:
    """A value from a record, made short and harmless for a message."""
    text = repr(value)
    return text if len(text) <= length else f"{text[:length]}..."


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


def find_fields(given: Mapping[str, Any], wanted: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """For pairs of a role and a name, the values that exist. An exact key wins, then another spelling, then a path."""
    spellings, found = _spellings(given), {}
    for role, name in wanted:
        if name in given:
            found[role] = given[name]
            continue
        spelling, steps = _plan(name)
        if spelling in spellings:
            found[role] = _only(given, spellings[spelling], name)
        elif steps and (value := _follow(given, steps)) is not MISSING:
            found[role] = value
    return found


def _leaves(value: Any, steps: tuple[Step, ...]) -> Iterator[tuple[tuple[Step, ...], Any]]:
    if isinstance(value, dict | list):
        for step, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(child, (*steps, step))
    else:
        yield steps, value


def likely_text_path(given: Mapping[str, Any], taken: Collection[Any]) -> str | None:
    """Where the longest string is, other than those that are `taken` by other fields."""
    leaves = islice(_leaves(given, ()), _MOST_SEARCHED)
    strings = [(steps, value) for steps, value in leaves if isinstance(value, str) and value and value not in taken]
    return written_path(max(strings, key=lambda leaf: len(leaf[1]))[0]) if strings else None
