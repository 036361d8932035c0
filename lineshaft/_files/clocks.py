"""Finding the columns that hold the time, and what the titles say about it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from lineshaft._errors import FileError, InvalidError, shorten
from lineshaft._files import moments, numbers, stamps, words
from lineshaft._files.cells import Cells
from lineshaft._files.header import Column, Header
from lineshaft._files.moments import NONE, WRONG, Moments
from lineshaft._files.options import Options, Order
from lineshaft._files.stamps import EXCEL, SCALES, Scale, Stamp
from lineshaft._times import DAY, HOUR, MINUTE, SECOND

_PATTERNS = {
    Order.DAY_FIRST: r"(?<![ymj][-/.])\b(dd?|tt|jj)[-/. ]mm?[-/. ](yy|jj|aa)",
    Order.MONTH_FIRST: r"(?<![yj][-/.])\bmm?[-/. ](dd?|tt)[-/. ](yy|jj)",
    Order.YEAR_FIRST: r"\b(yy|jj)[-/. ]mm[-/. ](dd|tt)",
}
_UNITS = {"ns": 1, "us": 1000, "μs": 1000, "ms": 10**6, "millis": 10**6, "milliseconds": 10**6}
_UNITS |= {"min": MINUTE, "minutes": MINUTE, "h": HOUR, "hours": HOUR, "d": DAY, "days": DAY}
_ZONE_COLUMN = re.compile("(utc)?offset|tz|zone|(start)?(timezone|zeitzone|fuseau).*")
_NOT_THE_START = re.compile(r"end|stop|finish|export|creat|print|generat|calib|sav|^to\b|^bis\b")


class NoTimeError(FileError):
    """The file would do, if its rows needed no times."""


def find(header: Header, columns: Sequence[Column], options: Options) -> list[Stamp]:
    """All that may be a row's time, from left to right."""
    chosen = [column for word in options.time_columns for column in header.need(word)]
    free = {column.index: column for column in chosen or columns}
    found = [*_in_parts(free), *_dated(free, bool(chosen))]
    if not found:
        found = [_undated(header, list(free.values()), bool(chosen), options)]
        if "date" not in found[0].parts:  # each signal may have such a column
            ((role, first),) = found[0].parts.items()
            same = [c for c in free.values() if _is_twin(c, free[first])]
            found += [replace(found[0], parts={role: column.index}) for column in same]
    for stamp in found:
        _complete(stamp, free, header)
        labels = [label for i in stamp.parts.values() for label in header.columns[i].labels]
        # Beside the name of a zone, an offset is only that of the day of the export.
        named = _zone_in(" ".join(labels))
        said = (moments.offset_in(label, options.zone) for label in labels if not named)
        stamp.offset = next((offset for offset in said if offset is not None), None)
        stamp.zone = named or options.zone
        for text in labels, [cell for row in header.titles for cell in row]:
            stated = [o for o, p in _PATTERNS.items() if re.search(p, "\n".join(text), re.I)]
            if len(stated) == 1 and not stamp.orders:
                stamp.orders = {stated[0]: "as the header says"}
    return sorted(found, key=lambda stamp: stamp.column)


def rank(stamp: Stamp, header: Header) -> tuple[object, ...]:
    """Of several times in a row, the row's own ranks highest."""
    column, times = header.columns[stamp.column], stamps.Reader(stamp).read(header.sample)
    local = times.local.max(axis=0)[times.timed]
    return (
        2 * len(local) > len(times.timed),
        column.is_named_as_time or "year" in stamp.parts,
        bool((local % DAY).any()),
        len(np.unique(local)) > 1,
        bool((times.offset != NONE).any()),
        bool((times.local[0] == times.local[1]).all()),
    )


def repeats(column: Column, stamp: Stamp, header: Header) -> bool:
    """Whether a column is the time again, as a number. If so, it may show which part is the day."""
    if not words.mentions_time(column.name) or not len(column.numbers):
        return False
    times, counted = stamps.Reader(stamp).read(header.sample), numbers.read(column.cells).floats
    rows = times.timed & (counted > 0)
    readings = [(counted[rows] / 1000**power - EXCEL.origin) * DAY for power in range(3)]
    readings += [counted[rows] * 1000**power for power in range(4)]
    agreeing = [
        order
        for order in Order
        if rows.any()
        and any((np.abs(each - times.local[order, rows]) < 15 * HOUR).all() for each in readings)
    ]
    if len(agreeing) == 1:
        stamp.orders = {agreeing[0]: f'as "{column.title}" confirms'}
    return bool(agreeing)


