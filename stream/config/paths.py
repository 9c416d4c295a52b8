"""The syntax of a path to a field, such as data.items[1].body."""

import json
import re
from collections.abc import Iterable

from sigcore.errors import ConfigError

Step = str | int

_KEY = r"[^.\[\]]+"
_STEP = re.compile(rf'(?:^|(?<=.)\.)({_KEY})|\[(-?[0-9]{{1,9}}|"(?:[^"\\\x00-\x1f]|\\["\\])*")\]')


def parse_path(path: str) -> tuple[Step, ...]:
    """Raises ValueError with the cause."""
    steps: list[Step] = []
    at = 0
    while at < len(path) or not steps:
        if not (match := _STEP.match(path, at)):
            if path.startswith("[", at):
                raise ValueError(f'the [ at character {at + 1} must hold an index or a "quoted name", and end with ]')
            if path[at : at + 1] in ("", "."):
                raise ValueError(f"a name is missing at character {at + 1 + bool(at)}")
            raise ValueError(f"expected . or [ at character {at + 1}")
        key, inside = match.groups()
        steps.append(key or (json.loads(inside) if inside.startswith('"') else int(inside)))
        at = match.end()
    return tuple(steps)


def written_path(steps: Iterable[Step]) -> str:
    return "".join(
        f".{step}"
        if isinstance(step, str) and re.fullmatch(_KEY, step)
        else f"[{json.dumps(step, ensure_ascii=False)}]"
        for step in steps
    ).removeprefix(".")


def checked_path(setting: str, path: str) -> str:
    """The path, or the bare name if it is one quoted name. What has a space may be a column's title in any form."""
    try:
        first, *rest = parse_path(path)
    except ValueError as error:
        if " " in path:
            return path
        hint = f"for a field of that very name, write [{json.dumps(path, ensure_ascii=False)}]"
        raise ConfigError(f"{setting} {path!r} is not a path: {error}; {hint}") from None
    return first if isinstance(first, str) and not rest else path
