"""Every error that sigstream raises on purpose. No message holds a key or a document's text."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class SigstreamError(Exception):
    """Root of the errors whose message is written for the user."""


class ConfigError(SigstreamError):
    """A setting or an argument is missing, unknown, or in conflict with another."""


class DocumentError(SigstreamError):
    """One document cannot be used. Other documents are not affected."""


class BagError(SigstreamError):
    """A stored bag is corrupt, too new, or was learned for another watermark."""


def nearest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about a misspelt word: the closest valid word, else all of them."""
    choices = sorted(valid)
    close = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"did you mean {close[0]!r}?" if close else f"valid: {', '.join(choices)}"


def check_range(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    if value is not None and not (low <= value <= high and math.isfinite(value)):
        allowed = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise ConfigError(f"{name} must be {allowed}, not {value}")


def check_choice(name: str, value: str | None, valid: Sequence[str]) -> None:
    if value is not None and value not in valid:
        raise ConfigError(f"{name} = {value!r} is unknown; {nearest(value, valid)}")
