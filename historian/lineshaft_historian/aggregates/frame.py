"""The intervals that one pass works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft._samples import FLOAT, INTEGER
from lineshaft_definitions.history import Rules

Array = NDArray[Any]
Mask = NDArray[np.bool_]


class UnfitError(InvalidError):
    """This series cannot take the aggregate, though others may."""


@dataclass(frozen=True)
class Frame:
    path: str
    #: In order. Interval i runs from edge i up to but without edge i + 1, and may have no length.
    edges: NDArray[np.int64]
    #: None means all. The others only fill the time between.
    wanted: Mask | None
    rules: Rules
    #: The type that all samples are read as.
    type: pb.ValueType
    #: No value is carried past it.
    now: int
    #: Where the samples end, if that is known and they do not end with a bad one.
    ended: int | None = None

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def sloped(self) -> bool:
        """Nothing lies between two booleans or two texts."""
        return self.rules.sloped and self.type in (FLOAT, INTEGER)

    @property
    def line_type(self) -> pb.ValueType:
        """The type of the values between samples."""
        return FLOAT if self.sloped else self.type

    @property
    def until(self) -> int:
        """The last step holds until now, but a slope ends with the samples."""
        return min(self.now, self.ended) if self.sloped and self.ended is not None else self.now

    @cached_property
    def extrapolated(self) -> "Frame":
        """With interpolated bounds, a slope goes on to the end of its last interval (3.1.8)."""
        if self.ended is None:
            return self
        after = min(int(self.edges.searchsorted(self.ended)), len(self))
        return replace(self, ended=int(self.edges[after]))

    @cached_property
    def past_edges(self) -> NDArray[np.int64]:
        return np.minimum(self.edges, self.until)

    @cached_property
    def elapsed(self) -> NDArray[np.uint64]:
        """The part of each interval that lies before `until`."""
        return lengths(self.past_edges[:-1], self.past_edges[1:])

    def wants(self, at: Any) -> Any:
        return np.True_ if self.wanted is None else self.wanted[at]

    def zeros(self, dtype: Any = np.int64) -> Array:
        return np.zeros(len(self), dtype)


def lengths(starts: Array, ends: Array) -> NDArray[np.uint64]:
    """Unsigned, since times may lie more than 2**63 ns apart."""
    return (ends - starts).view(np.uint64)


def touched(edges: Array, times: Array) -> tuple[int, Array]:
    """The first interval that some times reach into, and the edges from there to their last."""
    low, high = edges.searchsorted(times[[0, -1]], "right").tolist()
    return max(low - 1, 0), edges[max(low - 1, 0) : high + 1]
