"""Whether logged outputs still carry the mark: two CUSUMs of one likelihood ratio, for the mark and against it."""

import math
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigcore.base.arrays import Bools, Floats, borrowing, kernel
from sigcore.learning.recent_draws import Readings

DRAW_MEMORY = 32  # outputs
FEWEST_DRAWS = 8  # fresh ones, in an output that says something

_STANDARD_LENGTH = 200  # a strength is the z-score of so many tokens
_HALF_WINDOW = 50  # outputs
_FEWEST_FOR_A_STRENGTH = 20
_USUAL_MEMORY = 1000  # outputs
_SUBJECT_MEMORY = 50

# The mark that is looked for is a faint one, so that a subject which leaves the model little choice still shows it.
_SHARE_SOUGHT = 0.6
_FAINTEST = 0.8
_WHILE_UNKNOWN = 1.25
_MOST_EXPECTED_Z = 1.2  # of one output, however long: many outputs make a loss, and never a few

# Logarithms of likelihood ratios.
_SIGN = 3.0
_PROOF = 10.0
_PROOF_OF_RETURN = 21.0
_DOUBT_OF_LOSS = 9.0
_MOST_DOUBT = 10.5  # so that a few marked outputs make up for a run that left the model no choice
_NOTABLE_Z = 3.0
_CLEAR_Z = 6.0  # more than any lean

_OUTPUTS_OF_LOSS = 78  # since the last sign of the mark
_OUTPUTS_OF_DOUBT = 50
_MOST_SILENT = 8  # in a row, that count among those

# A strength comes from three sums over some outputs. The excess is in standard deviations of one token.
_OUTPUTS, _EXCESS, _DRAWS = range(3)
# Which outputs they are over. The last two are of fresh draws only.
_EARLIER, _LATEST, _UNPROVED, _USUAL, _UNPROVED_FRESH, _SUBJECT = range(6)
_Sums = Annotated[list[tuple[float, float, float]], msgspec.Meta(min_length=6, max_length=6)]


class LostMark(NamedTuple):
    since: float
    outputs: int  # that have come without it
    usual: float | None  # the strength before
    other_profile: str | None  # whose mark they carry instead


class Case(msgspec.Struct):
    """The case for and against the mark, since it was last proved."""

    sought: float = _WHILE_UNKNOWN  # a strength
    proof: float = 0.0
    doubt: float = 0.0
    since: float = 0.0
    outputs: int = 0  # since the last sign of the mark
    counted: int = 0  # of those, without the long runs of outputs that say nothing
    silent: int = 0  # the latest, in a row
    was_doubted: bool = False
    is_lost: bool = False


_CASE = np.dtype([(field.name, field.type) for field in msgspec.structs.fields(Case)], align=True)


@kernel
def support(fresh_z: float, expected_z: float) -> float:
    """How much likelier a mark makes this z-score, as a logarithm. One output is never more than one proof."""
    ratio = expected_z * (fresh_z - expected_z / 2)
    if fresh_z > _NOTABLE_Z:
        return min(max(ratio, fresh_z**2 / 2 - 1), _PROOF)
    return ratio


@kernel
def _strength(outputs: float, excess: float, draws: float) -> float | None:
    if outputs < _FEWEST_FOR_A_STRENGTH or draws < _STANDARD_LENGTH:
        return None
    return excess / draws * math.sqrt(_STANDARD_LENGTH)


@borrowing
def _count_in(sums: Floats, row: int, z: float, draws: float) -> None:
    sums[row, _OUTPUTS] += 1
    sums[row, _EXCESS] += z * math.sqrt(draws)
    sums[row, _DRAWS] += draws


@borrowing
def _move(sums: Floats, source: int, target: int, kept: float, added: float) -> None:
    for column in range(3):
        sums[target, column] = kept * sums[target, column] + added * sums[source, column]
        sums[source, column] = 0


