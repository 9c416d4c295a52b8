"""Every error that sigstream raises on purpose. No message holds a key or a document's text."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class SigstreamError(Exception):
    """The base of every error that sigstream raises on purpose. No message holds a key or a document's text.

    Example:
        >>> all(issubclass(error, SigstreamError) for error in (BagError, ConfigError, DocumentError))
        True
    """


class ConfigError(SigstreamError):
    """A setting or an argument is missing, unknown, or in conflict with another.

    Example:
        >>> from sigcore import Profile
        >>> Profile(scheme="kgw", toolkit="transformer", key=42)
        Traceback (most recent call last):
        sigcore.errors.ConfigError: toolkit = 'transformer' is unknown; did you mean 'transformers'?
    """


class DocumentError(SigstreamError):
    """One document cannot be used. Other documents are not affected.

    Example:
        >>> from sigcore import Detector, Profile
        >>> Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000)).detect([5000])
        Traceback (most recent call last):
        sigcore.errors.DocumentError: token id 5000 in text is outside the vocabulary (vocab_size = 1000)
    """


class BagError(SigstreamError):
    """A stored bag is corrupt, too new, or was learned for another watermark.

    Example:
        >>> from sigcore import Detector, Profile, learn
        >>> old, new = (Detector(Profile(scheme="exp", toolkit="vllm", key=key)) for key in (1, 2))
        >>> new.use(learn(old, [range(100)], []))
        Traceback (most recent call last):
        sigcore.errors.BagError: the bag was learned with another key
    """


class SolverError(SigstreamError):
    """A solve crashed, overran, or gave a result that the filter does not confirm."""


class StorageError(SigstreamError):
    """The disk that a bag is kept on is full, or cannot be written."""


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
