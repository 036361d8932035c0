"""Times and durations as people write them. Inside, both are nanoseconds."""

import re
import time
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from lineshaft._errors import InvalidError, shorten, suggest

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
#: Times lie within the years 1700 to 2254, which leaves room to add a duration in 64 bits.
EARLIEST, LATEST = -85 * 10**17, 9 * 10**18
MAX_DURATION = 5 * 366 * DAY
#: A sample further in the future than this has a wrong clock or a wrong zone.
FAR_AHEAD = 30 * MINUTE

#: Text such as "1h30m", a timedelta, or a number of seconds.
Duration = str | float | timedelta
#: ISO 8601 text, "-2h", "now", "today", "yesterday", a datetime, a datetime64, or nanoseconds.
Instant = Any

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"ns": 1, "us": 1000, "ms": 10**6, "s": SECOND, "m": MINUTE, "min": MINUTE}
_UNITS |= {"h": HOUR, "d": DAY, "w": 7 * DAY}
_PART = re.compile(r"(\d{1,20}(?:\.\d{1,20})?) ?(ns|us|ms|min|s|m|h|d|w) ?")
#: How a period is written, its unit, and what makes a date of it.
_PERIODS = {
    r"\d{4}": ("year", "-01-01"),
    r"\d{4}-\d\d": ("month", "-01"),
    r"\d{4}-w\d\d": ("week", "-1"),
    r"\d{4}-\d\d-\d\d": ("day", ""),
}