@borrowing
def _start_afresh(case: Any, sums: Floats) -> None:
    """Outputs that were doubted do not count towards what is usual."""
    added = 0.0 if case.was_doubted else 1.0
    outputs = added * sums[_UNPROVED, _OUTPUTS]
    _move(sums, _UNPROVED, _USUAL, math.exp(-outputs / _USUAL_MEMORY), added)
    _move(sums, _UNPROVED_FRESH, _SUBJECT, math.exp(-outputs / _SUBJECT_MEMORY), added)
    of_late = _strength(sums[_SUBJECT, _OUTPUTS], sums[_SUBJECT, _EXCESS], sums[_SUBJECT, _DRAWS])
    if of_late is not None:
        case.sought = max(_SHARE_SOUGHT * of_late, _FAINTEST)
    case.proof = case.doubt = 0.0
    case.outputs = case.counted = case.silent = 0
    case.was_doubted = case.is_lost = False


@borrowing
def _weigh(case: Any, sums: Floats, ratio: float) -> None:
    case.proof = max(case.proof + ratio, 0.0)
    if case.proof >= (_PROOF_OF_RETURN if case.is_lost else _PROOF):
        _start_afresh(case, sums)
        return
    case.doubt = min(max(case.doubt - ratio, 0.0), _MOST_DOUBT)
    case.was_doubted |= case.doubt >= _DOUBT_OF_LOSS / 2
    if case.counted >= _OUTPUTS_OF_LOSS and case.doubt >= _DOUBT_OF_LOSS:
        case.is_lost = True
    elif case.doubt == 0 and case.proof >= _SIGN and not case.is_lost:
        case.outputs = case.counted = 0


@kernel
def _follow(
    cases: NDArray[Any], sums: Floats, readings: Readings, logged_at: Floats, shown: Bools, doubted: Bools
) -> None:
    case = cases[0]
    for output in range(len(logged_at)):
        z, draws = readings.z[output], readings.draws[output]
        fresh_z, fresh_draws = readings.fresh_z[output], readings.fresh_draws[output]
        if case.outputs == 0:
            case.since = logged_at[output]
        case.outputs += 1
        case.silent = case.silent + 1 if fresh_draws < FEWEST_DRAWS else 0
        case.counted += case.silent <= _MOST_SILENT

        if sums[_LATEST, _OUTPUTS] >= _HALF_WINDOW:
            _move(sums, _LATEST, _EARLIER, 0.0, 1.0)
        _count_in(sums, _LATEST, z, draws)
        _count_in(sums, _UNPROVED, z, draws)
        _count_in(sums, _UNPROVED_FRESH, fresh_z, fresh_draws)

        expected_z = min(case.sought * math.sqrt(fresh_draws / _STANDARD_LENGTH), _MOST_EXPECTED_Z)
        ratio = 0.0 if case.silent else support(fresh_z, expected_z)
        _weigh(case, sums, _PROOF if z >= _CLEAR_Z else ratio)
        shown[output] = case.outputs == 0
        doubted[output] = case.is_lost or (case.counted >= _OUTPUTS_OF_DOUBT and case.doubt >= _DOUBT_OF_LOSS / 2)


class Findings(NamedTuple):
    """After each of some outputs."""

    shown: Bools  # there has just been a sign of the mark
    doubted: Bools  # it is lost, or well on the way


class MarkWatch(msgspec.Struct):
    case: Case = msgspec.field(default_factory=Case)
    sums: _Sums = msgspec.field(default_factory=lambda: [(0.0, 0.0, 0.0)] * 6)

    @property
    def strength(self) -> float | None:
        return self._strength_in(_EARLIER, _LATEST)

    def _strength_in(self, *rows: int) -> float | None:
        return _strength(*map(math.fsum, zip(*(self.sums[row] for row in rows), strict=True)))

    def lost(self, other_profile: str | None) -> LostMark | None:
        case = self.case
        return LostMark(case.since, case.outputs, self._strength_in(_USUAL), other_profile) if case.is_lost else None

    def add(self, readings: Readings, logged_at: Floats) -> Findings:
        cases, sums = np.array([msgspec.structs.astuple(self.case)], _CASE), np.array(self.sums)
        findings = Findings(*np.empty((2, len(logged_at)), np.bool_))
        _follow(cases, sums, readings, logged_at, *findings)
        self.case, self.sums = Case(*cases.item()), list(map(tuple, sums.tolist()))
        return findings
