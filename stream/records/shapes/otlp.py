"""OpenTelemetry's spans and events, in the JSON form of an OTLP export request."""

import base64
import re
from collections.abc import Iterator, Sequence
from typing import Any

from stream.records.provenance import provenance_among
from stream.records.shapes.answers import answer_of_attribute
from stream.records.shapes.conventions import attributes_in_words, call_among
from stream.records.shapes.exchange import Exchange, Fields, fields_of, names_among, objects_in, unwrapped
from stream.records.shapes.usage import count_in

_TURN_EVENT = re.compile(r"gen_ai\.(\w+)\.message")
_ERROR_STATUS = (2, "STATUS_CODE_ERROR")
_USER_ATTRIBUTES = (
    "user.id",
    "enduser.id",
    "langfuse.user.id",
    "traceloop.association.properties.user_id",
    "langsmith.metadata.user_id",
    "ai.telemetry.metadata.userId",  # Vercel's AI SDK
    "ai.settings.context.userId",
    "gen_ai.request.user",  # OpenLIT
    "gen_ai.user",  # OpenLLMetry
    "llm.user",  # OpenLLMetry and LiteLLM
    "metadata.user_api_key_end_user_id",  # LiteLLM
    "enduser.pseudo.id",
    "metadata.user_api_key_user_id",  # LiteLLM, of the key's owner
)
_TIME_FIELDS = ("startTimeUnixNano", "endTimeUnixNano", "timeUnixNano", "observedTimeUnixNano")
_DROP_COUNTS = ("droppedAttributesCount", "droppedEventsCount")
_MOST_ANCESTORS = 32  # a damaged export may have a cycle
_DROPPED = "its exporter dropped attributes, so raise OTEL_ATTRIBUTE_COUNT_LIMIT in the application"


def _field(fields: Fields, name: str) -> Any:
    """Protobuf's JSON allows either spelling of a name."""
    return fields[name] if name in fields else fields.get(re.sub("[A-Z]", r"_\g<0>", name).lower())


def _text_in_bytes(encoded: Any) -> str | None:
    """LangSmith sets its JSON as bytes. A limit on their length may have cut a character."""
    try:
        return base64.b64decode(encoded + "==", altchars="-_").decode(errors="replace")
    except (TypeError, ValueError):
        return None


def _plain(value: Any) -> Any:
    value = fields_of(value)
    if (array := _field(value, "arrayValue")) is not None:
        return list(map(_plain, objects_in(fields_of(array).get("values"))))
    if (pairs := _field(value, "kvlistValue")) is not None:
        return _as_dict(fields_of(pairs).get("values"))
    if (text := _field(value, "stringValue")) is not None:
        return text
    encoded = _field(value, "bytesValue")
    return _field(value, "intValue") if encoded is None else _text_in_bytes(encoded)


def _as_dict(pairs: Any) -> dict[str, Any]:
    return {str(pair.get("key")): _plain(pair.get("value")) for pair in objects_in(pairs)}


def _with_drops(exchange: Exchange, *holders: Fields) -> Exchange:
    """An exporter counts what its limits made it drop, but does not say what that was."""
    has_dropped = any(count_in(_field(holder, name)) for holder in holders for name in _DROP_COUNTS)
    if not has_dropped:
        return exchange
    if exchange.answers in (["no_answer"], ["other_kind"]):
        return exchange._replace(seen=_DROPPED)
    return exchange if exchange.outlasts_drops else exchange._replace(gap="cut")


def _with_provenance(exchange: Exchange, span_or_event: Fields, attributes: Fields) -> Exchange:
    users = (*map(attributes.get, _USER_ATTRIBUTES), exchange.provenance.user)
    times = (_field(span_or_event, name) for name in _TIME_FIELDS)
    return exchange._replace(provenance=provenance_among(users, times=times))


def _of_span(span: Fields) -> Exchange:
    attributes: dict[str, Any] = {}
    holders = (*objects_in(span.get("events")), span)
    for holder in holders:
        attributes |= _as_dict(holder.get("attributes"))
    has_failed = fields_of(span.get("status")).get("code") in _ERROR_STATUS
    exchange = _with_drops(call_among(attributes, _field(span, "spanId"), has_failed), *holders)
    return _with_provenance(exchange, span, attributes)


def _span_key(span: Fields, id_field: str) -> str | None:
    span_id = _field(span, id_field)
    return f"{_field(span, 'traceId')} {span_id}" if span_id else None


def _of_spans(spans: Sequence[Fields]) -> Iterator[Exchange]:
    """An application often names the user only on the span of its own request, above that of the model's call."""
    exchanges = list(map(_of_span, spans))
    place_by_key = {key: place for place, span in enumerate(spans) if (key := _span_key(span, "spanId"))}
    parents = [place_by_key.get(_span_key(span, "parentSpanId") or "") for span in spans]
    for exchange, ancestor in zip(exchanges, parents, strict=True):
        user = exchange.provenance.user
        for _ in range(_MOST_ANCESTORS):
            if user or ancestor is None:
                break
            user = exchanges[ancestor].provenance.user
            ancestor = parents[ancestor]
        yield exchange._replace(provenance=exchange.provenance._replace(user=user))


def _of_event(event: Fields) -> Exchange:
    attributes = _as_dict(event.get("attributes"))
    return _with_provenance(_by_event_name(event, attributes), event, attributes)


def _by_event_name(event: Fields, attributes: Fields) -> Exchange:
    """Until version 1.36 of the conventions, each turn and each choice was an event of its own."""
    name = str(_field(event, "eventName") or attributes.get("event.name"))
    span_id = _field(event, "spanId")
    link = f"span {_span_key(event, 'spanId')}" if span_id else None
    body = fields_of(unwrapped(_plain(event.get("body"))))
    if turn := _TURN_EVENT.fullmatch(name):
        return Exchange(span_id, ["request"], [{"role": turn[1], **body}], link=link)
    if name == "gen_ai.choice":
        index = str(body.get("index"))
        return Exchange(
            id=attributes.get("gen_ai.response.id") or span_id,
            answers=[answer_of_attribute(fields_of(body.get("message")))],
            models=names_among(attributes.get("gen_ai.response.model"), attributes.get("gen_ai.request.model")),
            from_gateway=True,
            link=link,
            first_choice=int(index) if re.fullmatch("[0-9]{1,6}", index) else 0,
        )
    if name == "gen_ai.client.inference.operation.details" or "gen_ai.output.messages" in attributes:
        return _with_drops(call_among(attributes, span_id), event)
    return Exchange(span_id, ["other_kind"], seen=f"an event with {attributes_in_words(attributes)}")


def _items(request: Fields, resources: str, scopes: str, items: str) -> Iterator[Fields]:
    for resource in objects_in(_field(request, resources)):
        for scope in objects_in(_field(resource, scopes)):
            yield from objects_in(_field(scope, items))


def exchanges_in_export(request: Fields) -> list[Exchange]:
    spans = _of_spans(list(_items(request, "resourceSpans", "scopeSpans", "spans")))
    events = map(_of_event, _items(request, "resourceLogs", "scopeLogs", "logRecords"))
    return [*spans, *events] or [Exchange(None, ["other_kind"], seen="an export with no spans or events")]
