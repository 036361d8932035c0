"""Local times for whole arrays."""

from bisect import bisect_left
from datetime import timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _times
from lineshaft._times import DAY, SECOND

_SECONDS_A_DAY = DAY // SECOND
_GROUPS = np.array([f"{number:03}" for number in range(1000)], "S")


def offsets(times: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    """The zone's offset at each time, in seconds. No zone changes twice within a day."""

    def at(second: int) -> int:
        offset = _times.to_datetime(second * SECOND, zone).utcoffset() or timedelta()
        return int(offset.total_seconds())

    since, values = [], []
    for day in np.unique(times // DAY).tolist():
        seconds = range(day * _SECONDS_A_DAY, (day + 1) * _SECONDS_A_DAY)
        since.append(seconds[0])
        values.append(at(seconds[0]))
        if (later := at(seconds[-1])) != values[-1]:
            since.append(seconds[bisect_left(seconds, True, key=lambda s: at(s) != values[-1])])
            values.append(later)
    return np.array(values, np.int64)[np.searchsorted(since, times // SECOND, "right") - 1]


def offset_texts(offsets: NDArray[np.int64]) -> NDArray[Any]:
    """Such as b"+01:00"."""

    def text(offset: int) -> str:
        minutes, seconds = divmod(abs(offset), 60)
        whole = f"{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
        return f"{whole}:{seconds:02}" if seconds else whole

    distinct, rows = np.unique(offsets, return_inverse=True)
    return np.array([text(offset) for offset in distinct.tolist()], "S")[rows]


def iso(times: NDArray[np.int64], zone: tzinfo, quote: bytes = b"") -> list[str]:
    """What `_times.iso` gives for each."""
    count, shift = len(times), offsets(times, zone)
    seconds, fraction = np.divmod(times, SECOND)
    parts = [(seconds + shift).astype("M8[s]").astype("S19")]
    if fraction.any():
        parts.append(np.where(fraction, b".", b""))
        for unit in (10**6, 1000, 1):
            parts.append(np.where(fraction % (unit * 1000), _GROUPS[fraction // unit % 1000], b""))
    parts = [np.full(count, quote), *parts, offset_texts(shift), np.full(count, quote + b"\n")]
    # Side by side as bytes, in which zeros pad the shorter ones.
    letters = np.hstack([part.view(np.uint8).reshape(count, -1) for part in parts])
    return bytes(letters[letters != 0]).decode().splitlines()
