"""Adding a profile to a configuration file, with its comments and its layout kept."""

import os
import shutil
import tomllib
from collections.abc import Mapping, Sequence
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


def _with_routes(text: str, path: Path, default_profile: str | None, models: Mapping[str, str]) -> str:
    wanted = _parsed(text, path)
    document = tomlkit.parse(text)
    for settings in (wanted, document):
        if default_profile:
            settings.setdefault("routing", {})["default_profile"] = default_profile
        for model, profile in models.items():
            settings.setdefault("routing", {}).setdefault("models", {})[model] = profile
    edited = tomlkit.dumps(document)
    if _parsed(edited, path) != wanted:  # as when a new table lands among dotted keys
        raise ConfigError(f"cannot add to the routing in {path} as it is laid out: make [routing] a table of its own")
    return edited


def with_profile(text: str, path: Path, name: str, tables: str, models: Sequence[str]) -> Edited:
    """What went to the profiles that were there still goes to them."""
    before = _parsed(text, path)
    others = list(before.get("profiles", {}))
    routing = before.get("routing", {})
    if name in others:
        raise ConfigError(f"{path} has a profile called {name} already: choose another name")
    if taken := [model for model in models if model in routing.get("models", {})]:
        raise ConfigError(f"{path} gives the model {taken[0]!r} a profile already: change that in [routing.models]")

    gap = "" if not others and text.endswith("\n") else "\n" * (1 if text.endswith("\n") else 2)
    needs_default = len(others) == 1 and others != ["default"] and "default_profile" not in routing
    text = _with_routes(text + gap + tables, path, others[0] if needs_default else None, dict.fromkeys(models, name))
    remarks = []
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
    return Edited(text, remarks)


def write_config(path: Path, text: str) -> None:
    """A file that exists stays whole if this fails, and keeps its permissions and its kind of line end."""
    if not path.exists():
        path.write_text(text, "utf-8")
        return
    file = path.resolve()
    draft = file.with_name(f".{file.name}.{os.getpid()}.draft")
    try:
        draft.touch(mode=0o600)
        draft.write_text(text, "utf-8", newline="\r\n" if b"\r\n" in file.read_bytes() else "\n")
        shutil.copymode(file, draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
