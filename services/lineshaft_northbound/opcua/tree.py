"""Which paths there are, what each is, and its present value. No I/O."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from lineshaft import _paths, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_northbound.opcua import limits
from lineshaft_northbound.opcua.values import NEVER, Codes, Reading, bad, readings

Member = pb.Signal | pb.Operation
Watcher = Callable[[Reading], None]
ROOT = ""

_UNKNOWN = bad(Codes.BadNodeIdUnknown)
_CUT_OFF = bad(_status.BAD_NO_COMMUNICATION)
_WAITING = bad(Codes.BadWaitingForInitialData)


def parent(path: str) -> str:
    return path.rpartition("/")[0]


class Tree:
    def __init__(self, patterns: Sequence[str]) -> None:
        #: The one filter of nodes: a path that it refuses does not exist for any service. The API
        #: comes before it, since the tree holds only what that gives to one token.
        self.shows = (lambda _: True) if "#" in patterns else _paths.matcher(patterns)
        self.devices: dict[str, pb.Device] = {}
        self.members: dict[str, tuple[pb.Device, Member]] = {}
        #: Of every series, also those of retired devices.
        self.latest: dict[str, Reading] = {}
        self.children: dict[str, set[str]] = {ROOT: set()}
        #: A series was left out for lack of room.
        self.full = False
        self._connected = False
        #: The series whose latest sample was seen to arrive live.
        self._heard: set[str] = set()
        self._watchers: dict[str, set[Watcher]] = {}

    def __contains__(self, path: str) -> bool:
        return path in self.children.get(parent(path), ())

    def member(self, path: str) -> Member | None:
        return self.members[path][1] if path in self.members else None

    def is_variable(self, path: str) -> bool:
        if member := self.member(path):
            return isinstance(member, pb.Signal)
        return path in self.latest and path not in self.devices and not self._is_retired(path)

    def read(self, path: str, now: int) -> Reading:
        if not self.is_variable(path):
            return _UNKNOWN if self._connected else _CUT_OFF
        if not self._connected:
            return _CUT_OFF
        reading = self.latest.get(path, _WAITING)
        device = self.members[path][0] if path in self.members else None
        if device and device.state != pb.DEVICE_STATE_ONLINE:
            is_mark = reading.status >= _status.BAD and reading.time != NEVER
            return reading if is_mark else _CUT_OFF._replace(time=device.since or NEVER)
        if reading.status >= _status.UNCERTAIN:
            return reading
        if not device and path not in self._heard:
            # No lease vouches for it, and it may be an import.
            return reading._replace(status=_status.UNCERTAIN_LAST_USABLE_VALUE)
        if reading.time > now + _times.FAR_AHEAD:
            return reading._replace(status=_status.UNCERTAIN)
        return reading

    def watch(self, path: str, watcher: Watcher) -> None:
        self._watchers.setdefault(path, set()).add(watcher)

    def unwatch(self, path: str, watcher: Watcher) -> None:
        self._watchers[path].discard(watcher)
        if not self._watchers[path]:
            del self._watchers[path]

    def connect(self, connected: bool, now: int) -> None:
        """Whether samples arrive. What is known from before a gap counts for nothing after it."""
        if connected != self._connected:
            self._connected = connected
            self._heard.clear()
            for path, reading in self.latest.items():
                self.latest[path] = _WAITING._replace(kind=reading.kind)
            self._tell(self._watchers, now)

    def describe(self, path: str, device: pb.Device | None, now: int) -> None:
        """Takes a device as the registry lists it, or None for one that is gone."""
        if (before := self.devices.get(path)) == device:
            return
        touched = {path, *dict(_members(before))}
        for name in touched:
            if name in self.members and self.members[name][0] is before:
                del self.members[name]
        self.devices.pop(path, None)
        if device:
            # A copy, which does not keep its whole page in memory.
            device = self.devices[path] = pb.Device.FromString(device.SerializeToString())
            for name, member in _members(device):
                touched.add(name)
                if device.state != pb.DEVICE_STATE_RETIRED and self.shows(name):
                    self.members[name] = device, member
        if device and device.state == pb.DEVICE_STATE_RETIRED:
            touched.update(self._nodes_below(path))
        elif before and before.state == pb.DEVICE_STATE_RETIRED:
            touched.update(self.series_below(path))
        for name in touched:
            self._place(name)
        self._tell(touched, now)

    def series_below(self, path: str) -> list[str]:
        below = f"{path}/" if path else ""
        return [name for name in self.latest if name.startswith(below) or name == path]

    def hear(self, block: Block, now: int) -> None:
        """Takes live samples."""
        latest, watchers = self.latest, self._watchers
        for path, reading in self._rows(block, every_watched=True):
            if (before := latest.get(path)) is None:
                if not self._add(path, reading):
                    continue
            elif reading.time < before.time <= now:
                continue
            latest[path] = reading
            self._heard.add(path)
            if path in watchers:
                shown = self.read(path, now)
                for watcher in watchers[path]:
                    watcher(shown)

    def recall(self, block: Block, now: int, *, backfill: bool) -> None:
        """Takes stored samples. Backfill never stands in for a device's value, or a live one."""
        for path, reading in self._rows(block, every_watched=False):
            if backfill and (path in self.members or path in self._heard):
                continue
            if (before := self.latest.get(path)) is None:
                self._add(path, reading)
            elif reading.time > before.time:
                self.latest[path] = reading
                self._heard.discard(path)
            self._tell([path], now)

    def erase(self, block: Block, now: int) -> list[str]:
        """Gives the series whose latest sample is taken back."""
        rows = zip(block.series.tolist(), block.times.tolist(), strict=True)
        named = ((block.paths[series], time) for series, time in rows)
        lost = [path for path, time in named if self.latest.get(path, _WAITING).time == time]
        for path in lost:
            self.latest[path] = _WAITING._replace(kind=self.latest[path].kind)
        self._tell(lost, now)
        return lost

    def forget(self, series: Iterable[str], now: int) -> None:
        for path in series:
            self.latest.pop(path, None)
            self._heard.discard(path)
            self._place(path)
            self._tell([path], now)

    def _rows(self, block: Block, every_watched: bool) -> Iterator[tuple[str, Reading]]:
        """The newest row of each series, and as many as a queue takes of one that is watched."""
        if block.type == _samples.ERASED:
            return iter(())
        if len(block) > len(block.paths):
            order = np.lexsort((block.times, block.series))
            series = block.series[order]
            from_end = np.searchsorted(series, series, "right") - np.arange(len(series))
            watched = np.array([every_watched and path in self._watchers for path in block.paths])
            block = block.take(order[from_end <= np.where(watched, limits.QUEUE + 1, 1)[series]])
        paths = list(block.paths)
        return zip(map(paths.__getitem__, block.series.tolist()), readings(block), strict=True)

    def _add(self, path: str, reading: Reading) -> bool:
        if not self.shows(path):
            return False
        if len(self.latest) >= limits.SERIES and path not in self.members:
            self.full = True
            return False
        self.latest[path] = reading
        self._place(path)
        return True

    def _nodes_below(self, path: str) -> Iterator[str]:
        for child in self.children.get(path, ()):
            yield child
            yield from self._nodes_below(child)

    def _is_retired(self, path: str) -> bool:
        while path and path not in self.devices:
            path = parent(path)
        return bool(path) and self.devices[path].state == pb.DEVICE_STATE_RETIRED

    def _place(self, path: str) -> None:
        """Adds or removes a node, and the folders that lead to it."""
        while path:
            own = path in self.devices or path in self.latest
            wanted = (
                path in self.members
                or path in self.children
                or (own and self.shows(path) and not self._is_retired(path))
            )
            if wanted == (path in self):
                return
            above = parent(path)
            if wanted:
                self.children.setdefault(above, set()).add(path)
            else:
                self.children[above].remove(path)
                if above and not self.children[above]:
                    del self.children[above]
            path = above

    def _tell(self, paths: Iterable[str], now: int) -> None:
        for path in paths:
            for watcher in self._watchers.get(path, ()):
                watcher(self.read(path, now))


def _members(device: pb.Device | None) -> Iterator[tuple[str, Member]]:
    if device:
        members: list[Member] = [*device.signals, *device.operations]
        yield from ((f"{device.path}/{member.name}", member) for member in members)
