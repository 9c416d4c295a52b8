"""What changed, and why."""

from typing import Literal, get_args

import msgspec

from sigcore.stats.drift import Figure

Kind = Literal[
    "learned",
    "retired",
    "restored",
    "drift",
    "recalibrated",
    "over_budget",
    "within_budget",
    "solve_failed",
    "refused",
    "used",
    "forgotten",
    "muted",
    "records_lost",
    "topic_problem",
]
EVENT_KINDS: tuple[str, ...] = get_args(Kind)
REMOVED_OUTPUTS = "outputs_removed"  # the figure of a signature that was retired to make room
MONITORS = ("misses", "false_alarms", "contribution", "score", "dropped_share")


class Event(msgspec.Struct, frozen=True, kw_only=True):
    event: Kind
    profile: str
    time: float  # seconds since 1970
    bag: int  # the version in force after the event
    reason: str
    signature: str | None = None
    figures: dict[str, Figure] = {}
