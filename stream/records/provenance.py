"""Whom a text was made for, by which model, and when. A value that cannot be read is left out, and is no error."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

_LONGEST_NAME = 1024  # characters

# From 1973 to 2286. No number is within this in two units, and a duration or a placeholder is within it in none.
_EARLIEST, _LATEST = 10**8, 10**10
_UNITS_PER_SECOND = (1, 10**3, 10**6, 10**9)
_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]+)?")  # eight digits are a date


class Provenance(NamedTuple):
    user: str | None = None
    model: str | None = None
    time: float | None = None

    def filled_from(self, other: "Provenance") -> "Provenance":
        return Provenance(self.user or other.user, self.model or other.model, self.time or other.time)


UNKNOWN = Provenance()


def name_in(value: Any) -> str | None:
    """Of a user or a model."""
    if type(value) is dict:
        value = value.get("id")
    if type(value) is float and value.is_integer():  # what a data frame makes of a column of numbers
        value = int(value)
    if type(value) is int:
        value = str(value)
    return value if type(value) is str and len(value) <= _LONGEST_NAME and value.strip() else None


def _seconds_in_count(count: float) -> float | None:
    for units in _UNITS_PER_SECOND:
        if _EARLIEST * units <= count < _LATEST * units:
            return count / units
    return None


def _seconds_in_date(written: str) -> float | None:
    try:
        moment = datetime.fromisoformat(written.upper())
    except ValueError:
        return None
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return seconds if _EARLIEST <= seconds < _LATEST else None


def seconds_in(value: Any) -> float | None:
    """Since 1970."""
    if type(value) in (int, float):
        return _seconds_in_count(value)
    if type(value) is not str:
        return None
    written = value.strip()
    if _COUNT.fullmatch(written):
        return _seconds_in_count(float(written) if "." in written else int(written))
    return _seconds_in_date(written)


def provenance_among(users: Iterable[Any] = (), models: Iterable[Any] = (), times: Iterable[Any] = ()) -> Provenance:
    """The first of each that can be read."""
    return Provenance(
        next(filter(None, map(name_in, users)), None),
        next(filter(None, map(name_in, models)), None),
        next(filter(None, map(seconds_in, times)), None),
    )
