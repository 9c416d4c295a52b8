"""Documents and labelled texts as JSON. docs/records.md describes the fields."""

import hashlib
import json
from collections.abc import Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, NamedTuple

import msgspec

from sigcore import Document
from sigcore.hosting import NotedDocument, PromptNotes, notes_on, whole_characters
from stream.config.settings import FieldSettings, LimitSettings
from stream.records.lookup import field_name as field_name
from stream.records.lookup import find_fields, likely_text_path
from stream.records.lookup import shown as shown
from stream.records.packed_meta import is_packed, packed_meta, unpacked_fields
from stream.records.provenance import UNKNOWN, Provenance, name_in, seconds_in

Id = str | int

_LABELS = {
    **dict.fromkeys(("watermarked", "watermark", "marked", "1", "1.0", "true", "yes", "positive"), True),
    **dict.fromkeys(("natural", "human", "unwatermarked", "unmarked", "plain", "0", "0.0", "false", "no"), False),
    "negative": False,
}
_KINDS = {dict: "an object", list: "an array", str: "a string", type(None): "null"}
OTLP_SIGNALS = frozenset(("resourceSpans", "resource_spans", "resourceLogs", "resource_logs", "resourceMetrics"))

_MAX_ID_LENGTH = 1024
_DEEPEST_OTLP = 256  # which Python's recursion can still follow
_decode = msgspec.json.Decoder().decode


class Failure(msgspec.Struct):
    """A record that cannot be used, and why."""

    id: Id
    error: str


Hashed = Literal["file", "message", "text", "token_ids"]


class Original(NamedTuple):
    """The bytes that were handed in."""

    sha256: str
    hashed: Hashed
    read_as: str | None = None
    encoding: str | None = None  # if the caller named one


class Record(msgspec.Struct, gc=False):
    id: Id
    profile: str | None
    document: Document
    meta: Any
    watermarked: bool | None = None
    note: str | None = None  # what its file shows that its text lacks
    original: Original | None = None  # if it is a whole file or a message
    user: str | None = None  # whom it was made for
    model: str | None = None
    time: float | None = None  # when it was made, in seconds since 1970


def original_of(record: Record) -> Original:
    """Its file, or else what was judged of it."""
    return record.original or as_judged(record.document)


def as_judged(document: Document) -> Original:
    if document.token_ids or document.text is None:
        return Original(hashlib.sha256(msgspec.json.encode(document.token_ids)).hexdigest(), "token_ids")
    return Original(hashlib.sha256(document.text.encode()).hexdigest(), "text")


class FieldNames(NamedTuple):
    """Where each field is: a key, a column or a path."""

    text: str = "text"
    id: str = "id"
    label: str = "label"
    prompt: str = "prompt"
    meta: str = "meta"


@lru_cache(maxsize=4)
def configured_names(fields: FieldSettings) -> FieldNames:
    return FieldNames(fields.text, fields.id, fields.label, fields.prompt)


class _Fields(msgspec.Struct, gc=False):
    text: str | None = None
    token_ids: list[int] | None = None
    prompt: str | list[int] | None = None
    entropies: list[float] | None = None
    profile: str | None = None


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


def otlp_nesting(limits: LimitSettings) -> int:
    """OTLP takes four levels for each one of an attribute's value."""
    return min(4 * limits.max_nesting, _DEEPEST_OTLP)


def check_nesting(value: Any, limits: LimitSettings) -> None:
    is_otlp = isinstance(value, dict) and not OTLP_SIGNALS.isdisjoint(value)
    if _too_deep(value, otlp_nesting(limits) if is_otlp else limits.max_nesting):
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
    is_shallow = data.rfind(b"{") <= 0 and data.find(b"[") == data.rfind(b"[")  # far quicker than counting
    if not is_shallow and data.count(b"{") + data.count(b"[") > limits.max_nesting:
        check_nesting(value, limits)
    return value


_PLAIN_NAMES = frozenset((*_Fields.__struct_fields__, "id", "label", "meta"))
_STANDARD_NAMES = _PLAIN_NAMES.union(Provenance._fields, ["prompt_tokens"])
DEFAULT_NAMES = FieldNames()


@lru_cache(maxsize=16)
def _wanted(names: FieldNames) -> tuple[tuple[str, str], ...]:
    return tuple(({name: name for name in sorted(_PLAIN_NAMES)} | names._asdict()).items())


@lru_cache(maxsize=16)
def _free_for_provenance(names: FieldNames) -> tuple[str, ...]:
    """In a chat's export, `user` may be the person's turn and `model` the answer."""
    taken = set(map(field_name, names))
    return tuple(name for name in Provenance._fields if name not in taken)


