"""Cron expressions, and the moments that they mean in a zone."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, Self

from cronsim import CronSim, CronSimError

from lineshaft import _times
from lineshaft._errors import shorten, suggest

MAX_LENGTH = 400
_NAMED = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
#: By the library's name for it: how many values a field has, and which.
_FIELDS = {
    "second": (60, "0 to 59"),
    "minute": (60, "0 to 59"),
    "hour": (24, "0 to 23"),
    "day-of-month": (31, "1 to 31 or L, and a day that one of its months has"),
    "month": (12, "1 to 12 or JAN to DEC"),
    "day-of-week": (7, "0 to 7 or SUN to SAT"),
}
_FORM = 'Write minute, hour, day, month and weekday, as in "30 2 * * MON-FRI".'


@dataclass(frozen=True)
class Cron:
    text: str
    #: All six, the seconds first.
    fields: str
    #: It keeps its pace when the clocks change. Any other names times of day, each due once.
    paced: bool

    @classmethod
    def parse(cls, given: Any) -> Self:
        if not isinstance(given, str) or len(given) > MAX_LENGTH:
            raise ValueError(f"a schedule is text of up to {MAX_LENGTH} characters. {_FORM}")
        text = " ".join(given.split())
        if text.startswith("@") and text.lower() not in _NAMED:
            raise ValueError(f"unknown schedule {shorten(text)}. {suggest(text, _NAMED, _FORM)}")
        fields = _NAMED.get(text.lower(), text).upper().split()
        if len(fields) not in (5, 6):
            raise ValueError(f"the schedule {shorten(text)} does not have five fields. {_FORM}")
        fields = ["0", *fields][-6:]
        try:
            times = CronSim(" ".join(fields), datetime(2000, 1, 1, tzinfo=UTC))
        except CronSimError as error:
            name = str(error).removeprefix("Bad ")
            raise ValueError(
                f"the {name} in the schedule {shorten(text)} is wrong. "
                f"It takes {_FIELDS[name][1]}; a range runs upwards."
            ) from None
        for field, (name, (size, _)) in zip(fields, _FIELDS.items(), strict=True):
            if any(int(step) > size for step in re.findall("/([0-9]+)", field)):
                raise ValueError(
                    f"the {name} in the schedule {shorten(text)} has a step above {size}, but "
                    "each field counts on its own. Give several triggers instead."
                )
        if next(times, None) is None:
            raise ValueError(f"the schedule {shorten(text)} never fires: no day fits it.")
        return cls(text, " ".join(fields), fields[1].startswith("*") or len(times.hours) == 24)

    def between(self, after: int, until: int, zone: tzinfo) -> Iterator[int]:
        """Its moments later than `after`, up to and with `until`."""
        while (after := self.following(after, zone)) <= until and after < _times.LATEST:
            yield after

    def following(self, after: int, zone: tzinfo) -> int:
        """Its first moment later than `after`, or LATEST.

        The library only sees the face of the clock. Given a zone, it may answer with a moment in
        the past during a repeated hour, and it treats a schedule with seconds differently.
        """
        local = _times.to_datetime(after, zone)
        face = local.replace(tzinfo=None, fold=0)
        found = self._first(face, after, zone)
        repeat = _moment(face, zone, fold=1) - _times.from_datetime(local)
        if self.paced and repeat > 0:
            soon = found - after < repeat and not _times.to_datetime(found, zone).fold
            if not soon:
                earlier = face - timedelta(microseconds=repeat // 1000)
                found = min(found, self._first(earlier, after, zone))
        return found

    def last(self, after: int, until: int, zone: tzinfo) -> int | None:
        """The last of `between`, without going through them."""
        found = None
        while after < until:
            middle = (after + until) // 2
            if (moment := self.following(middle, zone)) <= until:
                found = after = moment
                if self.following(moment, zone) > until:
                    break
            else:
                until = middle - middle % _times.SECOND
        return found

    def _first(self, start: datetime, after: int, zone: tzinfo) -> int:
        faces = CronSim(self.fields, start)
        moments = (moment for face in faces for moment in self._moments(face, zone))
        return next((moment for moment in moments if moment > after), _times.LATEST)

    def _moments(self, face: datetime, zone: tzinfo) -> list[int]:
        first, second = _moment(face, zone), _moment(face, zone, fold=1)
        if first <= second:
            return [first, second] if self.paced else [first]
        # The clocks skip it (PEP 495). It is due as they land.
        landing = face.replace(second=0) + timedelta(minutes=1)
        while not self.paced and _moment(landing, zone) > _moment(landing, zone, fold=1):
            landing += timedelta(minutes=1)
        return [] if self.paced else [_moment(landing, zone)]


def _moment(face: datetime, zone: tzinfo, fold: int = 0) -> int:
    return _times.from_datetime(face.replace(tzinfo=zone, fold=fold))
