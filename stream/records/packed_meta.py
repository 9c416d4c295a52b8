"""The provenance and the prompt's notes of a record that sigstream itself writes, which travel inside `meta`.

A worker of an earlier release takes a record with any further field for a foreign one, and looks for its text and its
prompt where [fields] says. Any worker would also route a `model` at the top a second time.
"""

from typing import Any

import msgspec

from sigcore.hosting import PromptNotes
from stream.records.provenance import Provenance

_KEY = "sigstream.provenance"


def packed_meta(provenance: Provenance, notes: PromptNotes, meta: Any) -> dict[str, Any]:
    """The user comes first. An object keeps its fields where they were, for a worker that does not unpack it."""
    known = {name: value for name, value in provenance._asdict().items() if value is not None}
    if notes != PromptNotes():
        known["prompt"] = notes
    if meta is None:
        return {_KEY: known}
    if type(meta) is dict and meta and _KEY not in meta:
        return {_KEY: known, **meta}
    return {_KEY: known | {"meta": meta}}


def is_packed(meta: Any) -> bool:
    return type(meta) is dict and type(meta.get(_KEY)) is dict


def _notes_in(written: Any) -> PromptNotes:
    """Notes that cannot be read, such as a later release's, may tell of a gap."""
    try:
        return msgspec.convert(written, PromptNotes)
    except msgspec.ValidationError:
        return PromptNotes(gap="missing")


def unpacked_fields(packed: dict[str, Any]) -> dict[str, Any]:
    """The record's `user`, `model` and `time`, its `notes`, and its own `meta`."""
    beside = {name: value for name, value in packed.items() if name != _KEY}
    inside = packed[_KEY]
    fields = {name: inside.get(name) for name in Provenance._fields} | {"meta": beside or inside.get("meta")}
    return fields | {"notes": _notes_in(inside["prompt"])} if "prompt" in inside else fields
