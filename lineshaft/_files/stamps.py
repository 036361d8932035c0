"""The columns that together give a row's time, and reading them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np

from lineshaft._files import moments, numbers, zones
from lineshaft._files.cells import Cells, Ints, Mask, Rows
from lineshaft._files.moments import NONE, WRONG, Moments
from lineshaft._files.options import Order
from lineshaft._times import DAY, HOUR, LATEST, MINUTE, SECOND

#: The length of each part that a column of numbers may add to a date.
LENGTHS = {"hour": HOUR, "minute": MINUTE, "second": SECOND, "fraction": DAY}
LENGTHS |= {"millisecond": 10**6, "microsecond": 1000}
#: What each of them divides.
WITHIN = {"hour": DAY, "minute": HOUR, "second": MINUTE, "millisecond": SECOND}
WITHIN |= {"microsecond": SECOND}


@dataclass(frozen=True)
class Scale:
    """A way to write a time as one number."""

    name: str
    #: The numbers that are taken for it.
    low: float
    high: float
    #: In nanoseconds. 0 stands for the digits of a date in a row.
    unit: int
    #: The number that stands for 1970.
    origin: int = 0
    universal: bool = True


EXCEL = Scale("Excel days", 20_000, 80_000, DAY, 25_569, universal=False)
SCALES = (
    EXCEL,
    *(
        Scale(name, 1970 * 10**digits, 2100 * 10**digits, 0, universal=False)
        for name, digits in (("YYYYMMDD", 4), ("YYYYMMDDhhmm", 8), ("YYYYMMDDhhmmss", 10))
    ),
    Scale("YYYYMMDDhh", 2e9, 2.1e9, 0, universal=False),
    Scale(".NET ticks", 6.3e17, 6.5e17, 100, 621_355_968 * 10**9, universal=False),
    Scale("Windows file time", 1.2e17, 1.5e17, 100, 116_444_736 * 10**9),
    Scale("seconds since 1970", 3e8, 5e9, SECOND),
    Scale("milliseconds since 1970", 3e11, 5e12, 10**6),
    Scale("microseconds since 1970", 3e14, 5e15, 1000),
    Scale("nanoseconds since 1970", 3e17, 5e18, 1),
)


@dataclass
class Stamp:
    #: The column for each role: "date" (perhaps with the time of day), "clock", "digits" (hhmmss),
    #: "half" (AM or PM), "offset", "elapsed", "year", "month", "day", or one of LENGTHS.
    parts: dict[str, int]
    #: Where the date is a number.
    scale: Scale | None = None
    #: Where the rows have no date: when they start, and the unit of the time elapsed.
    start: Moments | None = None
    start_text: str = ""
    unit: int = SECOND
    #: What the header says, where cells state no offset.
    offset: int | None = None
    zone: tzinfo = UTC
    #: Why day and month have this order.
    orders: Mapping[Order, str] = field(default_factory=dict)

    @property
    def column(self) -> int:
        return next(iter(self.parts.values()))

    def text(self, rows: Rows, row: int) -> str:
        one = rows[row : row + 1]
        return " ".join(one.column(index).text(0) for index in self.parts.values()).strip()


@dataclass(frozen=True, slots=True)
class Times:
    #: The rows that spell a time, even one that cannot be.
    timed: Mask
    #: (orders, rows): what the wall clock showed, or WRONG.
    local: Ints
    #: NONE where the zone decides.
    offset: Ints

    def __getitem__(self, rows: Ints | Mask) -> "Times":
        return Times(self.timed[rows], self.local[:, rows], self.offset[rows])


class Reader:
    """Reads the rows of a file in their order, since a row may leave its date to those above."""

    def __init__(self, stamp: Stamp) -> None:
        self._stamp = stamp
        self._days, self._clock = np.full(len(Order), NONE), NONE
        if stamp.start:
            self._days = stamp.start.days[:, 0]

    def read(self, rows: Rows) -> Times:
        stamp = self._stamp
        cells = {role: rows.column(index) for role, index in stamp.parts.items()}
        found = self._date(cells, len(rows))
        days, offset = found.days, found.offset
        clock = np.where(found.clock == NONE, 0, found.clock)
        if "clock" in cells:
            other = moments.read(cells["clock"], stamp.zone, clocks=True)
            clock, offset = other.clock, np.where(other.offset == NONE, offset, other.offset)
            days = self._carried(days, clock, cells.get("date"))
        for role in cells.keys() & {*LENGTHS, "digits", "elapsed"}:
            part = self._part(role, cells[role])
            clock = np.where(
                np.minimum(clock, part) <= WRONG, np.minimum(clock, part), clock + part
            )
        if "half" in cells:
            texts, codes = cells["half"].distinct()
            late = np.array([text.lower().startswith("p") for text in texts], bool)[codes]
            clock = np.where(clock > WRONG, clock % (DAY // 2) + late * (DAY // 2), clock)
        if "offset" in cells:
            texts, codes = cells["offset"].distinct()
            known = [moments.offset_in(text, stamp.zone) if text else NONE for text in texts]
            offset = np.array([WRONG if each is None else each for each in known], np.int64)[codes]
        if stamp.offset is not None:
            offset = np.where(offset == NONE, stamp.offset, offset)
        valid = (days > WRONG) & (clock > WRONG) & (offset != WRONG)
        local = np.where(valid, days * DAY + clock, WRONG)
        return Times((days[0] != NONE) & (clock != NONE), local, offset)

    def _date(self, cells: dict[str, Cells], count: int) -> Moments:
        stamp, found = self._stamp, Moments.none(count)
        if "year" in cells:
            parts = [_scaled(cells[role], 1) for role in ("year", "month", "day")]
            present = np.min(parts, axis=0) != NONE
            found.days[:, present] = moments.day_numbers(*(part[present] for part in parts))
        elif stamp.start and "elapsed" in cells:
            found.days[:], found.clock[:] = stamp.start.days, stamp.start.clock
            found.offset[:] = stamp.start.offset
        elif stamp.scale:
            _counted(cells["date"], stamp.scale, found)
        elif "date" in cells:
            found = moments.read(cells["date"], stamp.zone)
            if not found.dated.all():  # a spreadsheet's cell that has lost its format
                _counted(cells["date"], EXCEL, found)
        return found

    def _part(self, role: str, cells: Cells) -> Ints:
        if role == "elapsed":
            return _scaled(cells, self._stamp.unit)
        if role == "digits":
            digits = _scaled(cells, 1)
            clock = moments.time_of_day(digits // 10_000, digits // 100 % 100, digits % 100)
            return np.where(digits >= 0, clock, NONE)
        part = _scaled(cells, LENGTHS[role])
        part[(part != NONE) & ((part < 0) | (part > WITHIN.get(role, DAY)))] = WRONG
        return np.where(cells.filled, part, 0) if role.endswith("second") else part

    def _carried(self, days: Ints, clock: Ints, dates: Cells | None) -> Ints:
        """A row without a date has that of the row above, or the next once midnight has passed."""
        rows = np.flatnonzero(clock > WRONG)
        blank = np.ones(len(rows), bool) if dates is None else ~dates.filled[rows]
        if len(rows):
            midnights = np.cumsum(np.diff(clock[rows], prepend=self._clock) < -DAY // 2)
            source = np.maximum.accumulate(np.where(blank, 0, np.arange(1, len(rows) + 1)))
            base = np.column_stack([self._days, days[:, rows]])[:, source]
            passed = midnights - np.concatenate([[0], midnights])[source]
            days[:, rows] = np.where(base > WRONG, base + passed, base)
            self._days, self._clock = days[:, rows[-1]].copy(), clock[rows[-1]]
        return days


def fixed(start: Moments, zone: tzinfo, order: Order | None) -> Moments:
    """With its offset, so that time counted from it passes a change of the clocks."""
    day = int(start.days[:, 0].max() if order is None else start.days[order, 0])
    clock = np.where(start.clock == NONE, 0, start.clock)
    if start.offset[0] != NONE or min(day, clock[0]) <= WRONG:
        return Moments(start.days, clock, start.offset)
    return Moments(start.days, clock, zones.offsets(day * DAY + clock, zone)[0])


def _counted(cells: Cells, scale: Scale, into: Moments) -> None:
    found = numbers.read(cells)
    rows = np.flatnonzero((found.floats >= scale.low) & (found.floats < scale.high))
    if scale.unit:
        total = _scaled(cells[rows], scale.unit, scale.origin)
        into.days[:, rows], into.clock[rows] = np.divmod(total, DAY)
        into.offset[rows] = 0 if scale.universal else NONE
    else:
        digits = found.floats[rows].astype(np.int64) * 10 ** (14 - len(str(int(scale.low))))
        year, month, day, *clock = (
            digits // 100**i % (100, 10_000)[i == 5] for i in range(5, -1, -1)
        )
        into.days[:, rows] = moments.day_numbers(year, month, day)
        into.clock[rows] = moments.time_of_day(*clock)


def _scaled(cells: Cells, unit: int, origin: int = 0) -> Ints:
    """Numbers of this unit, in nanoseconds."""
    found = numbers.read(cells)
    usable = np.abs(found.floats - origin) < 0.6 * LATEST / unit
    places = found.places.astype(np.int64)
    divisor = 10 ** np.clip(places, 0, 18)
    whole, rest = np.divmod(found.digits, divisor)
    floats = np.where(usable, found.floats, 0)
    inexact = (places < 0) | (places > 18)
    whole = np.where(inexact, np.floor(floats).astype(np.int64), whole)
    fraction = np.where(inexact, floats - np.floor(floats), rest / divisor) * unit
    # A day has no exact decimals: 0.04167 is one o'clock.
    grain = np.where((places >= 0) & (places < 9), SECOND, 10**6) if unit == DAY else 1
    total = (whole - origin) * unit + np.round(fraction / grain).astype(np.int64) * grain
    return np.where(usable, total, NONE)
