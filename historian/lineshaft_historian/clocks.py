"""A zone's wall clock, for many times at once. A wall time counts from 1970 as if it were UTC."""

import bisect
import itertools
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lineshaft._times import DAY, SECOND

#: The days whose changes are found and remembered together.
_BLOCK = 256
#: No offset and no change of offset is greater than a day.
_MARGIN = 2 * DAY


def offset(moment: int, zone: tzinfo) -> int:
    """How far the wall clock is ahead of UTC."""
    ahead = datetime.fromtimestamp(moment // SECOND, zone).utcoffset() or timedelta()
    return ahead // timedelta(seconds=1) * SECOND


def changes(start: int, end: int, zone: tzinfo) -> list[tuple[int, int, int]]:
    """Each change in and near a range: its moment, the offset before, and the offset after."""
    first, last = (start - _MARGIN) // DAY // _BLOCK, (end + _MARGIN) // DAY // _BLOCK
    return [change for block in range(first, last + 1) for change in _changes(block, zone)]


@lru_cache(4096)
def _changes(block: int, zone: tzinfo) -> list[tuple[int, int, int]]:
    # zoneinfo does not show its table, and no zone has changed twice within a day.
    days = range(block * _BLOCK * DAY, ((block + 1) * _BLOCK + 1) * DAY, DAY)
    found = []
    for (day, old), (_, new) in itertools.pairwise((day, offset(day, zone)) for day in days):
        if old != new:
            seconds = range(day, day + DAY + 1, SECOND)
            index = bisect.bisect_left(seconds, True, key=lambda at: offset(at, zone) != old)
            found.append((seconds[index], old, new))
    return found


def moments(walls: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    """When the clock first shows each wall time, or jumps over it."""
    if not len(walls):
        return walls
    first = int(walls.min())
    if not (found := changes(first, int(walls.max()), zone)):
        return walls - offset(first, zone)
    at, old, new = np.array(found, np.int64).T
    passed = np.searchsorted(at + old, walls, "right")
    since = np.append(np.iinfo(np.int64).min, at)[passed]
    result: NDArray[np.int64] = np.maximum(walls - np.append(old[0], new)[passed], since)
    return result


def round_times(start: int, end: int, length: int, zone: tzinfo) -> list[range]:
    """The moments of a range at which the clock shows or jumps over a multiple of a length."""
    found = changes(start, end, zone)
    runs, since, ahead = [], start, found[0][1] if found else offset(start, zone)
    for at, old, new in [*found, (end, 0, 0)]:
        since = max(since, start)
        runs.append(range(since + -(since + ahead) % length, min(at, end), length))
        since, ahead = at, new
        if -(at + old) % length < new - old and start <= at < end:
            runs.append(range(at, at + 1))
            since += 1
        elif 0 < old - new < length:
            # The repeated hour is an hour of its own, but it only lengthens a longer interval.
            since += old - new
    return [run for run in runs if run]
