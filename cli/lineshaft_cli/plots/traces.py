"""What a plot shows, whatever draws it: a line for each series, and the marks of its axes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import Series, _status, _times
from lineshaft._series import Key
from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_chassis.tables import layouts
from lineshaft_cli import output

#: The texts that a plot tells apart. Rarer ones share a level.
_LEVELS = 12
_OTHER = "(other)"
_STEPS = [unit * n for unit in (10**power for power in range(9)) for n in (1, 2, 5)]
_STEPS += [unit * n for unit in (SECOND, MINUTE) for n in (1, 2, 5, 10, 15, 30)]
_STEPS += [HOUR * n for n in (1, 2, 3, 6, 12)] + [DAY * n for n in (1, 2, 4, 7, 14)]
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 6000)

GOOD, UNCERTAIN, BAD = range(3)

#: A place on an axis from 0 to 1, and its text.
Tick = tuple[float, str]


@dataclass(frozen=True)
class Trace:
    key: Key
    times: NDArray[np.int64]
    #: NaN is a gap.
    values: NDArray[np.float64]
    #: GOOD, UNCERTAIN or BAD. A time without data is no bad time.
    quality: NDArray[np.uint32]
    #: For text and booleans, what the values 0, 1, ... stand for.
    levels: Sequence[str]
    sloped: bool
    #: Where gaps are filled, the error of each estimate, and NaN for the rest.
    error: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, key: Key, pieces: Sequence[Series], sloped: bool) -> Self:
        times = np.concatenate([piece.times for piece in pieces]).view(np.int64)
        status = np.concatenate([piece.status for piece in pieces])
        usable = status < _status.BAD
        quality = np.minimum(status >> 30, BAD) * ~layouts.has_no_data(status)
        parts = [np.ma.getdata(piece.values)[piece.status < _status.BAD] for piece in pieces]
        values, levels = np.full(len(times), np.nan), []
        if all(part.dtype.kind in "fi" for part in parts if len(part)):
            values[usable] = np.concatenate(parts)
        else:
            texts = [output.cell(value) for part in parts for value in part.tolist()]
            counts = Counter(texts)
            if counts.keys() <= {"false", "true"}:
                counts.update(["false", "true"])
            levels = sorted(text for text, _ in counts.most_common(_LEVELS))
            number = {text: index for index, text in enumerate(levels)}
            values[usable] = [number.get(text, _LEVELS) for text in texts]
            levels += [_OTHER] * (len(counts) > _LEVELS)
        order = np.argsort(times, kind="stable")
        errors = np.concatenate([[], *(each.error for each in pieces if each.error is not None)])
        error = errors[order] if np.isfinite(errors).any() else None
        sloped = (sloped or error is not None) and not levels
        return cls(key, times[order], values[order], quality[order], levels, sloped, error)

    @property
    def name(self) -> str:
        return output.printable(layouts.name(self.key))

    @property
    def end(self) -> int:
        """Where the rows are intervals: the last one is taken to be as long as the one before."""
        return int(self.times[-1]) + int(np.diff(self.times[-2:]).sum())

    def within(self, ranges: Sequence[tuple[int, int]]) -> Self:
        """The last value of each range holds to its end, and the line breaks between ranges."""
        if not len(self.times):
            return self
        starts, ends = np.array(ranges).T
        ends = np.maximum.accumulate(ends)
        ends = ends[np.append(ends[:-1] < starts[1:], True)]
        rows = np.searchsorted(self.times, ends, "right")
        held = np.column_stack([np.append(np.nan, self.values)[rows], np.full(len(ends), np.nan)])
        times = np.insert(self.times, np.repeat(rows, 2), np.repeat(ends, 2))
        values = np.insert(self.values, np.repeat(rows, 2), held.ravel())
        quality = np.insert(self.quality, np.repeat(rows, 2), GOOD)
        error = None if self.error is None else np.insert(self.error, np.repeat(rows, 2), np.nan)
        return replace(self, times=times, values=values, quality=quality, error=error)

    def scale(self, most: int) -> tuple[NDArray[np.float64], list[Tick]]:
        """The values from 0 to 1, and at most so many round numbers or levels among them."""
        if self.levels:
            top = max(len(self.levels) - 1, 1)
            return self.values / top, [(n / top, text) for n, text in enumerate(self.levels)]
        # Halves, since the distance between two floats may be none.
        low, high = self._reach
        if not (half := high / 2 - low / 2) > 1e-300:
            return self.values * 0 + 0.5, [(0.5, number(low, 0))]
        unit = 10.0 ** math.floor(math.log10(half / most))
        step = next(unit * n for n in (2, 5, 10, 20, 50) if half / (unit * n) <= (most - 1) / 2)
        step = min(step, 1e308)
        marks = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
        marks = [mark for mark in marks if low <= mark <= high]
        ticks = [((mark / 2 - low / 2) / half, number(mark, step)) for mark in marks or (low, high)]
        return (self.values / 2 - low / 2) / half, ticks

    def band(self) -> NDArray[np.float64]:
        """(2, rows), on the scale. It closes at the samples beside a gap, and is NaN elsewhere."""
        low, high = self._reach
        if self.error is None or not (half := high / 2 - low / 2) > 1e-300:
            return np.full((2, len(self.values)), np.nan)
        near = np.convolve(np.isfinite(self.error), np.ones(3))[1:-1] > 0
        error = np.where(near, np.nan_to_num(self.error), np.nan)
        return (np.stack([self.values - error, self.values + error]) / 2 - low / 2) / half

    @property
    def _reach(self) -> tuple[float, float]:
        error = 0 if self.error is None else np.nan_to_num(self.error)
        return float(np.nanmin(self.values - error)), float(np.nanmax(self.values + error))

    @property
    def extremes(self) -> tuple[float, float]:
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.values).all())


def number(value: float, step: float) -> str:
    """With enough digits to tell it from a neighbour that is `step` away."""
    digits = math.log10(abs(value)) - math.log10(step) + 2 if value and step else 0
    whole = len(f"{abs(value):.0f}") if abs(value) < 1e12 else 0
    return f"{value + 0.0:.{min(max(int(digits), whole, 6), 17)}g}"


@dataclass(frozen=True)
class Chart:
    traces: Sequence[Trace]
    start: int
    end: int
    zone: tzinfo
    caption: str
    #: The rows are samples. Otherwise each stands for an interval or an instant, and gets a mark.
    raw: bool

    def places(self, times: NDArray[np.int64]) -> NDArray[np.float64]:
        """From 0 to 1."""
        middle = (self.start + self.end) // 2  # the whole span may not fit in 64 bits
        return (times - middle) / float(self.end - self.start) + 0.5

    def flaws(self, trace: Trace, quality: int) -> NDArray[np.float64]:
        """The places from and to which the trace has that quality, as an array of (n, 2)."""
        x, has = self.places(trace.times), trace.quality == quality
        if not self.raw:
            return np.column_stack([x[has], x[has]])
        changes = np.flatnonzero(np.diff(has, prepend=False, append=False))
        return x.take(changes, mode="clip").reshape(-1, 2) if len(x) else np.zeros((0, 2))

    @property
    def footer(self) -> str:
        ends = (_times.to_datetime(each, self.zone) for each in (self.start, self.end))
        return " to ".join(f"{each:%Y-%m-%d %H:%M:%S}" for each in ends) + f", {self.zone}"

    def ticks(self, most: int) -> list[Tick]:
        """Round times on the local clock."""
        length, first = self.end - self.start, _times.to_datetime(self.start, self.zone)
        step = next((each for each in _STEPS if length <= each * most), None)
        if step is None:
            months = next((n for n in _MONTHS if length <= n * 30 * DAY * most), _MONTHS[-1])
            since = (first.year * 12 + first.month - 1) // months * months
            counts = range(since, since + months * (most + 2), months)
            days = [datetime(n // 12, n % 12 + 1, 1, tzinfo=self.zone) for n in counts if n >= 12]
            marks = [
                (_times.from_datetime(day), f"{day:%Y}" + f"{day:-%m}" * (months < 12))
                for day in days
            ]
        elif step > HOUR:
            midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
            stride = timedelta(seconds=step // SECOND)
            clocks = [midnight + stride * n for n in range(most + DAY // step + 2)]
            marks = [(_times.from_datetime(each), _clock_text(each)) for each in clocks]
        else:
            offset = round((first.utcoffset() or timedelta()).total_seconds()) * SECOND
            moments = range(self.start - (self.start + offset) % step, self.end + 1, step)
            marks = [(each, self._fine_text(each, step)) for each in moments]
        return [
            ((at - self.start) / length, text) for at, text in marks if self.start <= at <= self.end
        ]

    def _fine_text(self, moment: int, step: int) -> str:
        if step >= MINUTE:
            return _clock_text(_times.to_datetime(moment, self.zone))
        clock = f"{_times.to_datetime(moment, self.zone):%H:%M:%S}"
        return (
            clock if step >= SECOND else f"{clock[5:]}.{moment % SECOND:09}"[: 14 - len(str(step))]
        )


def _clock_text(moment: datetime) -> str:
    return f"{moment:%H:%M}" if moment.hour or moment.minute else f"{moment:%b} {moment.day}"
