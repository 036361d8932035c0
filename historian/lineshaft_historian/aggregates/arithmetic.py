"""Sums and lines that neither overflow nor lose what is exact."""

from collections.abc import Callable

import numpy as np

from lineshaft_historian.aggregates.frame import Array

#: Sums beyond this are kept apart and smaller by a power of two, which is exact.
_HUGE, _SHRINK = 1e280, 2.0**-128
#: The rounding error of a pairwise sum, relative to it.
_ROUNDING = 2.0**-49


class Totals:
    """A sum for each interval."""

    def __init__(self, count: int) -> None:
        self._plain, self._shrunk, self._typical = np.zeros((3, count))

    def add(self, at: Array | slice, summed: Callable[[float], Array], typical: Array) -> None:
        """`summed` multiplies each value by its argument. `typical` is any one of the values."""
        sums = summed(1.0)
        if not (plain := np.abs(sums) < _HUGE).all():
            self._shrunk[at] += np.where(plain, 0, summed(_SHRINK))
            sums = np.where(plain, sums, 0)
        self._plain[at] += sums
        self._typical[at] = np.where(typical != 0, typical, self._typical[at])

    def over(self, divisor: Array | float) -> Array:
        return np.asarray(self._plain / divisor + self._shrunk / divisor / _SHRINK)

    def mean(self, weights: Array) -> Array:
        """The mean of a constant 0.1 is 0.1, and not its neighbour."""
        mean, typical = self.over(np.maximum(weights, 1)), self._typical
        return np.where(np.abs(mean - typical) <= np.abs(typical) * _ROUNDING, typical, mean)


def scaled(values: Array, factor: float) -> Array:
    return values if factor == 1 else values * factor


def between(first: Array, second: Array, share: Array) -> Array:
    """The points that lie a share of the way along straight lines."""
    points = first + (second - first) * share
    if not (finite := np.isfinite(points)).all():
        points = np.where(finite, points, first * (1 - share) + second * share)
    return np.asarray(points)


def floats(values: Array) -> Array:
    return values.astype(np.float64, copy=False)


def exact(wrapped: Array, rounded: Array) -> Array:
    """Of one result worked out in integers and in floats, the integers unless they overflowed."""
    return wrapped if (np.abs(rounded - wrapped) < 2.0**63).all() else rounded


def difference(first: Array, second: Array) -> Array:
    rounded = floats(second) - floats(first)
    return exact(second - first, rounded) if first.dtype.kind == "i" else rounded
