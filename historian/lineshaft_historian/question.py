"""A request for history, checked, and the stretches of time that it asks about."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lineshaft import InvalidError, _paths, _times
from lineshaft import v1 as pb
from lineshaft_definitions.history import Rules, policy_for
from lineshaft_definitions.plant import Settings
from lineshaft_historian import aggregates, intervals
from lineshaft_historian.intervals import Window
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.reduction import POINTS_A_COLUMN
from lineshaft_historian.source import Source, Steps

MAX_LAST = MAX_POINTS = MAX_INSTANTS = 100_000
MAX_RANGES, MAX_LABEL = 10_000, 200
#: Signals that have been silent for longer have ended, as an import has.
ENDED_AFTER = 31 * _times.DAY
#: A client's "now" may be this far ahead of ours.
_SKEW = _times.MINUTE
_AT_AN_INSTANT = ("interpolative", "start_bound")


def span(request: Any) -> tuple[int, int]:
    """The range of a request, in which either end may be absent."""
    start = request.start if request.HasField("start") else _times.EARLIEST
    end = request.end if request.HasField("end") else FOREVER
    if end < start and request.HasField("start") and request.HasField("end"):
        raise InvalidError("the range ends before it starts.")
    if not 0 <= request.last <= MAX_LAST:
        raise InvalidError(f'"last" is between 0 and {MAX_LAST:,}.')
    return _possible(start), _possible(end)


def _possible(moment: int) -> int:
    return min(max(moment, _times.EARLIEST), FOREVER)


class Question:
    def __init__(
        self, request: pb.ReadHistoryRequest, timezone: str, settings: Settings, now: int
    ) -> None:
        _check_mixture(request)
        self._request, self._policies, self._now = request, settings.history, now
        self.patterns = _patterns(request)
        start, end = span(request)
        self.last, self.points = request.last, request.points
        #: In order. Without `ranges` in the request there is one, which has no label.
        self.ranges = _ranges(request) or [(start, end, "")]
        self.labelled = bool(request.ranges)
        self._at = _instants(request)
        self._rules = _rules(request.rules)
        #: Empty for raw samples.
        self.aggregate = _aggregate(request)
        self.zone, self._every = _times.zone(request.timezone or timezone), None
        if request.every:
            self._every = intervals.Intervals(request.every, self.zone, settings.shifts, now)
        self._closed = self.ranges
        #: The intervals, where one window holds them all.
        self._known: Window | None = None

    @property
    def extent(self) -> tuple[int, int]:
        """All that it asks about lies between these."""
        if len(self._at):
            return int(self._at[0]), int(self._at[-1]) + 1
        return self.ranges[0][0], self.ranges[-1][1]

    def rules(self, path: str) -> Rules:
        policy = policy_for(self._policies, path)
        # At an instant, an uncertain value is shown for what it is.
        lenient = len(self._at) and "treat_uncertain_as_bad" not in policy.model_fields_set
        changes = ({"treat_uncertain_as_bad": False} if lenient else {}) | self._rules
        if self.aggregate == "time_in_state":
            changes["sloped"] = False
        return policy.model_copy(update=changes) if changes else policy

    def horizon(self, source: Source, end: int) -> int:
        """Up to when a series' last value holds: now, unless its clock is ahead of ours."""
        now = self._now + _SKEW * bool(len(self._at))
        if end <= now or (newest := source.last(now, FOREVER)) is None:
            return now
        return newest + 1 if newest < now + _SKEW else FOREVER

    def close(self, sources: Iterable[Source]) -> Steps[None]:
        """Takes each end that the request lacks from all its series, so that their rows line up."""
        has_start, has_end = map(self._request.HasField, ("start", "end"))
        if self.labelled or len(self._at):
            return
        (start, end, _), every, now = self.ranges[0], self._every, self._now
        first, last, newest = end, start - 1, None
        for source in sources if not (has_start and has_end) else ():
            if not has_start and (found := source.first(start, first)) is not None:
                first = found
            if not has_end and (found := source.last(last + 1, end)) is not None:
                last, newest = found, source
            yield
        if not has_start:
            if first == end:
                self._closed = []
                return
            start = max(every.floor(first), _times.EARLIEST) if every else first
        if not has_end:
            if newest is None or (has_start and now - ENDED_AFTER < last < now):
                end = now
            else:
                end = every.ceiling(start, last) if every else last + 1
                end = min(end, self.horizon(newest, end))
        self._closed = [(start, end, "")] * (start < end)

    def windows(self) -> Iterator[Window]:
        """The intervals, once the range has been closed."""
        if self._known:
            yield self._known
            return
        windows = self._cut(self._closed)
        if (first := next(windows, None)) is None:
            return
        if (second := next(windows, None)) is None:
            self._known = first
        yield from filter(None, [first, second])
        yield from windows

    def _cut(self, ranges: list[tuple[int, int, str]]) -> Iterator[Window]:
        if len(at := self._at[-self.last :]):
            return intervals.apart(at, at + 1)
        if not self._every:
            starts, ends, labels = zip(*ranges[-self.last :], strict=True) if ranges else [()] * 3
            return intervals.apart(np.array(starts), np.array(ends), labels * self.labelled)
        if self.labelled:
            return self._every.within(ranges, self.last)
        return self._every.windows(*ranges[0][:2], self.last) if ranges else iter(())


