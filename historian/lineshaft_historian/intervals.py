"""Cutting a range of time into intervals: by the clock, by the calendar, or into shifts."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import chain
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError, _times
from lineshaft._errors import shorten, suggest
from lineshaft._times import DAY, MINUTE
from lineshaft_definitions.shifts import ALL, Shift, folded
from lineshaft_historian import clocks

MAX_INTERVALS = 50_000_000
#: Shifts, and the intervals of ranges, are laid out all at once.
MAX_LISTED_INTERVALS = 2_000_000
#: The intervals that are worked on together.
WINDOW = 32_768

_WORDS = {"second": "s", "minute": "m", "hour": "h", "day": "d", "week": "w"}
_WORDS |= {"month": "mo", "quarter": "q", "year": "y"}
_WORD = re.compile(rf"([\d.]*) ?({'|'.join(_WORDS)})(?:s|ly)?")
_CALENDAR = re.compile(r"(\d{1,4}) ?(d|w|mo|q|y)")
_FROM_START = " from start"
#: Day 0 was a Thursday.
_MONDAY = -3

Times = NDArray[np.int64]


@dataclass(frozen=True)
class Window:
    """Some intervals that touch, each from one edge up to but without the next."""

    edges: NDArray[np.int64]
    #: Which of them were asked for, where others only fill the time between, as between shifts.
    wanted: NDArray[np.bool_] | None = None
    #: A name for each wanted interval, or none at all.
    labels: Sequence[str] = ()

    @property
    def bounds(self) -> tuple[Times, Times]:
        """The starts and the ends of the wanted intervals."""
        wanted = slice(None) if self.wanted is None else self.wanted
        return self.edges[:-1][wanted], self.edges[1:][wanted]


def apart(starts: Times, ends: Times, labels: Sequence[str] = ()) -> Iterator[Window]:
    """Intervals in order of time that need not touch."""
    for index in range(0, len(starts), WINDOW // 2):
        some = slice(index, index + WINDOW // 2)
        edges = np.union1d(starts[some], ends[some])
        wanted = np.isin(edges[:-1], starts[some])
        yield Window(edges, None if wanted.all() else wanted, labels[some])


class Intervals:
    """What a query's `every` means in a zone. A shift that still runs ends at `now`."""

    def __init__(
        self, every: str, zone: tzinfo, shifts: Mapping[str, Shift], now: int | None = None
    ) -> None:
        self._cutter: _Cutter
        if chosen := _chosen(every, shifts):
            self._cutter = _Shifts(chosen, zone, time.time_ns() if now is None else now)
        else:
            self._cutter = _by_length(every, zone, shifts)

    def floor(self, moment: int) -> int:
        """The start of the round interval that holds a moment. Between shifts, the moment."""
        return self._cutter.floor(moment)

    def ceiling(self, start: int, moment: int) -> int:
        """Where a range from `start` must end to hold the whole interval of a moment."""
        return min(self._cutter.ceiling(start, moment), _times.LATEST + 1)

    def within(self, ranges: Sequence[tuple[int, int, str]], last: int = 0) -> Iterator[Window]:
        """The intervals of ranges such as batches, with their labels. A range cuts shifts too."""
        parts: list[tuple[Times, Times, list[str]]] = []
        count = 0
        for start, end, label in reversed(ranges):
            since = self.floor(start) if isinstance(self._cutter, _Shifts) else start
            found = []
            for window in self.windows(since, end, last and last - count):
                starts, ends = window.bounds
                _check_count(count := count + len(starts), MAX_LISTED_INTERVALS)
                names = [f"{label} {name}".lstrip() for name in window.labels]
                names = names or [label] * len(starts)
                found.append((np.maximum(starts, start), np.minimum(ends, end), names))
            parts += reversed(found)
            if 0 < last <= count:
                break
        if parts:
            firsts, lasts, labels = zip(*reversed(parts), strict=True)
            yield from apart(np.concatenate(firsts), np.concatenate(lasts), [*chain(*labels)])

    def windows(self, start: int, end: int, last: int = 0) -> Iterator[Window]:
        """The intervals of a range, a window at a time. With `last`, that many from the end.

        The range cuts its first and its last interval. Shifts are whole instead: they are those
        that start in the range, so the last edge may lie after `end`.
        """
        return self._cutter.windows(start, end, last) if start < end else iter(())


