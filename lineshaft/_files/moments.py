"""Dates and times of day as people write them, read a column at a time."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any, Self

import numpy as np

from lineshaft._files import words
from lineshaft._files.cells import Cells, Ints, Mask, Shape
from lineshaft._files.options import Order
from lineshaft._times import DAY, HOUR, MINUTE, SECOND

#: The cell has no such part, or one that cannot be, such as 31 February.
NONE, WRONG = -(2**62), -(2**62) + 1

_FIRST_YEAR, _LAST_YEAR = 1701, 2254
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]")
    .astype("M8[D]")
    .astype(np.int64)
)
_CLOCKS = (
    re.compile(
        r"(?<!0)(00?)(?::|[h时時시] ?)(00?)(?:(?::|[分분] ?)(00?)(?:[.,:](0+))?)?[秒초分분]?(?!0)"
    ),
    re.compile(r"(?:(?<=^0{8})|(?<=^0{8}[t _-]))(00)(00)(?:(00)(?:[.,]?(0+))?)?(?![0.])"),
    re.compile(r"(?<=[0,][t _-])(00?)[.-](00)(?:[.-](00)(?:[.,](0+))?)?(?= ?[a-z+]|$)"),
    re.compile(r"(?<= )(00?)(?= ?[ap]m)(x)?(x)?(x)?"),
)
_DOTTED_CLOCK = re.compile(r"^(00?)\.(00)(?:\.(00)(?:[.,](0+))?)?(?!0)")
_HALF = re.compile(
    r"(?<![a-z])(?:((?:a\.? ?m|vorm|dop|fm|π\.?μ)\b\.?|(?<=  )a$|午前|上午|오전)"
    r"|(?:p\.? ?m|nachm|odp|em|μ\.?μ)\b\.?|(?<=  )p$|午後|下午|오후)"
)
#: The end of an interval. A dash without spaces may also start an offset.
_UNTIL = re.compile(
    r"(?P<half> ?[ap]m)?(?P<end>(?: - | ?[~〜] ?| to | bis |(?P<tight>-))"
    r"(?:0+[-./]00?[-./]0+[ t])?00?:00(?::00)?(?(half) ?[ap]m))(?: \(?[a-z]{3,4}\)?)?$"
)
_OFFSET = re.compile(
    r" *(?:utc|gmt)? ?([-+])(00?)(?::?(00))?(?::(00))?(?: [a-z]{3,5}| ?\(.*\)| ?\[.*\])? *$"
)
_ZONE_NAME = re.compile(r" *\(?\b(z|utc|gmt|[a-z]{1,3}t|mes?z|msk)\)? *$|z$")
#: In hours. Others, such as CST and IST, mean several zones.
_ZONES = {"z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1}
_ZONES |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

Span = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Moments:
    #: (orders, cells): the days since 1970, for each order of day, month and year.
    days: Ints
    #: Nanoseconds since midnight.
    clock: Ints
    #: Nanoseconds ahead of UTC.
    offset: Ints

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.full((len(Order), count), NONE), np.full(count, NONE), np.full(count, NONE))

    @property
    def dated(self) -> Mask:
        return np.asarray(self.days[0] != NONE)

    @property
    def found(self) -> Mask:
        return np.asarray(self.dated | (self.clock != NONE))


@dataclass(frozen=True, slots=True)
class _Form:
    #: For each order the year, the month and the day, or None where it cannot be meant.
    dates: tuple[tuple[Span, Span | int, Span] | None, ...]
    clock: re.Match[str] | None
    afternoon: bool | None
    offset: re.Match[str] | str | None


def read(cells: Cells, zone: tzinfo, clocks: bool = False) -> Moments:
    """With `clocks`, 10.30.00 is a time of day."""
    found = Moments.none(len(cells))
    for shape in cells.shapes():
        if not (form := _form(shape.text, clocks)):
            continue
        days = {date: _days(shape, *date) if date else WRONG for date in set(form.dates)}
        for order, date in enumerate(form.dates):
            found.days[order, shape.rows] = days[date]
        if form.clock:
            found.clock[shape.rows] = _clock(shape, form.clock, form.afternoon)
        if isinstance(form.offset, str):
            found.offset[shape.rows] = _named_offset(form.offset, zone)
        elif form.offset:
            hours, minutes, seconds = (shape.number(form.offset.span(i)) for i in (2, 3, 4))
            size = hours * HOUR + minutes * MINUTE + seconds * SECOND
            signed = -size if form.offset[1] == "-" else size
            known = (hours < 16) & (minutes < 60)
            if form.offset[1] == "-":  # any other is the end of an interval
                known &= (hours < 13) & ((minutes == 0) | (hours > 1) | (seconds > 0))
            found.offset[shape.rows] = np.where(known, signed, WRONG)
    return found


def offset_in(text: str, zone: tzinfo) -> int | None:
    """Of a text such as `Date Time, GMT+01:00`, `Time (UTC)` or `-05:00`."""
    pattern = r"(?:(?:utc|gmt) ?|^|\()([-+])(\d\d?)(?::?(\d\d))?(?::(\d\d))?(?![\d.])"
    if match := re.search(pattern, text.replace("\u2212", "-"), re.IGNORECASE):
        hours, minutes, seconds = (int(part or 0) for part in match.groups()[1:])
        size = hours * HOUR + minutes * MINUTE + seconds * SECOND
        return (-size if match[1] == "-" else size) if hours < 16 and minutes < 60 else None
    universal = {"utc", "gmt", "z"} & {*words.tokens(text)}
    return 0 if universal else _named_offset(text.lower(), zone) if text.lower() in _ZONES else None


def unknown_zone(text: str, zone: tzinfo) -> str:
    """The abbreviation after a time, if it does not tell the offset."""
    named = _ZONE_NAME.search(text.lower())
    return named[1].upper() if named and named[1] and _named_offset(named[1], zone) == WRONG else ""


def day_numbers(year: Any, month: Any, day: Any) -> Ints:
    """Days since 1970. A year of two digits lies between 1970 and 2069."""
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    index = ((year - _FIRST_YEAR) * 12 + month - 1) * valid
    days = _MONTH_STARTS[index] + day - 1
    return np.where(valid & (days < _MONTH_STARTS[index + 1]), days, WRONG)


def time_of_day(hour: Any, minute: Any, second: Any, rest: Any = 0) -> Ints:
    """24:00 ends a day, and a leap second runs into the next minute."""
    clock = hour * HOUR + minute * MINUTE + second * SECOND + rest
    return np.where((minute < 60) & (second <= 60) & (clock <= DAY) & (hour <= 24), clock, WRONG)


@lru_cache(4096)
def _form(shape: str, clocks: bool) -> _Form | None:
    text = "".join(c if len(c.lower()) > 1 else c.lower() for c in shape)
    # Digits alone are a number, but no count of time has 17 of them.
    if "00" not in text or (not text.strip("0.,") and text.count(".") < 2 and text != "0" * 17):
        return None
    for pattern in (_DOTTED_CLOCK,) * clocks + _CLOCKS:
        if (clock := pattern.search(text)) and (form := _around(text, clock)):
            return form
    dates = _dates(text)
    return _Form(dates, None, None, None) if dates else None


def _around(text: str, clock: re.Match[str]) -> _Form | None:
    def without(part: re.Match[str]) -> str:
        return text[: part.start()] + " " * len(part[0]) + text[part.end() :]

    until = _UNTIL.match(text, clock.end())
    if until and not (until["tight"] and (clock[3] or text.startswith("0000-"))):
        text = text[: until.start("end")] + " " * len(until["end"]) + text[until.end("end") :]
    text = without(clock)
    if half := _HALF.search(text):
        text = without(half)
    offset: re.Match[str] | str | None = None
    if numeric := _OFFSET.match(text, clock.end()):
        text, offset = without(numeric), numeric
    elif named := re.compile(r"\b(?:utc|gmt|ces?t|[ecmp][sd]t)(?= 0000$)").search(text):
        text, offset = without(named), named[0]
    elif (named := _ZONE_NAME.search(text, clock.end())) and not words.month(named[0].strip()):
        text, offset = without(named), named[1] or "z"
    dates = _dates(text)
    if dates or text.strip(" '") in ("", "uhr"):
        return _Form(dates, clock, half and not half[1], offset)
    return None


def _dates(text: str) -> tuple[tuple[Span, Span | int, Span] | None, ...]:
    if re.search(r"[^\w\s,./:#@'()\[\]-]|^(#|//)", text):
        return ()
    spans = [match.span() for match in re.finditer("0+", text)]
    sizes = [end - start for start, end in spans]
    names = re.findall(r"[^\W\d_]+", text)
    months = [name for name in names if words.month(name)][-1:] if len(spans) == 2 else []
    if not all(name in months or words.adorns_a_date(name) for name in names):
        return ()
    if months and min(sizes) <= 2 and sizes[0] != 3 and (sizes[0] == 4 or sizes[1] in (2, 4)):
        year, day = spans if sizes[0] == 4 else spans[::-1]
        return ((year, words.month(months[0]), day),) * len(Order)
    if sizes == [8] and text[spans[0][1] :]:  # alone, it is a number
        start = spans[0][0]
        return (((start, start + 4), (start + 4, start + 6), (start + 6, start + 8)),) * len(Order)
    if len(spans) != 3 or sizes[1] > 2:
        return ()
    a, b, c = spans
    if sizes[2] <= 2 and (sizes[0] == 4 or "年" in text or "년" in text):
        return ((a, b, c),) * len(Order)
    if sizes[0] > 2 or sizes[2] not in (2, 4) or text[a[1] : b[0]] not in text[b[1] : c[0]]:
        return ()
    return (c, b, a), (c, a, b), (a, b, c) if sizes[0] == sizes[2] == 2 else None


def _days(shape: Shape, year: Span, month: Span | int, day: Span) -> Ints:
    months = month if isinstance(month, int) else shape.number(month)
    years = shape.number(year)
    years[(years < 100) & (year[1] - year[0] > 2)] = _LAST_YEAR + 1  # 0001 is not 2001
    return day_numbers(years, months, shape.number(day))


def _clock(shape: Shape, clock: re.Match[str], afternoon: bool | None) -> Ints:
    hour, minute, second = (shape.number(clock.span(part)) for part in (1, 2, 3))
    start, end = clock.span(4)
    places = min(end - start, 9)
    rest = shape.number((start, start + places))
    # After a colon comes a count of milliseconds.
    rest *= 10 ** (9 - (max(places, 3) if shape.text[start - 1] == ":" else places))
    if afternoon is not None:
        hour = np.where(hour <= 12, hour % 12 + 12 * afternoon, hour if afternoon else 99)
    return time_of_day(hour, minute, second, rest)


def _named_offset(name: str, zone: tzinfo) -> int:
    for month in (1, 7):
        moment = datetime(2025, month, 1, tzinfo=zone)
        if (moment.tzname() or "").lower() == name and (offset := moment.utcoffset()) is not None:
            return int(offset.total_seconds()) * SECOND
    return _ZONES[name] * HOUR if name in _ZONES else WRONG
