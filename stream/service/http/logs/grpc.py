"""Many of OpenTelemetry's SDKs default to gRPC. aiohttp refuses that before any route, and tells only its logger."""

import logging
from collections.abc import Callable

from stream.service.refusals import Refusals

_OPENING_OF_HTTP_2 = "PRI/Upgrade"  # in the words of aiohttp's parser
_CAUSE = "came in HTTP/2, as gRPC does: for OTLP, set OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf"


def logger_that_notes_grpc(refusals: Refusals, count_refusal: Callable[[int], None]) -> logging.Logger:
    """It writes nothing itself, as aiohttp would quote malformed requests, with tokens and texts."""

    def note(record: logging.LogRecord) -> bool:
        if record.exc_info and _OPENING_OF_HTTP_2 in str(record.exc_info[1]):
            count_refusal(400)
            refusals.of_request(400, "the HTTP API", _CAUSE)
        return False

    logger = logging.Logger("aiohttp", logging.ERROR)
    logger.addFilter(note)
    return logger