def monotonic() -> int:
    """A clock that nobody sets. On Linux it also runs while the machine is suspended."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME)
    return time.monotonic_ns()


def duration(value: Duration) -> int:
    given: Any = value
    if isinstance(value, timedelta):
        length = value // timedelta(microseconds=1) * 1000
    elif type(value).__name__ == "timedelta64":
        length = int(given.astype("m8[ns]").astype("int64"))
    elif (
        isinstance(value, int | float | Real)
        and not isinstance(value, bool)
        and -1e18 < value < 1e18
    ):
        length = round(float(value) * SECOND)
    elif isinstance(value, str) and value.strip() and not _PART.sub("", value.strip()):
        length = int(sum(Decimal(count) * _UNITS[unit] for count, unit in _PART.findall(value)))
    else:
        raise InvalidError(
            f"{shorten(value)} is no duration. Give a number with its unit, "
            'such as "500ms", "5s", "10m", "1h30m" or "7d".'
        )
    if not 0 <= length <= MAX_DURATION:
        raise InvalidError(f"the duration {shorten(value)} is not between 0 and five years.")
    return length


def describe(length: int) -> str:
    """A duration for a message."""
    for unit in ("d", "h", "m"):
        if length and length % _UNITS[unit] == 0:
            return f"{length // _UNITS[unit]}{unit}"
    return f"{round(length / SECOND, 3):g}s"


def zone(given: str | tzinfo) -> tzinfo:
    name = str(given)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, available_timezones(), 'Use an IANA name such as "Europe/Berlin".')
        raise InvalidError(f"unknown time zone {shorten(name)}. {hint}") from None


def instant(value: Instant, local: tzinfo | None, now: int | None = None) -> int:
    """The time meant. One without an offset is in the zone `local`, or refused if that is None."""
    if isinstance(value, str):
        moment = _parse(value.strip(), local, time.time_ns() if now is None else now)
    elif isinstance(value, datetime):
        moment = from_datetime(value, local) + getattr(value, "nanosecond", 0)
    elif isinstance(value, date):
        moment = midnight(value, local or UTC)
    elif type(value).__name__ == "datetime64":
        moment = _parse(str(value), UTC, 0)
    elif isinstance(value, Integral) and not isinstance(value, bool):
        moment = int(value)
    elif isinstance(value, float) and abs(value) < LATEST / SECOND:
        moment = round(value * 1e6) * 1000
    else:
        raise InvalidError(
            f"{shorten(value)} is no time. Give a datetime, ISO 8601 text, "
            "nanoseconds as an integer, or seconds as a float."
        )
    if not EARLIEST <= moment <= LATEST:
        raise InvalidError(f"the time {shorten(value)} is not between the years 1701 and 2254.")
    return moment


def midnight(day: date, local: tzinfo) -> int:
    """The start of a day, also where the clocks change at midnight."""
    return from_datetime(datetime(day.year, day.month, day.day, tzinfo=local))


def period(text: str, local: tzinfo, now: int) -> tuple[int, int] | None:
    """The start and the end of a day, week, month, quarter or year, if the text names one."""
    word = re.sub("[ _]", "-", text.strip().lower())
    word = {"today": "this-day", "yesterday": "last-day"}.get(word, word)
    try:
        if quarter := re.fullmatch(r"(\d{4})-q([1-4])", word):
            unit, day = "quarter", date(int(quarter[1]), 3 * int(quarter[2]), 1)
        elif relative := re.fullmatch("(this|last)-(day|week|month|quarter|year)", word):
            unit, day = relative[2], to_datetime(now, local).date()
            if relative[1] == "last":
                day = _days_of(unit, day)[0] - timedelta(days=1)
        else:
            unit, rest = next(found for form, found in _PERIODS.items() if re.fullmatch(form, word))
            day = date.fromisoformat(word.upper() + rest)
        first, following = _days_of(unit, day)
    except (StopIteration, ValueError, OverflowError):
        return None
    start, end = midnight(first, local), midnight(following, local)
    return (start, end) if start >= EARLIEST and end <= LATEST else None


def _days_of(unit: str, day: date) -> tuple[date, date]:
    """The first day of the period around a day, and of the next. Weeks start on Monday."""
    if months := {"month": 1, "quarter": 3, "year": 12}.get(unit):
        since = (day.year * 12 + day.month - 1) // months * months
        first, following = (date(n // 12, n % 12 + 1, 1) for n in (since, since + months))
        return first, following
    first = day - timedelta(days=day.weekday() if unit == "week" else 0)
    return first, first + timedelta(days=7 if unit == "week" else 1)


def to_datetime(moment: int, local: tzinfo = UTC) -> datetime:
    return (_EPOCH + timedelta(microseconds=moment // 1000)).astimezone(local)


def iso(moment: int, local: tzinfo = UTC) -> str:
    """ISO 8601 with the offset, and with as many groups of three decimals as it takes."""
    text = to_datetime(moment, local).isoformat(timespec="seconds")
    fraction = f".{moment % SECOND:09d}"
    while fraction.endswith("000"):
        fraction = fraction[:-3]
    return text[:19] + fraction.rstrip(".") + text[19:]


def _parse(text: str, local: tzinfo | None, now: int) -> int:
    word = text.lower()
    if word == "now":
        return now
    if word in ("today", "yesterday"):
        today = to_datetime(now, local or UTC).date()
        return midnight(today - timedelta(days=word == "yesterday"), local or UTC)
    if text[:1] in ("-", "+"):
        return now + duration(text[1:]) * (-1 if text[0] == "-" else 1)
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise InvalidError(
            f"{shorten(text)} is no time. Write it like "
            '"2026-03-09T10:14:33+01:00", "2026-03-09", "-2h", "today" or "yesterday".'
        ) from None
    if len(text) <= len("2026-03-09") and local:
        return midnight(parsed.date(), local)
    finer = re.search(r"[.,]\d{6}(\d{1,3})", text)
    return from_datetime(parsed, local) + (int(finer[1].ljust(3, "0")) if finer else 0)


def from_datetime(moment: datetime, local: tzinfo | None = None) -> int:
    if moment.tzinfo is None:
        if local is None:
            raise InvalidError(f"the time {moment} has no zone. Give it one, such as UTC.")
        moment = moment.replace(tzinfo=local)
        if moment.utcoffset() != moment.replace(fold=1 - moment.fold).utcoffset():
            raise InvalidError(
                f"the clocks in {local} change around {moment:%Y-%m-%d %H:%M}, so that time "
                f'comes twice or never. Add its offset, as in "{moment.isoformat()}".'
            )
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000
