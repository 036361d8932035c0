"""The shifts of a plant file."""

import itertools
import re
import unicodedata
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from lineshaft._errors import shorten
from lineshaft._sections import ProblemError, Section

MAX_SHIFTS = 100
#: What a query's `every` calls all shifts together.
ALL = ("shift", "shifts")
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_DAY = 24 * 60
_DASH = re.compile(r"\s*[-–]\s*")
_SHORT = re.compile(r"([\d:.]+) ?[-–] ?([\d:.]+)(?:,? (.+))?")
_NAME = re.compile(r"\w[\w .-]{0,49}")
_LIKE_A_LENGTH = re.compile(r"([\d.]+ ?(ns|us|ms|s|min|mo|m|h|d|w|q|y) ?)+")


def _minutes(given: Any) -> int:
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(:00)?", str(given).strip())
    if not match or (minutes := int(match[1]) * 60 + int(match[2])) > _DAY:
        raise ValueError(f'{shorten(given)} is no time of day. Write it like "06:00" or "22:30".')
    return minutes


def _start(given: Any) -> int:
    if (minutes := _minutes(given)) == _DAY:
        raise ValueError('a shift that starts at midnight starts at "00:00" of its day.')
    return minutes


def _day(name: str) -> int:
    for number, day in enumerate(DAYS):
        if len(name) >= 2 and day.startswith(name.lower()):
            return number
    raise ValueError(
        f"{shorten(name)} is no day. Use mon, tue, wed, thu, fri, sat and sun, "
        'or a range such as "mon-fri".'
    )


def _days(given: Any) -> frozenset[int]:
    found: set[int] = set()
    for item in given if isinstance(given, list) else [given]:
        for part in str(item).split(","):
            ends = [_day(name) for name in _DASH.split(part.strip(), maxsplit=1)]
            found.update((ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1))
    if not found:
        raise ValueError('a shift needs a day. For all days, leave "days" out.')
    return frozenset(found)


class Shift(Section):
    #: Minutes after midnight.
    start: Annotated[int, PlainValidator(_start)] = Field(alias="from")
    end: Annotated[int, PlainValidator(_minutes)] = Field(alias="to")
    #: The days on which it starts. Monday is 0.
    days: Annotated[frozenset[int], PlainValidator(_days)] = frozenset(range(7))
    #: It is asked for only by its name, and so may overlap others.
    separate: bool = False

    @property
    def length(self) -> int:
        """Minutes on the clock. One that ends when it starts takes the whole day."""
        return (self.end - self.start) % _DAY or _DAY


def _spelled_out(given: Any) -> Any:
    if isinstance(given, dict | Shift):
        return given
    if not isinstance(given, str) or not (match := _SHORT.fullmatch(" ".join(given.split()))):
        raise ValueError(
            'write a shift like "22:00-06:00", or {from: "22:00", to: "06:00", days: [mon-fri]}.'
        )
    return {"from": match[1], "to": match[2], "days": match[3]}


def folded(name: str) -> str:
    """A query finds a shift by its name in any letter case."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def _check_names(shifts: dict[str, Shift]) -> dict[str, Shift]:
    if len(shifts) > MAX_SHIFTS:
        raise ValueError(f"a plant has at most {MAX_SHIFTS} shifts.")
    seen: dict[str, str] = {}
    for name in shifts:
        if not _NAME.fullmatch(key := folded(name)):
            problem = "is no name for a shift. Use up to 50 letters, digits, spaces and _ - ."
        elif key in ALL or _LIKE_A_LENGTH.fullmatch(key):
            problem = "already means something else in a query. Give the shift another name."
        elif seen.setdefault(key, name) != name:
            problem = f'differs from "{seen[key]}" only in letter case. Give it another name.'
        else:
            continue
        raise ProblemError(f"{shorten(name)} {problem}", name)
    return shifts


def _check_overlaps(shifts: dict[str, Shift]) -> dict[str, Shift]:
    week = sorted(
        (day * _DAY + shift.start, name)
        for name, shift in shifts.items()
        if not shift.separate
        for day in shift.days
    )
    week += [(start + 7 * _DAY, name) for start, name in week[:1]]
    for (start, name), (next_start, next_name) in itertools.pairwise(week):
        if next_start < start + shifts[name].length:
            day, minutes = divmod(next_start, _DAY)
            raise ProblemError(
                f'"{next_name}" starts on {DAYS[day % 7].title()} at {minutes // 60:02}:'
                f'{minutes % 60:02}, while "{name}" still runs, so that time would count twice. '
                'Change the times, or give one of them "separate: true" and ask for it by name.',
                max(name, next_name, key=list(shifts).index),
            )
    return shifts


Shifts = Annotated[
    dict[str, Annotated[Shift, BeforeValidator(_spelled_out)]],
    AfterValidator(_check_names),
    AfterValidator(_check_overlaps),
]
