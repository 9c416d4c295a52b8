"""What an aiokafka client can raise, and how one that has failed is closed."""

import asyncio
from typing import Any

from aiokafka.errors import KafkaError

from sigcore import SigstreamError

RETRY_SECONDS = 1.0
# A failed SCRAM or TLS handshake is no KafkaError, nor is a certificate that is being replaced on disk.
CLIENT_ERRORS = (KafkaError, OSError, ValueError, SigstreamError)
_closing: set["asyncio.Task[None]"] = set()


async def close_client(client: Any) -> None:
    """Stop an aiokafka client without waiting long for a broker that is gone.

    In a task of its own, because `stop` lets the cancellation of the client's inner tasks escape.
    """
    _closing.add(stopping := asyncio.create_task(client.stop()))
    stopping.add_done_callback(_closing.discard)
    stopping.add_done_callback(heed_outcome)
    await asyncio.wait([stopping], timeout=2)


def heed_outcome(done: "asyncio.Future[Any]") -> None:
    """Keeps asyncio from logging an error that nobody is waiting for any more."""
    if not done.cancelled():
        done.exception()
