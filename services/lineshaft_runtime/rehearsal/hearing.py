"""The stored events that rehearsed runs listen for."""

import bisect
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from lineshaft import _paths, _times
from lineshaft import v1 as pb
from lineshaft_definitions.process import Process
from lineshaft_runtime.interpreter import correlation
from lineshaft_runtime.interpreter.messages import ForEvent
from lineshaft_runtime.rehearsal.archive import Archive

#: History has no positions, so each moment gets this many. Stored events take the lower half,
#: and those that a run emits the upper.
PLACES = 1 << 40
#: For all the listeners of a process together, as JSON.
_BYTES, _OVERHEAD = 32 << 20, 500

Letter = tuple[int, dict[str, Any]]


def position(time: int, emitted: int = 0) -> int:
    return time * PLACES + PLACES // 2 + emitted


def plain(event: pb.Event) -> dict[str, Any]:
    named = {name: getattr(event, name) for name in ("id", "type", "source", "actor")}
    return named | {"time": _times.iso(event.time), "data": json.loads(event.data_json or "null")}


@dataclass
class Channel:
    start: int
    #: Nothing is known from this time on.
    end: int
    letters: dict[str, list[Letter]] = field(default_factory=dict)
    #: The time of the last event of its type.
    last: int = _times.EARLIEST

    def after(self, wait: ForEvent) -> Iterator[Letter]:
        letters = self.letters.get(wait.key, [])
        first = bisect.bisect_right(letters, wait.after, key=itemgetter(0))
        return map(letters.__getitem__, range(first, len(letters)))


class Hearing:
    def __init__(self, process: Process, archive: Archive, pace: Callable[[], None]) -> None:
        self._archive, self._pace, self._own = archive, pace, f"{_paths.SERVICES}/{process.name}"
        self._room = _BYTES // max(len(correlation.channels(process)), 1)
        self._channels: dict[str, Channel] = {}

    def channel(self, name: str, since: int) -> Channel:
        """`since` never falls from one call to the next."""
        known = self._channels.get(name)
        if not known or (known.end < self._archive.now and 2 * since > known.start + known.end):
            known = self._channels[name] = self._read(name, since)
        return known

    def _read(self, name: str, since: int) -> Channel:
        found, size, place = Channel(since, self._archive.now), 0, 0
        for window in self._archive.windows([], [correlation.pattern(name)], since, found.end):
            for stored in window.events:
                self._pace()
                if size > self._room and stored.time > found.last:
                    found.end = stored.time
                    return found
                # What real runs of the process have emitted, the rehearsed ones emit themselves.
                if stored.actor == self._own and stored.source == self._own:
                    continue
                place, found.last = (place + 1) * (stored.time == found.last), stored.time
                if (key := correlation.key_on(name, event := plain(stored))) is not None:
                    found.letters.setdefault(key, []).append((stored.time * PLACES + place, event))
                    size += stored.ByteSize() + _OVERHEAD
        return found
