"""A monitor's known events, and which of them comes before each sample. No I/O."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft_chassis.moves import lineage
from lineshaft_definitions.monitors import KnownEvent
from lineshaft_monitor.stops import NEVER, Times

#: Of each kind.
_REMEMBERED = 10_000


def scope(device: str) -> int:
    return zlib.crc32(device.encode())


class Cues:
    """An event may reach the log before its samples or after them, so it goes by its own time."""

    def __init__(self, events: Sequence[KnownEvent]) -> None:
        self._events = events
        self._matchers = [
            _paths.event_matcher([each.source] if each.source else [], [each.type])
            for each in events
        ]
        #: For each kind, rows of a time and the scope that it acts on, in order; and newer ones.
        self._rows = [np.zeros((0, 2), np.int64) for _ in events]
        self._new: list[list[tuple[int, int]]] = [[] for _ in events]

    def hear(self, event: pb.Event) -> None:
        for known, matches, new in zip(self._events, self._matchers, self._new, strict=True):
            if matches(event.source, event.type):
                devices = [""] if known.source else lineage(event.source)
                new += ((event.time, scope(device)) for device in devices)
        if any(len(new) > _REMEMBERED for new in self._new):
            self._settle()

    def before(self, scopes: NDArray[np.int64], times: Times) -> Iterator[Times]:
        """For each kind: the time of the last event that acts on each sample, or NEVER."""
        self._settle()
        for known, rows in zip(self._events, self._rows, strict=True):
            own, size = np.zeros_like(scopes) if known.source else scopes, len(rows) + 1
            # In order of scope and then of time, after one that is of no scope.
            keys = np.sort(np.append(rows[:, 1] * size + np.arange(1, size), -size))
            wanted = own * size + np.searchsorted(rows[:, 0], times, "right")
            found, place = np.divmod(keys[np.searchsorted(keys, wanted, "right") - 1], size)
            yield np.append(NEVER, rows[:, 0])[np.where(found == own, place, 0)]

    def passed(self, times: Times) -> Times:
        """A count that grows wherever an event lies between two of the times."""
        return sum((np.searchsorted(r[:, 0], times, "right") for r in self._rows), 0 * times)

    def dump(self) -> dict[str, Any]:
        self._settle()
        return {repr(e): rows.tolist() for e, rows in zip(self._events, self._rows, strict=True)}

    def load(self, saved: dict[str, Any]) -> None:
        self._new = [saved.get(repr(each), []) for each in self._events]

    def _settle(self) -> None:
        for kind, new in enumerate(self._new):
            if new:
                rows = np.concatenate([self._rows[kind], np.array(new, np.int64)])
                self._rows[kind], self._new[kind] = np.unique(rows, axis=0)[-_REMEMBERED:], []
