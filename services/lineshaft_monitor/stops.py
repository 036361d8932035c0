"""When a monitor's machines stand still by plan. It goes by the samples' own times. No I/O."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import InvalidError, _paths, _retry, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_definitions.expressions import Expression
from lineshaft_definitions.monitors import Stop
from lineshaft_definitions.shifts import Shift, folded

Times = NDArray[np.int64]
NEVER, OPEN = _times.EARLIEST - 1, _times.LATEST + 1
#: The starts and ends that are remembered of each kind of stop.
_EDGES = 2000
_MONDAY, _WEEK = datetime(1970, 1, 5, tzinfo=UTC), 7 * 24 * 60


class _Told:
    """A stop that a signal or two events start and end."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop
        #: Starts and ends in turn, and the time of the last word on it.
        self.edges: list[int] = []
        self.latest = NEVER
        source = [stop.source] if stop.source else []
        self.starts, self.ends = (
            _paths.event_matcher(source, [each]) if each else lambda *_: False
            for each in (stop.start, stop.end)
        )

    def note(self, times: Times, stopped: NDArray[np.bool_]) -> None:
        """What is older than the last word changes nothing, so the log may be read twice."""
        fresh = times > np.maximum.accumulate(np.append(self.latest, times))[:-1]
        if fresh.any():
            times, stopped = times[fresh], stopped[fresh]
            self.edges += times[np.diff(stopped, prepend=bool(len(self.edges) % 2))].tolist()
            del self.edges[: max(len(self.edges) - _EDGES, 0) // 2 * 2]
            self.latest = int(times[-1])

    def spans(self, _: Times) -> Sequence[int]:
        return self.edges + [OPEN] * (len(self.edges) % 2)


class _Outside:
    """The times outside some shifts."""

    def __init__(self, stop: Stop, shifts: Mapping[str, Shift], zone: tzinfo) -> None:
        self.stop, self._zone = stop, zone
        names, idle = set(map(folded, stop.outside)), np.ones(_WEEK, bool)
        for shift in (each for name, each in shifts.items() if folded(name) in names):
            for day in shift.days:
                idle[(day * 24 * 60 + shift.start + np.arange(shift.length)) % _WEEK] = False
        # Minutes on the clock, from Monday on.
        self._edges = np.flatnonzero(np.diff(idle, prepend=False, append=False)).tolist()

    def spans(self, times: Times) -> Sequence[int]:
        weeks = np.unique(times // (7 * _times.DAY))
        minutes = (
            week * _WEEK + edge
            for week in np.unique([weeks - 2, weeks - 1, weeks]).tolist()
            for edge in self._edges
        )
        walls = (_MONDAY + timedelta(minutes=each) for each in minutes)
        edges = [int(wall.replace(tzinfo=self._zone).timestamp()) for wall in walls]
        # An edge in the hour that the clocks skip must not pass the next one.
        return list(np.maximum.accumulate(np.array(edges, np.int64)) * _times.SECOND)


class Stops:
    def __init__(self, stops: Sequence[Stop], shifts: Mapping[str, Shift], zone: tzinfo) -> None:
        self._told = [_Told(stop) for stop in stops if not stop.outside]
        self._all: list[_Told | _Outside] = [_Outside(s, shifts, zone) for s in stops if s.outside]
        self._all += self._told
        self.signals = {stop.signal for stop in stops if stop.signal}
        self._warned: set[str] = set()

    def until(self, times: Times) -> Times:
        """For each time, the end of the last stop that had begun. It is in a stop before that."""
        found = np.full(len(times), NEVER)
        for each in self._all:
            edges = np.array(each.spans(times), np.int64)
            ends = np.append(NEVER, edges[1::2] + each.stop.settle)
            found = np.maximum(found, ends[np.searchsorted(edges[::2], times, "right")])
        return found

    def at(self, time: int) -> int:
        return int(self.until(np.array([time]))[0]) if self._all else NEVER

    def hear(self, event: pb.Event) -> bool:
        """Whether the event starts or ends a stop."""
        concerned = False
        for each in self._told:
            ends = each.ends(event.source, event.type)
            if ends or each.starts(event.source, event.type):
                each.note(np.array([event.time]), np.array([not ends]))
                concerned = True
        return concerned

    def read(self, path: str, block: Block, rows: NDArray[np.bool_]) -> None:
        """These rows are of the signal `path`. A bad sample leaves things as they are."""
        rows = rows & (block.status < _status.BAD)
        values = block.values[rows].astype(bool if block.type == _samples.BOOLEAN else object)
        distinct, which = np.unique(values, return_inverse=True)
        for each in self._told:
            if each.stop.signal == path and each.stop.when:
                verdicts = self._verdicts(path, each.stop.when, distinct.tolist())
                each.note(block.times[rows], np.fromiter(verdicts, bool)[which])

    def dump(self) -> dict[str, Any]:
        return {each.stop.key: [each.latest, each.edges] for each in self._told}

    def load(self, saved: Mapping[str, Any]) -> None:
        for each in self._told:
            each.latest, each.edges = saved.get(each.stop.key, (NEVER, []))

    def _verdicts(self, path: str, when: Expression, values: list[Any]) -> Iterator[bool]:
        for value in values:
            try:
                yield bool(when.evaluate({"value": value}, lambda _: None))
            except InvalidError as error:
                if path not in self._warned:
                    self._warned.add(path)
                    _retry.log.warning("monitor: %s: %s That counts as no stop.", path, error)
                yield False