class _Cutter(Protocol):
    def floor(self, moment: int) -> int: ...

    def ceiling(self, start: int, moment: int) -> int: ...

    def windows(self, start: int, end: int, last: int) -> Iterator[Window]: ...


def _chosen(every: str, shifts: Mapping[str, Shift]) -> dict[str, Shift]:
    if (key := folded(every)) not in ALL:
        return {name: shift for name, shift in shifts.items() if folded(name) == key}
    if together := {name: shift for name, shift in shifts.items() if not shift.separate}:
        return together
    if shifts:
        raise InvalidError(f"all shifts are separate. Ask for one of: {', '.join(shifts)}.")
    raise InvalidError(
        'the plant file names no shifts. Add them like this: shifts: {night: "22:00-06:00"}'
    )


def _by_length(every: str, zone: tzinfo, shifts: Mapping[str, Shift]) -> _Cutter:
    spelled = " ".join(every.split())
    text = spelled.removesuffix(_FROM_START)
    from_start = text != spelled
    if word := _WORD.fullmatch(text.lower().replace("daily", "day")):
        text = (word[1] or "1") + _WORDS[word[2]]
    if not from_start and (match := _CALENDAR.fullmatch(text)) and (count := int(match[1])):
        return _Calendar.of(count, match[2], zone)
    try:
        length = _times.duration(text)
    except InvalidError:
        named = f"one shift ({', '.join(shifts)})" if shifts else "a shift of the plant file"
        forms = (
            'Use a length such as "15m", "1h", "1d", "1w", "1mo" or "1y", '
            f'"shift" for all shifts, or the name of {named}.'
        )
        hint = suggest(every[:100], [*_WORDS, ALL[0], *shifts], forms) if len(text) > 2 else forms
        raise InvalidError(f"{shorten(every)} is no interval. {hint}") from None
    if not length:
        raise InvalidError("an interval cannot have the length 0.")
    if length % DAY == 0 and not from_start:
        return _Calendar.of(length // DAY, "d", zone)
    return _Clock(length, zone, from_start or DAY % length != 0)


@dataclass(frozen=True)
class _Clock:
    length: int
    zone: tzinfo
    #: Elapsed time from the start of the range, whatever the clock shows.
    from_start: bool

    def floor(self, moment: int) -> int:
        length = math.gcd(self.length, DAY)
        return clocks.round_times(moment - length - DAY, moment + 1, length, self.zone)[-1][-1]

    def ceiling(self, start: int, moment: int) -> int:
        if self.from_start:
            return moment + self.length - (moment - start) % self.length
        return clocks.round_times(moment + 1, moment + 3 * DAY, self.length, self.zone)[0][0]

    def windows(self, start: int, end: int, last: int) -> Iterator[Window]:
        if self.from_start:
            runs = [range(start, end, self.length)]
        else:
            runs = [range(start, start + 1)]
            runs += clocks.round_times(start + 1, end, self.length, self.zone)
        # len() of a range stops at 2**63, which nanoseconds pass.
        sizes = [(run[-1] - run[0]) // run.step + 1 for run in runs]
        skipped = max(sum(sizes) - last, 0) if last else 0
        _check_count(sum(sizes) - skipped, MAX_INTERVALS)
        starts = np.zeros(0, np.int64)
        for run, size in zip(runs, sizes, strict=True):
            for index in range(skipped, size, WINDOW):
                part = run[index : index + WINDOW]
                starts = np.append(starts, part.start + part.step * np.arange(len(part)))
                if len(starts) > WINDOW:
                    yield Window(starts[: WINDOW + 1])
                    starts = starts[WINDOW:]
            skipped = max(skipped - size, 0)
        yield Window(np.append(starts, end))


@dataclass(frozen=True)
class _Calendar:
    #: numpy's code for days or months.
    unit: str
    count: int
    #: The first interval starts at a multiple of this many units after `origin`.
    round: int
    origin: int
    zone: tzinfo

    @classmethod
    def of(cls, count: int, unit: str, zone: tzinfo) -> "_Calendar":
        if unit in ("d", "w"):
            days = 7 if unit == "w" else 1
            return cls("D", count * days, days, _MONDAY, zone)
        months = count * {"mo": 1, "q": 3, "y": 12}[unit]
        return cls("M", months, math.gcd(months, 12), 0, zone)

    def floor(self, moment: int) -> int:
        return int(self._starts(self._first(moment), moment + 1, self.round)[-1])

    def ceiling(self, start: int, moment: int) -> int:
        reach = (self.count * (1 if self.unit == "D" else 31) + 2) * DAY
        starts = self._starts(self._first(start), min(moment + reach, _times.LATEST), self.count)
        return int(np.append(starts[starts > moment], _times.LATEST + 1)[0])

    def windows(self, start: int, end: int, last: int) -> Iterator[Window]:
        starts = self._starts(self._first(start), end, self.count)
        edges = np.append(np.append(start, starts[starts > start])[-last:], end)
        for index in range(0, len(edges) - 1, WINDOW):
            yield Window(edges[index : index + WINDOW + 1])

    def _first(self, moment: int) -> int:
        """The number of the round day or month in which a moment lies."""
        day = (moment + clocks.offset(moment, self.zone)) // DAY
        # Where the clock went back over midnight, the new day has begun all the same.
        day += int(clocks.moments(np.array([(day + 1) * DAY]), self.zone)[0] <= moment)
        number = self._number(day)
        return number - (number - self.origin) % self.round

    def _number(self, day: int) -> int:
        return int(np.array(day, "M8[D]").astype(f"M8[{self.unit}]").astype(np.int64))

    def _starts(self, first: int, end: int, step: int) -> Times:
        numbers = np.arange(first, self._number(end // DAY + 1) + 1, step)
        days = numbers.astype(f"M8[{self.unit}]").astype("M8[D]").astype(np.int64)
        starts = np.unique(clocks.moments(days * DAY, self.zone))  # Samoa skipped a whole day
        return starts[starts < end]


@dataclass(frozen=True)
class _Shifts:
    shifts: Mapping[str, Shift]
    zone: tzinfo
    now: int

    def floor(self, moment: int) -> int:
        starts, ends, _ = self._starting(moment - 2 * DAY, moment + 1)
        return int(starts[-1]) if len(starts) and moment < ends[-1] else moment

    def ceiling(self, start: int, moment: int) -> int:
        return moment + 1

    def windows(self, start: int, end: int, last: int) -> Iterator[Window]:
        starts, ends, which = (column[-last:] for column in self._starting(start, end))
        ends = np.minimum(ends, max(end, self.now))
        return apart(starts, ends, np.array(list(self.shifts), object)[which].tolist())

    def _starting(self, start: int, end: int) -> tuple[Times, Times, Times]:
        """The starts, ends and indexes of the shifts that start in a range, in order."""
        days = np.arange(start // DAY - 2, end // DAY + 2)
        weekly = sum(len(shift.days) for shift in self.shifts.values())
        _check_count(len(days) * weekly // 7, MAX_LISTED_INTERVALS)
        weekdays, parts = (days - _MONDAY) % 7, []
        for index, shift in enumerate(self.shifts.values()):
            walls = days[np.isin(weekdays, list(shift.days))] * DAY + shift.start * MINUTE
            parts.append([walls, walls + shift.length * MINUTE, np.full(len(walls), index)])
        froms, tos, which = np.concatenate(parts, axis=1)
        starts, ends = clocks.moments(froms, self.zone), clocks.moments(tos, self.zone)
        # A shift within the skipped hour did not take place.
        kept = np.flatnonzero((start <= starts) & (starts < end) & (starts < ends))
        kept = kept[np.argsort(starts[kept])]
        return starts[kept], ends[kept], which[kept]


def _check_count(count: int, limit: int) -> None:
    if count > limit:
        raise InvalidError(
            f"that makes {count:,} intervals, and the limit is {limit:,}. "
            "Use longer intervals or a shorter range."
        )
