"""Which groups to save next, so that many are written a few at a time. No I/O.

A round takes the groups that have changed by some place in the log. When it ends, the log is
needed only from that place on. Each group notes its own place, and skips what lies before it.
"""

from collections import deque
from collections.abc import Mapping

from lineshaft_monitor.watch import Watch

#: The state that is written in a second, unless a round would then take longer than this.
_BYTES, _LONGEST = 1_000_000, 120.0
_SHORTEST = 2.0

Key = tuple[str, str]


class Rotation:
    def __init__(self, position: int) -> None:
        #: With all that `next` has given stored, the log is needed from here on.
        self.position = self._goal = position
        self._round: deque[Key] = deque()
        self._count, self._bytes, self._began = 0, 0, -_LONGEST

    def next(self, watches: Mapping[str, Watch], seen: int, now: float) -> dict[Key, bytes]:
        """The states that are due. An empty one is to be deleted."""
        if not self._round and seen != self.position and now >= self._began + _SHORTEST:
            self._round += ((name, g) for name, watch in watches.items() for g in watch.unsaved())
            self._count, self._bytes, self._began, self._goal = len(self._round), 0, now, seen
        found, spent = {}, now - self._began + 1
        while self._round and (
            self._bytes < _BYTES * spent or len(self._round) > self._count * (1 - spent / _LONGEST)
        ):
            name, group = self._round.popleft()
            if name in watches:
                found[name, group] = watches[name].dump(group, seen)
                self._bytes += len(found[name, group])
        for name, watch in watches.items():
            moved, watch.members.moved = watch.members.moved, set()
            found |= {(name, group): watch.dump(group, seen) for group in moved}
        if not self._round:
            self.position = self._goal
        return found
