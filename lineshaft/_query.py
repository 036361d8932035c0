"""The arguments of a query, and the requests that they make."""

import sys
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from os import PathLike
from typing import Any, TypedDict

from lineshaft import _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, shorten
from lineshaft._spans import Span
from lineshaft._times import Duration, Instant

#: More ranges than this go into a further request.
_RANGES_AT_ONCE = 10_000
_MAX_COUNT = 2**31 - 1

#: A Span, or (start, end), or (start, end, label).
Range = Span | tuple[Instant, Instant] | tuple[Instant, Instant, str]


class HistoryWarning(UserWarning):
    """An answer has a flaw that its reader should know of, such as a damaged chunk."""


class Options(TypedDict, total=False):
    """What `history` and its kin take beyond a range and an aggregate."""

    during: str | None
    ranges: Iterable[Range] | None
    at: Instant | Iterable[Instant]
    points: int
    last: int
    tz: str | tzinfo | None
    sloped: bool | None
    treat_uncertain_as_bad: bool | None
    percent_good: int | None
    percent_bad: int | None
    sloped_extrapolation: bool | None
    allow_stale: bool
    fill: str | None
    model: str | PathLike[str] | None


@dataclass(frozen=True, slots=True)
class Window:
    """A range of time, in which None leaves an end open."""

    start: int | None
    end: int | None

    @classmethod
    def of(cls, start: Instant, end: Instant, during: str | None, local: tzinfo) -> "Window":
        now = time.time_ns()
        if during is not None:
            if start is not None or end is not None:
                raise InvalidError('"during" sets the start and the end. Give it, or them.')
            if not (isinstance(during, str) and (named := _times.period(during, local, now))):
                raise InvalidError(
                    f'{shorten(during)} is no period. Write it like "yesterday", "this-week", '
                    '"last-month", "2026", "2026-Q1", "2026-03", "2026-W11" or "2026-03-09". '
                    'For the last seven days, start at "-7d".'
                )
            # What is still to come has no history.
            return cls(named[0], min(named[1], max(now, named[0])))
        first, stop = (None if at is None else moment(at, local, now) for at in (start, end))
        if first is not None and stop is not None and stop < first:
            raise InvalidError(
                f"the range ends ({_times.iso(stop, local)}) before it starts "
                f"({_times.iso(first, local)})."
            )
        return cls(first, stop)


def moment(value: Instant, local: tzinfo, now: int) -> int:
    """A period such as "last-month" stands for its start. "-2h" gives a whole second."""
    if isinstance(value, str) and value.startswith("-") and not value.endswith("s"):
        now -= now % _times.SECOND
    named = _times.period(value, local, now) if isinstance(value, str) else None
    return named[0] if named else _times.instant(value, local, now)


def requests(
    patterns: str | Iterable[str],
    start: Instant,
    end: Instant,
    every: Duration | None,
    aggregate: str | None,
    options: Options,
    timezone: str,
) -> list[pb.ReadHistoryRequest]:
    """One request, or as many as keep overlapping ranges apart."""
    for name in options.keys() - Options.__optional_keys__:
        raise TypeError(f"a query takes no argument {name!r}")
    if not (paths := [_paths.pattern(each) for each in texts(patterns)]):
        raise InvalidError("a query needs a path or a pattern.")
    local = _times.zone(options.get("tz") or timezone)
    window = Window.of(start, end, options.get("during"), local)
    at, ranges = options.get("at"), options.get("ranges")
    if (at is not None) + (ranges is not None) + (window != Window(None, None)) > 1:
        raise InvalidError('give one of a start and an end, "at" and "ranges", not several.')
    if every is not None and not isinstance(every, str):
        every = f"{_times.duration(every)}ns"
    if not isinstance(aggregate, str | None):
        raise InvalidError(
            f'{shorten(aggregate)} is no aggregate. Give one name, such as "maximum".'
        )
    given: Any = options
    common: dict[str, Any] = {
        "path": paths[0],
        "more_paths": paths[1:],
        "start": window.start,
        "end": window.end,
        "every": every,
        "aggregate": aggregate,
        "timezone": str(options.get("tz") or ""),
        "last": count(options.get("last") or 0, "last"),
        "points": count(options.get("points") or 0, "points"),
        "allow_stale": options.get("allow_stale"),
        "at": () if at is None else _instants(at, local),
        "rules": {
            field.name: given.get(field.name) for field in pb.AggregateRules.DESCRIPTOR.fields
        },
    }
    if ranges is None:
        return [pb.ReadHistoryRequest(**common)]
    return [pb.ReadHistoryRequest(**common, ranges=run) for run in _apart(ranges, local)]


def _instants(at: Any, local: tzinfo) -> list[int]:
    several, now = isinstance(at, Iterable) and not isinstance(at, str), time.time_ns()
    if not (found := sorted({moment(each, local, now) for each in (at if several else [at])})):
        raise InvalidError('"at" names no time.')
    return found


def _apart(ranges: Iterable[Range], local: tzinfo) -> list[list[pb.TimeRange]]:
    """The ranges in order of their starts, in runs within which none overlaps the next."""
    runs: list[list[pb.TimeRange]] = []
    for each in sorted((_range(each, local) for each in ranges), key=lambda each: each.start):
        if each.start == each.end:
            continue
        if not runs or each.start < runs[-1][-1].end or len(runs[-1]) == _RANGES_AT_ONCE:
            runs.append([])
        runs[-1].append(each)
    if not runs:
        raise InvalidError('"ranges" holds no stretch of time.')
    return runs


def _range(given: Range, local: tzinfo) -> pb.TimeRange:
    if isinstance(given, Span):
        return pb.TimeRange(start=given.start_ns, end=given.end_ns, label=given.label)
    parts: list[Any] = list(given) if isinstance(given, tuple | list) else []
    if len(parts) not in (2, 3) or parts[0] is None or parts[1] is None:
        raise InvalidError(
            f"{shorten(given)} is no range. Give a Span, (start, end) or (start, end, label)."
        )
    window = Window.of(parts[0], parts[1], None, local)
    return pb.TimeRange(start=window.start, end=window.end, label="".join(map(str, parts[2:])))


def count(value: int, name: str) -> int:
    if not 0 <= value <= _MAX_COUNT:
        raise InvalidError(f'"{name}" cannot be {shorten(value)}.')
    return value


def texts(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def warn(message: str) -> None:
    """Points at the user's own line, however deep in the SDK it is called."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lineshaft."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HistoryWarning, stacklevel=level)
