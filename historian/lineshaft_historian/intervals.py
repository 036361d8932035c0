"""Cutting a range of time into intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError, _times
from lineshaft_definitions.shifts import Shift

MAX_INTERVALS = 50_000_000
#: The intervals that are worked on together.
WINDOW = 32_768


@dataclass(frozen=True)
class Window:
    """Some intervals that touch, each from one edge up to but without the next."""

    edges: NDArray[np.int64]
    #: Which of them were asked for, where others only fill the time between, as between shifts.
    wanted: NDArray[np.bool_] | None = None
    #: A name for each wanted interval, or none at all.
    labels: Sequence[str] = ()


class Intervals:
    """What a query's `every` means in a zone."""

    def __init__(self, every: str, zone: tzinfo, shifts: Mapping[str, Shift]) -> None:
        self._every, self._zone = _times.duration(every), zone
        if not self._every:
            raise InvalidError("an interval cannot have the length 0.")

    def floor(self, moment: int) -> int:
        """The start of the round interval that holds a moment."""
        return round_start(moment, self._every, self._zone)

    def windows(self, start: int, end: int, last: int = 0) -> Iterator[Window]:
        """The intervals of a range, a window at a time. With `last`, that many from the end."""
        return map(Window, windows(start, end, self._every, self._zone, last))


def round_start(moment: int, every: int, zone: tzinfo) -> int:
    """The round local time at or before a moment."""
    local = _times.to_datetime(moment, zone)
    if every % _times.DAY == 0:
        return _times.midnight(local.date(), zone)
    offset = (local.utcoffset() or timedelta()) // timedelta(seconds=1) * _times.SECOND
    return moment - (moment + offset) % every


def windows(
    start: int, end: int, every: int, zone: tzinfo, last: int
) -> Iterator[NDArray[np.int64]]:
    """The edges of the intervals, a window at a time. With `last`, only that many from the end."""
    days = _day_edges(start, end, every, zone) if every % _times.DAY == 0 else None
    count = -((start - end) // every) if days is None else len(days) - 1
    first = max(count - last, 0) if last else 0
    if count - first > MAX_INTERVALS:
        raise InvalidError(
            f"that makes {count:,} intervals, and the limit is {MAX_INTERVALS:,}. "
            "Use longer intervals or a shorter range."
        )
    for index in range(first, count, WINDOW):
        size = min(WINDOW, count - index) + 1
        if days is None:
            edges = np.fromiter(range(start + index * every, 2**63, every), np.int64, size)
        else:
            edges = days[index : index + size]
        yield np.minimum(edges, end)


def _day_edges(start: int, end: int, every: int, zone: tzinfo) -> NDArray[np.int64]:
    """Days follow the calendar, so some have 23 or 25 hours."""
    local = _times.to_datetime(start, zone)
    if start == _times.midnight(local.date(), zone):
        local = local.replace(hour=0, minute=0)  # which the clocks may have skipped that day
    edges = [start]
    while edges[-1] < end:
        local += timedelta(days=every // _times.DAY)
        edges.append(_times.from_datetime(local) + start % 1000)
    return np.array(edges, np.int64)