def stated_zone(header: Header) -> tzinfo | None:
    """From a title such as `Time zone: Europe/Berlin` or `Time zone, UTC+0100`."""
    for cells in header.titles:
        if match := re.search(r"(?i:time ?zone|zeitzone)[\s:=]+(\S+)\s*(.*)", " ".join(cells)):
            if zone := _zone_in(match[1]):
                return zone
            # A place after the offset, as Windows names its zones, may have daylight saving.
            said = match[1] + match[2]
            offset = moments.offset_in(said, UTC)
            if offset is not None and re.fullmatch(r"(UTC|GMT)?([-+][\d:]+)?\W*", said):
                return timezone(timedelta(seconds=offset // SECOND))
    return None


def _zone_in(text: str) -> tzinfo | None:
    names = re.findall(r"\b(?:A[a-z]{3,9}|Europe|Pacific|Indian|Etc|US)/[\w/+-]+", text)
    return next((ZoneInfo(name) for name in names if name in available_timezones()), None)


def _quoted(header: Header, column: Column) -> str:
    return f'{header.sample.place(0)}: {shorten(column.cells.text(0))} in "{column.title}"'


def _in_parts(free: dict[int, Column]) -> Iterator[Stamp]:
    roles = {
        role: column.index
        for role in ("year", "month", "day")
        for column in reversed(free.values())
        if column.key in words.PARTS[role] and len(column.numbers)
    }
    if len(roles) == 3 and not any(each.mostly(each.moments.dated) for each in free.values()):
        for index in roles.values():
            del free[index]
        yield Stamp(roles)


def _dated(free: dict[int, Column], chosen: bool) -> list[Stamp]:
    found = []
    for column in free.values():
        if column.mostly(column.moments.dated):
            found.append(Stamp({"date": column.index}))
        elif scale := _scale(column):
            sure = chosen or column.is_named_as_time
            if sure or (scale.universal and words.mentions_time(column.name)):
                found.append(Stamp({"date": column.index}, scale))
    return found


def _scale(column: Column) -> Scale | None:
    found = numbers.read(column.cells)
    # A spreadsheet cuts long numbers down to 1.74E+12.
    if not len(values := column.numbers) or (found.places.max() < 0 <= found.digits.max() < 10**7):
        return None
    in_units = {*words.tokens(" ".join(column.labels))} & {"s", "sec", "seconds", "ms", "elapsed"}
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    fitting = (each for each in SCALES if each.low <= low and high < each.high)
    return next((each for each in fitting if each is not EXCEL or not in_units), None)


def _undated(header: Header, columns: list[Column], chosen: bool, options: Options) -> Stamp:
    named = [each for each in columns if chosen or each.is_named_as_time]
    for column in [*named, *columns[:1]]:
        if column.mostly(column.moments.found):
            text, start = _start(header, column, options)
            return Stamp({"clock": column.index}, start=start, start_text=text)
    for column in columns[:2]:
        steps = np.diff(column.numbers)
        scale = _scale(column) if (steps >= 0).all() or (steps <= 0).all() else None
        if scale and not named and (scale is not EXCEL or (column.numbers % 1).any()):
            return Stamp({"date": column.index}, scale)
    for column in named:
        if len(column.numbers):
            said = words.tokens(" ".join(column.labels))
            unit = next((_UNITS[word] for word in said if word in _UNITS), SECOND)
            if column.numbers.max() * unit > 3650 * DAY:
                break
            text, start = _start(header, column, options)
            start = stamps.fixed(start, options.zone, options.order)
            return Stamp({"elapsed": column.index}, start=start, start_text=text, unit=unit)
    for column in named[:1]:
        raise NoTimeError(
            f"{_quoted(header, column)} is "
            'no time that is known. Write times like "2026-03-09 10:14:33".'
        )
    raise NoTimeError(f"{header.source}: has no time column. Name it with --time-column.")


def _is_twin(column: Column, first: Column) -> bool:
    return column is not first and first.is_named_as_time and column.labels == first.labels


def _start(header: Header, column: Column, options: Options) -> tuple[str, Moments]:
    if options.start or options.relative:
        start = moments.read(Cells.of([options.start or "2000-01-01"]), options.zone)
        if start.days.max() <= WRONG:
            raise InvalidError(
                f'--start {shorten(options.start)} is no time like "2026-03-09 10:14".'
            )
        return options.start or "", start
    dates, clocks = [], []
    for cells in header.titles:
        label, _, rest = " ".join(cells[:1]).partition(": ")
        if _NOT_THE_START.search(folded := words.fold(label)) and not folded.startswith("start"):
            continue
        if words.mentions_time(label) or re.search("start|begin|trigger", folded):
            texts = [text for text in (rest, *cells[1:4]) if text]
            found = moments.read(Cells.of(texts), options.zone)
            dates += [texts[i] for i in np.flatnonzero(found.dated)[:1]]
            clocks += [texts[i] for i in np.flatnonzero(found.found & ~found.dated)[:1]]
    for text in [f"{date} {clock}" for date in dates[-1:] for clock in clocks[-1:]] + dates[-1:]:
        start = moments.read(Cells.of([text]), options.zone)
        if start.dated[0] and (start.clock[0] != NONE or not len(column.numbers)):
            return text, start
    raise NoTimeError(
        f"{_quoted(header, column)} has no "
        'date, and no title says when the file starts. Say it with --start "2026-03-09 10:14".'
    )


def _complete(stamp: Stamp, free: dict[int, Column], header: Header) -> None:
    """Takes the columns that add to a date."""

    def take(role: str, column: Column) -> None:
        stamp.parts[role] = free.pop(column.index).index

    def beside() -> list[Column]:
        edges = max(stamp.parts.values()) + 1, min(stamp.parts.values()) - 1
        return [free[index] for index in edges if index in free]

    free.pop(stamp.column, None)
    local = stamps.Reader(stamp).read(header.sample).local.max(axis=0)
    daily = not stamp.start and not (local[local > WRONG] % DAY).any()
    named = [each for each in free.values() if each.is_named_as_time]
    # Beside dates that do not repeat, "Downtime" is a signal.
    needed = len(np.unique(local)) < len(local)
    near = [
        c for c in beside() if needed or not c.name or c in named or words.names_a_start(c.name)
    ]
    for column in near + named if daily else ():
        clocks = moments.read(column.cells, stamp.zone, clocks=column.is_named_as_time)
        counted = column.is_named_as_time and len(column.numbers) and not _scale(column)
        if column.mostly((clocks.clock != NONE) & (~clocks.dated | (clocks.days.max(0) < -25_000))):
            take("clock", column)
        elif counted and column.key not in words.PARTS["hour"] and len(column.name) > 2:
            if column.numbers.max() > 1 and column.cells.lengths.max() not in (5, 6):
                raise FileError(
                    f"{_quoted(header, column)} is no time of day. Write it like 10:14, or leave "
                    "the column out with --ignore."
                )
            take("fraction" if column.numbers.max() <= 1 else "digits", column)
        elif column.is_named_as_time and _is_unread(column):
            raise FileError(
                f"{_quoted(header, column)} is no time of day. Write it like 10:14, or leave "
                "the column out with --ignore."
            )
        else:
            continue
        daily = False
        break
    for role in ("hour", "minute", "second", "millisecond", "microsecond")[0 if daily else 2 :]:
        for column in beside()[:1]:
            # Where the time has its seconds already, a column of seconds adds nothing to it.
            open_ = not (local[local > WRONG] % stamps.WITHIN[role]).any()
            if open_ and len(column.numbers) and _is_part(column, role):
                take(role, column)
    for column in beside()[:1]:
        if column.texts and {*map(words.key, column.texts)} <= {"am", "pm"}:
            take("half", column)
    for column in list(free.values()):
        if "offset" not in stamp.parts and _ZONE_COLUMN.fullmatch(column.key) and column.texts:
            spelt = all(re.search("[:a-zA-Z]|[-+]0", text) for text in column.texts)
            if spelt and None not in (moments.offset_in(t, stamp.zone) for t in column.texts):
                take("offset", column)


def _is_unread(column: Column) -> bool:
    known = len(column.numbers) or column.mostly(column.moments.found)
    return not known and any(re.search(r"\d:\d", text) for text in column.texts)


def _is_part(column: Column, role: str) -> bool:
    """By its name or its unit. A count of many seconds is a signal."""
    named = column.key in words.PARTS[role]
    named |= not column.name and not words.PARTS[role].isdisjoint(map(words.key, column.labels))
    most = stamps.WITHIN[role] / stamps.LENGTHS[role]
    return named and 0 <= column.numbers.min() <= column.numbers.max() <= most
