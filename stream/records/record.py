"""Documents and labelled texts as JSON. docs/records.md describes the fields."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import msgspec

from sigcore import Document
from sigcore.hosting import whole_characters
from stream.config.settings import LimitSettings

Id = str | int

_LABELS = {
    **dict.fromkeys(("watermarked", "watermark", "marked", "1", "1.0", "true", "yes", "positive"), True),
    **dict.fromkeys(("natural", "human", "unwatermarked", "unmarked", "plain", "0", "0.0", "false", "no"), False),
    "negative": False,
}
_MAX_ID_LENGTH = 1024
_decode = msgspec.json.Decoder().decode


class Failure(msgspec.Struct):
    """A record that cannot be used, and why."""

    id: Id
    error: str


class Record(msgspec.Struct, gc=False):
    id: Id
    profile: str | None
    document: Document
    meta: Any
    watermarked: bool | None = None


class FieldNames(NamedTuple):
    text: str = "text"
    id: str = "id"
    label: str = "label"


class _Fields(msgspec.Struct, gc=False):
    text: str | None = None
    token_ids: list[int] | None = None
    prompt: str | list[int] | None = None
    entropies: list[float] | None = None
    profile: str | None = None


def shown(value: object, length: int = 40) -> str:
    """A value from a record, made short and harmless for a message."""
    text = repr(value)
    return text if len(text) <= length else f"{text[:length]}..."


def _too_deep(value: Any, limit: int) -> bool:
    level = [value]
    for _ in range(limit + 1):
        level = [item for item in level if isinstance(item, dict | list)]
        if not level:
            return False
        level = [child for item in level for child in (item.values() if isinstance(item, dict) else item)]
    return True


def mended(value: Any) -> Any:
    """JSON may hold half a surrogate pair, which UTF-8 cannot."""
    return json.loads(whole_characters(json.dumps(value, ensure_ascii=False)))


def check_nesting(value: Any, limits: LimitSettings) -> None:
    if _too_deep(value, limits.max_nesting):
        raise ValueError(f"nested deeper than max_nesting = {limits.max_nesting}")


def check_size(size: int, limits: LimitSettings) -> None:
    if size > limits.max_record_bytes:
        raise ValueError(f"the record has {size} bytes, more than max_record_bytes = {limits.max_record_bytes}")


def parse_json(data: bytes, limits: LimitSettings) -> Any:
    """Raises ValueError with the cause."""
    check_size(len(data), limits)
    try:
        try:
            value = _decode(data)
        except (msgspec.MsgspecError, UnicodeError):  # Python's own parser also takes a BOM, NaN and half an emoji
            value = mended(json.loads(data))
    except RecursionError:
        raise ValueError(f"nested deeper than max_nesting = {limits.max_nesting}") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON: {error.msg.removesuffix(' at')} at character {error.pos + 1}") from None
    except UnicodeError:
        raise ValueError("not valid JSON: the bytes are not UTF-8") from None
    if data.count(b"{") + data.count(b"[") > limits.max_nesting:
        check_nesting(value, limits)
    return value


def field_name(name: str) -> str:
    return name.strip().lower().replace(" ", "_").replace("-", "_")


_PLAIN_NAMES = frozenset((*_Fields.__struct_fields__, "id", "label", "meta"))
_DEFAULT_NAMES = FieldNames()


def _standard(given: Mapping[str, Any], names: FieldNames) -> dict[str, Any]:
    """The known fields under their standard names. An exact name wins over one that differs in case."""
    wanted = {name: name for name in _PLAIN_NAMES} | names._asdict()
    found = {}
    for standard, name in wanted.items():
        alike = [name] if name in given else [other for other in given if field_name(other) == field_name(name)]
        if len(alike) > 1:
            raise ValueError(f"both {shown(alike[0])} and {shown(alike[1])} could be `{name}`")
        if alike:
            found[standard] = given[alike[0]]
    return found


def to_record(given: Any, fallback_id: Id, labelled: bool, names: FieldNames = _DEFAULT_NAMES) -> Record | Failure:
    record_id = fallback_id
    try:
        if not isinstance(given, dict):
            kind = {list: "an array", str: "a string", type(None): "null"}.get(type(given), "a bare value")
            raise ValueError(f"expected a JSON object, found {kind}")
        found = given if names == _DEFAULT_NAMES and _PLAIN_NAMES.issuperset(given) else _standard(given, names)
        record_id = _record_id(found.get("id"), fallback_id)
        fields = msgspec.convert(found, _Fields)
        if fields.text is None and fields.token_ids is None:
            present = ", ".join(shown(name) for name in list(given)[:20]) or "none"
            state = "null" if "text" in found else "missing"
            raise ValueError(f"`{names.text}` is {state} and there are no `token_ids`; fields found: {present}")
        document = Document(fields.text, fields.token_ids, fields.prompt, fields.entropies)
        watermarked = _label(found.get("label"), names.label) if labelled else None
        return Record(record_id, fields.profile, document, found.get("meta"), watermarked)
    except (ValueError, msgspec.ValidationError) as error:
        return Failure(record_id, str(error).replace("`$.", "`"))


def _record_id(given: Any, fallback: Id) -> Id:
    if given is None or given == "":
        return fallback
    if type(given) is float:  # what a data frame makes of a column of numbers
        given = int(given) if given.is_integer() else str(given)
    if type(given) not in (str, int) or len(str(given)) > _MAX_ID_LENGTH:
        raise ValueError(f"`id` must be an integer or a string of at most {_MAX_ID_LENGTH} characters")
    return given  # type: ignore[no-any-return]


def _label(given: Any, name: str) -> bool:
    label = _LABELS.get(str(given).strip().lower())
    if label is None:
        state = "missing" if given is None else shown(given)
        raise ValueError(f"`{name}` is {state}; expected watermarked or natural (or 1 and 0, true and false, human)")
    return label


def profile_of(record: Record, profiles: Collection[str]) -> str | Failure:
    """A record that names no profile goes to the only one, or else to `default`."""
    name = record.profile or (next(iter(profiles)) if len(profiles) == 1 else "default")
    if name in profiles:
        return name
    problem = f"unknown profile {shown(name)}" if record.profile else "`profile` is missing"
    return Failure(record.id, f"{problem}; the profiles are: {', '.join(profiles)}")


def encode_record(record: Record) -> bytes:
    label = None if record.watermarked is None else ("natural", "watermarked")[record.watermarked]
    content = {"id": record.id, **msgspec.structs.asdict(record.document)} | {
        "id": record.id,
        "profile": record.profile,
    }
    content |= {"meta": record.meta, "label": label}
    return msgspec.json.encode({name: value for name, value in content.items() if value is not None})
