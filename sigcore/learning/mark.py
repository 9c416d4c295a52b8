"""Whether logged outputs still carry the mark: two CUSUMs of one likelihood ratio, for the mark and against it."""

import math
from typing import NamedTuple

import msgspec

from sigcore.learning.recent_draws import Reading

DRAW_MEMORY = 32  # outputs
FEWEST_DRAWS = 8  # fresh ones, in an output that says something

_STANDARD_LENGTH = 200  # a strength is the z-score of so many tokens
_HALF_WINDOW = 50  # outputs
_FEWEST_FOR_A_STRENGTH = 20
_USUAL_MEMORY = 1000  # outputs

# The mark that is looked for is a faint one, so that a subject which leaves the model little choice still shows it.
_SHARE_OF_USUAL = 0.3
_FAINTEST = 0.8
_WHILE_UNKNOWN = 1.4
_MOST_EXPECTED_Z = 1.0  # of one output, however long: many outputs make a loss, and never a few

# Logarithms of likelihood ratios.
_PROOF = 10.0
_PROOF_OF_RETURN = 21.0
_DOUBT_OF_LOSS = 12.0
_NOTABLE_Z = 3.0
_CLEAR_Z = 6.0  # more than any lean

_OUTPUTS_OF_LOSS = 80  # since the last proof
_OUTPUTS_OF_DOUBT = 56
_MOST_SILENT = 8  # in a row, that count among those


class LostMark(NamedTuple):
    since: float
    outputs: int  # that have come without it
    usual: float | None  # the strength before
    other_profile: str | None  # whose mark they carry instead


class Strength(msgspec.Struct):
    """Sums over some outputs, in which each token weighs the same."""

    outputs: float = 0.0
    excess: float = 0.0  # in standard deviations of one token
    draws: float = 0.0

    def add(self, outputs: float, excess: float, draws: float) -> None:
        self.outputs += outputs
        self.excess += excess
        self.draws += draws

    def joined(self, other: "Strength", kept: float = 1.0) -> "Strength":
        return Strength(
            kept * self.outputs + other.outputs, kept * self.excess + other.excess, kept * self.draws + other.draws
        )

    @property
    def value(self) -> float | None:
        if self.outputs < _FEWEST_FOR_A_STRENGTH or self.draws < _STANDARD_LENGTH:
            return None
        return self.excess / self.draws * math.sqrt(_STANDARD_LENGTH)


class Stretch(msgspec.Struct):
    """The outputs since the mark was last proved."""

    since: float = 0.0
    outputs: int = 0
    counted: int = 0  # without the long runs of outputs that say nothing
    silent: int = 0  # the latest, in a row
    proof: float = 0.0
    doubt: float = 0.0
    was_doubted: bool = False
    is_lost: bool = False
    strength: Strength = msgspec.field(default_factory=Strength)


def support(fresh_z: float, expected_z: float) -> float:
    """How much likelier a mark makes this z-score, as a logarithm. One output is never more than one proof."""
    ratio = expected_z * (fresh_z - expected_z / 2)
    if fresh_z > _NOTABLE_Z:
        return min(max(ratio, fresh_z**2 / 2 - 1), _PROOF)
    return ratio


class MarkWatch(msgspec.Struct):
    stretch: Stretch = msgspec.field(default_factory=Stretch)
    usual: Strength = msgspec.field(default_factory=Strength)
    earlier: Strength = msgspec.field(default_factory=Strength)
    latest: Strength = msgspec.field(default_factory=Strength)
    sought: float = _WHILE_UNKNOWN

    @property
    def strength(self) -> float | None:
        return self.earlier.joined(self.latest).value

    @property
    def is_doubted(self) -> bool:
        """Lost, or well on the way."""
        stretch = self.stretch
        return stretch.is_lost or (stretch.counted >= _OUTPUTS_OF_DOUBT and stretch.doubt >= _DOUBT_OF_LOSS / 2)

    def lost(self, other_profile: str | None) -> LostMark | None:
        stretch = self.stretch
        return LostMark(stretch.since, stretch.outputs, self.usual.value, other_profile) if stretch.is_lost else None

    def add(self, reading: Reading, logged_at: float) -> None:
        z, draws, fresh_z, fresh_draws = reading
        stretch = self.stretch
        if not stretch.outputs:
            stretch.since = logged_at
        stretch.outputs += 1
        stretch.silent = stretch.silent + 1 if fresh_draws < FEWEST_DRAWS else 0
        stretch.counted += stretch.silent <= _MOST_SILENT

        if self.latest.outputs >= _HALF_WINDOW:
            self.earlier, self.latest = self.latest, Strength()
        excess = z * math.sqrt(draws)
        self.latest.add(1, excess, draws)
        stretch.strength.add(1, excess, draws)

        if z >= _CLEAR_Z:
            self._weigh(_PROOF)
        elif stretch.silent:
            self._weigh(0.0)
        else:
            expected_z = min(self.sought * math.sqrt(fresh_draws / _STANDARD_LENGTH), _MOST_EXPECTED_Z)
            self._weigh(support(fresh_z, expected_z))

    def _weigh(self, ratio: float) -> None:
        stretch = self.stretch
        stretch.proof = max(stretch.proof + ratio, 0.0)
        if stretch.proof >= (_PROOF_OF_RETURN if stretch.is_lost else _PROOF):
            self._start_afresh()
            return
        stretch.doubt = max(stretch.doubt - ratio, 0.0)
        stretch.was_doubted |= stretch.doubt >= _DOUBT_OF_LOSS / 2
        stretch.is_lost |= stretch.doubt >= _DOUBT_OF_LOSS and stretch.counted >= _OUTPUTS_OF_LOSS

    def _start_afresh(self) -> None:
        proved = self.stretch
        self.stretch = Stretch()
        if proved.was_doubted:
            return
        self.usual = self.usual.joined(proved.strength, kept=math.exp(-proved.outputs / _USUAL_MEMORY))
        if (usual := self.usual.value) is not None:
            self.sought = max(_SHARE_OF_USUAL * usual, _FAINTEST)
