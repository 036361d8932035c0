"""Aggregates over good samples, after OPC UA Part 13 (5.4.3)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError, _status
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._samples import FLOAT, INTEGER, TEXT, Block

_FOLDS: dict[str, Any] = {"average": np.add, "minimum": np.minimum, "maximum": np.maximum}
NAMES = (*_FOLDS, "count")
#: Sums are kept this much smaller, so that huge values do not overflow. A power of two is exact.
_SCALE = 2.0**-64
_HUGE = 1e280


class NotNumbersError(InvalidError):
    """The series holds text."""


def checked(name: str) -> str:
    if name.lower() not in NAMES:
        hint = suggest(name, NAMES, f"Use one of: {', '.join(NAMES)}.")
        raise InvalidError(f'unknown aggregate "{name[:60]}". {hint}')
    return name.lower()


class Aggregate:
    """One aggregate over some intervals, fed with blocks in order of time."""

    def __init__(self, name: str, path: str, edges: NDArray[np.int64]) -> None:
        self._name, self._path, self._edges = name, path, edges
        self._all, self._good = np.zeros((2, len(edges) - 1), np.int64)
        self._type: pb.ValueType | None = None
        self._values: NDArray[Any] = np.zeros(len(edges) - 1)
        self._scale = 1.0

    def add(self, block: Block) -> None:
        low, high = self._edges.searchsorted(block.times[[0, -1]], "right")
        edges, touched = self._edges[low - 1 : high + 1], slice(low - 1, high)
        self._all[touched] += np.diff(block.times.searchsorted(edges))
        if (not_good := block.status >= _status.UNCERTAIN).any():
            block = block.take(~not_good)
        starts = block.times.searchsorted(edges)
        counts = np.diff(starts)
        if len(block) and self._name != "count":
            fold, filled = _FOLDS[self._name], np.flatnonzero(counts)
            new, at = fold.reduceat(self._numbers(block), starts[filled]), filled + low - 1
            self._values[at] = np.where(self._good[at] > 0, fold(self._values[at], new), new)
        self._good[touched] += counts

    def result(self) -> Block:
        """An empty interval has the count 0, and a bad sample for any other aggregate."""
        status = np.zeros(len(self._good), np.uint32)
        status[self._good < self._all] = _status.UNCERTAIN_DATA_SUBNORMAL
        type_, values = self._type or FLOAT, self._values
        if self._name == "count":
            type_, values = INTEGER, self._good
        else:
            status[self._good == 0] = _status.BAD_NO_DATA
        if self._name == "average":
            values = values / np.maximum(self._good, 1) / self._scale
        return Block.of(type_, self._path, self._edges[:-1], values, status)

    def _numbers(self, block: Block) -> NDArray[Any]:
        if block.type == TEXT:
            raise NotNumbersError(
                f"{self._path} holds text, which has a count but no {self._name}."
            )
        # The extremes of integers stay exact, unless the series has changed its type.
        exact = self._name != "average" and self._type in (None, block.type)
        self._type = block.type if exact else FLOAT
        dtype = block.values.dtype if exact else np.dtype(np.float64)
        self._values = self._values.astype(dtype, copy=False)
        numbers = block.values.astype(dtype, copy=False)
        if self._name == "average" and self._scale == 1 and np.abs(numbers).max() > _HUGE:
            self._scale, self._values = _SCALE, self._values * _SCALE
        return numbers if self._scale == 1 else numbers * self._scale
