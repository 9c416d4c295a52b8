"""What a worker notes for the console's history every few seconds. It travels with the checks, and so is stored."""

import msgspec

SAMPLE_SECONDS = 10
SCORE_EDGES = tuple(half / 2 for half in range(-8, 25))  # stored counts are by bin, so these must never change


def score_bin(number: int) -> str:
    """The name under which its documents are counted."""
    return f"score {number}"


class Figures(msgspec.Struct, omit_defaults=True):
    """Of one profile, under the names that a `Period` has for them."""

    counts: dict[str, int] = {}  # since the last sample
    levels: dict[str, float] = {}


class Sample(msgspec.Struct):
    run: str  # of the worker
    number: int  # within the run
    time: float
    profiles: dict[str, Figures]
