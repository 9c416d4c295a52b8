"""For kernels, in place of NumPy functions that take numba up to a second each to compile."""

from typing import Any

from numpy.typing import NDArray

from sigcore.base.arrays import borrowing


@borrowing
def how_many(values: NDArray[Any]) -> int:
    """As `np.count_nonzero`."""
    count = 0
    for at in range(len(values)):
        count += values[at] != 0
    return count


@borrowing
def how_many_below(rising: NDArray[Any], value: int) -> int:
    """As `np.searchsorted`."""
    length = len(rising)
    if length == 0 or rising[length - 1] < value:
        return length
    low = 0
    while length > 1:
        half = length >> 1
        low += half * (rising[low + half - 1] < value)
        length -= half
    return low


@borrowing
def are_equal(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """As `np.array_equal`."""
    if len(one) != len(other):
        return False
    at = 0
    while at < len(one) and one[at] == other[at]:
        at += 1
    return at == len(one)
