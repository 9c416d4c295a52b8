"""The shapes in which servers and gateways log their calls to a model. docs/logs.md describes each."""

from typing import Any

from stream.config.settings import LimitSettings
from stream.records.record import OTLP_SIGNALS, check_size, parse_json
from stream.records.shapes import bedrock, gateways, litellm, open_webui, otlp, otlp_protobuf
from stream.records.shapes.exchange import Exchange, Fields, objects_in
from stream.records.shapes.prompts import TURNS

# A record whose text is named is not a log unless it has one of these.
TELLING_FIELDS = OTLP_SIGNALS.union(
    TURNS, ("response", "choices", "content", "output", "custom_id", "error", "type", "data")
)
_OF_CLOUDWATCH = frozenset(("message", "@message", "logEvents", "events", "results"))
_OF_ANY_SHAPE = TELLING_FIELDS.union(_OF_CLOUDWATCH, ("schemaType", "spend", "chat", "history", "project_id"))

# A later one may also fit a record of an earlier one.
_SHAPES = (
    gateways.batch_line,
    litellm.payload,
    gateways.langfuse_observation,
    bedrock.invocation,
    gateways.request_and_response,
    gateways.bare_response,
)
_UNLESS_TEXT_IS_NAMED = (gateways.conversation, gateways.langfuse_trace_or_score)


def _exchanges_in_holder(record: Fields) -> list[Exchange]:
    """For a record that holds many calls: an export, a page of an API's list, a chat or a batch of events."""
    if not OTLP_SIGNALS.isdisjoint(record):
        return otlp.exchanges_in_export(record)
    rows = objects_in(record["data"]) if "data" in record else ()
    if page := [found for row in rows if (found := gateways.langfuse_observation(row) or litellm.payload(row))]:
        return page
    if ("chat" in record or "history" in record) and (outputs := open_webui.outputs_of_chat(record)):
        return outputs
    return [] if _OF_CLOUDWATCH.isdisjoint(record) else bedrock.invocations_in_cloudwatch(record)


def exchanges_in(record: Fields, or_conversation: bool = True) -> list[Exchange]:
    """Empty if the record has none of the shapes."""
    if _OF_ANY_SHAPE.isdisjoint(record):
        return []
    shapes = (*_SHAPES, *_UNLESS_TEXT_IS_NAMED) if or_conversation else _SHAPES
    return _exchanges_in_holder(record) or next(([found] for shape in shapes if (found := shape(record))), [])


def parse_json_or_otlp(data: bytes, limits: LimitSettings) -> Any:
    """Raises ValueError with the cause."""
    if not otlp_protobuf.looks_like_export(data):
        return parse_json(data, limits)
    check_size(len(data), limits)
    return otlp_protobuf.decode_export(data, limits)