def standard_fields(given: dict[str, Any], names: FieldNames) -> dict[str, Any]:
    """The known fields under their standard names. A record with only those is understood whatever the names are."""
    if "meta" in given and is_packed(given["meta"]) and _PLAIN_NAMES.issuperset(given):
        return given | unpacked_fields(given["meta"])
    is_standard = _STANDARD_NAMES.issuperset(given)
    if is_standard and names is DEFAULT_NAMES:
        return given
    found = find_fields(given, _wanted(names), _free_for_provenance(names))
    if not is_standard:
        return found
    return {name: value for name, value in given.items() if name in _PLAIN_NAMES and name != "meta"} | found


def provenance_in(fields: Mapping[str, Any]) -> Provenance:
    return Provenance(name_in(fields.get("user")), name_in(fields.get("model")), seconds_in(fields.get("time")))


def _no_text(given: Mapping[str, Any], found: Mapping[str, Any], name: str) -> ValueError:
    if found.get("text") is None:
        problem = f"`{name}` is {'null' if 'text' in found else 'missing'} and there are no `token_ids`"
    else:
        problem = f"`{name}` is {_KINDS[type(found['text'])]}, not a string"
    problem += f"; fields found: {', '.join(shown(key) for key in islice(given, 20)) or 'none'}"
    if path := likely_text_path(given, [found.get(other) for other in ("id", "label", "prompt", "profile")]):
        problem += f"; the text seems to be at {shown(path, 200)}: name it with `text` in [fields], or --text-field"
    return ValueError(problem)


def to_record(given: Any, fallback_id: Id, labelled: bool, names: FieldNames = DEFAULT_NAMES) -> Record | Failure:
    """For a standard record. `Reader` also takes logs."""
    if not isinstance(given, dict):
        return Failure(fallback_id, f"expected a JSON object, found {_KINDS.get(type(given), 'a bare value')}")
    try:
        return record_of(given, standard_fields(given, names), fallback_id, labelled, names)
    except ValueError as error:
        return Failure(fallback_id, str(error))


def record_of(
    given: Mapping[str, Any], found: Mapping[str, Any], fallback_id: Id, labelled: bool, names: FieldNames
) -> Record | Failure:
    """`found` holds the fields of `given` under their standard names."""
    record_id = fallback_id
    try:
        record_id = checked_id(found.get("id"), fallback_id)
        if type(found.get("text")) in (dict, list):
            raise _no_text(given, found, names.text)
        fields = msgspec.convert(found, _Fields)
        if fields.text is None and fields.token_ids is None:
            raise _no_text(given, found, names.text)
        document = Document(fields.text, fields.token_ids, fields.prompt, fields.entropies)
        if notes := found.get("notes"):
            document = NotedDocument(**msgspec.structs.asdict(document), notes=notes)
        watermarked = _label(found.get("label"), names.label) if labelled else None
        record = Record(record_id, fields.profile, document, found.get("meta"), watermarked)
        if "user" in found or "model" in found or "time" in found:
            record.user, record.model, record.time = provenance_in(found)
        return record
    except (ValueError, msgspec.ValidationError) as error:
        return Failure(record_id, str(error).replace("`$.", "`"))


def checked_id(given: Any, fallback: Id) -> Id:
    if given is None or given == "":
        return fallback
    if type(given) is float:  # what a data frame makes of a column of numbers
        given = int(given) if given.is_integer() else str(given)
    if type(given) not in (str, int) or len(str(given)) > _MAX_ID_LENGTH:
        raise ValueError(f"`id` must be an integer or a string of at most {_MAX_ID_LENGTH} characters")
    return given  # type: ignore[no-any-return]


def _label(given: Any, name: str) -> bool:
    spelt = str(given)
    label = _LABELS[spelt] if spelt in _LABELS else _LABELS.get(spelt.strip().lower())
    if label is None:
        state = "missing" if given is None else shown(given)
        raise ValueError(f"`{name}` is {state}; expected watermarked or natural (or 1 and 0, true and false, human)")
    return label


def encode_record(record: Record) -> bytes:
    label = None if record.watermarked is None else ("natural", "watermarked")[record.watermarked]
    content = {"id": record.id} | {name: getattr(record.document, name) for name in Document.__struct_fields__}
    content |= {"id": record.id, "profile": record.profile}
    content |= {"meta": record.meta, "label": label}
    provenance = Provenance(record.user, record.model, record.time)
    notes = notes_on(record.document)
    if provenance != UNKNOWN or notes != PromptNotes():
        del content["meta"]
        # Before the texts, since a dead letter quotes only the start of a record, and erasing looks for the user there.
        content = {"id": record.id, "meta": packed_meta(provenance, notes, record.meta)} | content
    return msgspec.json.encode({name: value for name, value in content.items() if value is not None})