def _check_mixture(request: pb.ReadHistoryRequest) -> None:
    has_range = request.HasField("start") or request.HasField("end")
    if has_range + bool(request.ranges) + bool(request.at) > 1:
        raise InvalidError('give one of a start and an end, "at" and "ranges", not several.')
    if request.at and request.every:
        raise InvalidError(
            '"at" and "every" do not go together. For the value at regular times, use "every" '
            'with the aggregate "interpolative".'
        )
    if request.points:
        if not POINTS_A_COLUMN <= request.points <= MAX_POINTS:
            raise InvalidError(f'"points" is between {POINTS_A_COLUMN} and {MAX_POINTS:,}.')
        for other in "every", "aggregate", "at", "last":
            if getattr(request, other):
                raise InvalidError(f'"points" picks among raw samples, and takes no "{other}".')


def _patterns(request: pb.ReadHistoryRequest) -> list[str]:
    if len(request.more_paths) >= _paths.MAX_PATTERNS:
        raise InvalidError(f"a query takes up to {_paths.MAX_PATTERNS:,} paths or patterns.")
    return [_paths.pattern(each) for each in (request.path, *request.more_paths)]


def _ranges(request: pb.ReadHistoryRequest) -> list[tuple[int, int, str]]:
    if len(request.ranges) > MAX_RANGES:
        raise InvalidError(f"a query takes up to {MAX_RANGES:,} ranges.")
    found, reached = [], _times.EARLIEST
    for number, each in enumerate(request.ranges, 1):
        start, end = _possible(each.start), _possible(each.end)
        if end <= start:
            raise InvalidError(f"range {number} does not end after it starts.")
        if start < reached:
            raise InvalidError(
                f"range {number} starts before range {number - 1} ends. "
                "Give them in order of time, and those that overlap in separate queries."
            )
        if len(each.label) > MAX_LABEL:
            raise InvalidError(f"the label of range {number} has more than {MAX_LABEL} characters.")
        found.append((start, reached := end, each.label))
    return found


def _instants(request: pb.ReadHistoryRequest) -> intervals.Times:
    if len(request.at) > MAX_INSTANTS:
        raise InvalidError(f'"at" takes up to {MAX_INSTANTS:,} instants.')
    at = np.array(request.at[:], np.int64)
    if (at[1:] <= at[:-1]).any():
        raise InvalidError('the instants of "at" must be in order of time, each once.')
    if len(at) and not _times.EARLIEST <= at[0] <= at[-1] <= _times.LATEST:
        raise InvalidError('an instant of "at" is not between the years 1701 and 2254.')
    return at


def _rules(rules: pb.AggregateRules) -> dict[str, Any]:
    given = {field.name: value for field, value in rules.ListFields()}
    for name in "percent_good", "percent_bad":
        if not 0 <= given.get(name, 0) <= 100:
            raise InvalidError(f'"{name}" is between 0 and 100.')
    return given


def _aggregate(request: pb.ReadHistoryRequest) -> str:
    if not request.aggregate:
        return _AT_AN_INSTANT[0] if request.at else "average" * bool(request.every)
    name = aggregates.checked(request.aggregate)
    if request.at and name not in _AT_AN_INSTANT:
        raise InvalidError(f'an instant has no {name}. Give a range, or leave "aggregate" out.')
    return name
