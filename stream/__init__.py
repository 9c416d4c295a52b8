"""The sigstream command and service. Its public interface is the command line, and the client of its HTTP API."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream.client import Client, ClientError

__all__ = ["Client", "ClientError"]


def __getattr__(name: str) -> object:
    """The command line and the parsers' processes start through this package, and must not wait for the client."""
    if name in __all__:
        from stream import client

        return getattr(client, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
