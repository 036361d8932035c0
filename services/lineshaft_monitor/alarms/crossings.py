"""Where signals cross a limit. Many samples of many signals are judged at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lineshaft import _samples
from lineshaft_definitions.alarms import Comparison

#: Of one signal in one piece of the log, the latest changes that are reported.
MAX_CHANGES = 100
CALM, OVER, UNKNOWN = 0, 1, 2


@dataclass(frozen=True)
class Rows:
    """Samples of one type, with those of each signal together and in their order."""

    type: int
    slots: NDArray[np.intp]
    times: NDArray[np.int64]
    values: NDArray[Any]
    good: NDArray[np.bool_]
    #: The first and the last row of each signal.
    firsts: NDArray[np.intp]
    lasts: NDArray[np.intp]


class Crossing(NamedTuple):
    row: int
    #: None says that what was reported before has held until now, and no longer.
    active: bool | None


class Track:
    """One comparison, and on which side of it each signal is."""

    def __init__(self, test: Comparison, kind: str, delay: int = 0, off_delay: int = 0) -> None:
        self.kind, self._wanted, self._deadband = kind, getattr(test, kind), test.deadband
        self._delays = np.array([off_delay, delay, np.iinfo(np.int64).max])
        self._delayed = bool(delay or off_delay)
        #: By slot: CALM, OVER or, since a bad sample, UNKNOWN.
        self._level = np.zeros(0, np.int8)

    def add(self, levels: list[int]) -> None:
        """Gives the next slots to further signals."""
        self._level = np.concatenate([self._level, np.array(levels, np.int8)])

    def fits(self, type: int) -> bool:
        if self.kind in ("above", "below"):
            return type != _samples.TEXT
        return type == _samples.TEXT or not all(isinstance(each, str) for each in self._wanted)

    def crossings(self, rows: Rows) -> Iterator[list[Crossing]]:
        """What is to be reported, for each signal that has something."""
        trips, calms = self._judge(rows)
        before = self._level[rows.slots]
        if rows.good.all() and np.where(trips, before == OVER, before == CALM).all():
            return
        # A sample in the deadband leaves a signal where it was.
        decided = trips | calms | ~rows.good
        sides = np.where(decided, np.where(rows.good, trips, UNKNOWN), before).astype(np.int8)
        decided[rows.firsts] = True
        levels = sides[np.maximum.accumulate(np.where(decided, np.arange(len(sides)), 0))]
        previous = np.roll(levels, 1)
        previous[rows.firsts] = before[rows.firsts]
        self._level[rows.slots[rows.lasts]] = levels[rows.lasts]
        edges = np.flatnonzero(levels != previous)
        for part in _samples.runs(rows.slots[edges]):
            last = int(rows.lasts[np.searchsorted(rows.lasts, edges[part.start])])
            yield self._thinned(edges[part], last, levels, rows.times)

    def _judge(self, rows: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        values, wanted = rows.values, self._wanted
        if self.kind == "above":
            return values > wanted, values <= wanted - self._deadband
        if self.kind == "below":
            return values < wanted, values >= wanted + self._deadband
        equal = np.zeros(len(values), bool)
        for each in wanted:
            if rows.type == _samples.TEXT:
                equal |= values == (str(each).lower() if isinstance(each, bool) else str(each))
            elif not isinstance(each, str):
                equal |= values == each
        return (equal, ~equal) if self.kind == "equals" else (~equal, equal)

    def _thinned(
        self, edges: NDArray[np.intp], last: int, levels: NDArray[np.int8], times: NDArray[np.int64]
    ) -> list[Crossing]:
        """Leaves out the stretches that are shorter than their delay, since they change nothing."""
        sides, ends = levels[edges], np.append(edges[1:], last)
        lasting = np.flatnonzero(np.maximum(times[ends] - times[edges], 0) >= self._delays[sides])
        changing = lasting[np.diff(sides[lasting], prepend=-1) != 0][-MAX_CHANGES:]
        final = len(edges) - 1
        found = [Crossing(int(edges[0]), None)] if self._delayed else []
        for index in changing[changing < final].tolist():
            found.append(Crossing(int(edges[index]), bool(sides[index])))
            if self._delayed:
                found.append(Crossing(int(ends[index]), None))
        if sides[final] != UNKNOWN:
            found.append(Crossing(int(edges[final]), bool(sides[final])))
            if self._delayed and final in lasting[-1:]:
                found.append(Crossing(last, bool(sides[final])))
        return found
