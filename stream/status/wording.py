"""Times and rates as a problem's message has them."""

from datetime import UTC, datetime


def in_utc(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"
