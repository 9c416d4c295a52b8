"""Adding a profile to a configuration file, with its comments and its layout kept."""

import os
import shutil
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from sigcore import ConfigError


class Edited(NamedTuple):
    text: str
    remarks: list[str]  # for whoever asked for it


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise ConfigError(f"cannot add a profile to {path}: {error}") from None


def with_profile(text: str, path: Path, name: str, tables: str, models: Sequence[str]) -> Edited:
    """What went to the profiles that were there still goes to them."""
    before = _parsed(text, path)
    others = list(before.get("profiles", {}))
    routing = before.get("routing", {})
    if name in others:
        raise ConfigError(f"{path} has a profile called {name} already: choose another name")
    if taken := [model for model in models if model in routing.get("models", {})]:
        raise ConfigError(f"{path} gives the model {taken[0]!r} a profile already: change that in [routing.models]")

    text = text.replace("\r\n", "\n")
    gap = "" if not others and text.endswith("\n") else "\n" * (1 if text.endswith("\n") else 2)
    _parsed(text + gap + tables, path)
    document = tomlkit.parse(text + gap + tables)
    remarks = []
    if len(others) == 1 and others != ["default"] and "default_profile" not in routing:
        document.setdefault("routing", {})["default_profile"] = others[0]
    for model in models:
        document.setdefault("routing", {}).setdefault("models", {})[model] = name
    if others and models and "models" not in routing:
        remarks.append(
            f"Only the models in [routing.models] are logged now: add those of {', '.join(others)} there, "
            "or a gateway's logs of them are skipped."
        )
    elif others and not models:
        remarks.append(f"A gateway's logs reach the profile {name} only once [routing.models] names its model.")
    if others:
        remarks.append(
            'A document is tested for one profile, unless [routing] has default_profile = "*". Restart the service.'
        )
    return Edited(tomlkit.dumps(document), remarks)


def write_config(path: Path, text: str) -> None:
    """A file that exists stays whole if this fails, and keeps its permissions."""
    if not path.exists():
        path.write_text(text, "utf-8")
        return
    file = path.resolve()
    draft = file.with_name(f".{file.name}.{os.getpid()}.draft")
    try:
        draft.touch(mode=0o600)
        draft.write_text(text, "utf-8")
        shutil.copymode(file, draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
