"""Which time a sample gets: the source's where that can be right, and else the gateway's."""

from dataclasses import dataclass

from lineshaft import _times

#: A source's clock may differ from the gateway's by this much without a word.
TOLERANCE = 5 * _times.SECOND


@dataclass(slots=True)
class Timeline:
    """Of one signal. It keeps the source's newest reading the latest sample."""

    #: The last time that the gateway chose, for a reading or for a bad sample.
    floor: int = 0
    #: The source's newest time on this link, or None before its first.
    newest: int | None = None
    #: While readings are older than the newest: since when they have had the same lag, that lag,
    #: and the source's time of the last.
    late: tuple[int, int, int] | None = None

    def own(self, now: int) -> int:
        self.floor = max(now, self.floor + 1)
        return self.floor

    def stamp(self, source: int, now: int, linked: int, max_lag: int) -> tuple[int, int]:
        """The time, and by how much the source's clock seems to be ahead, or else 0.

        `linked` is when the link came up. The first reading on it may be a value that has not
        changed for years, which says nothing about a clock.
        """
        ahead, newest = source - now, self.newest
        if ahead > 0:
            # A sample from the future would hide the bad one that marks the next gap.
            self.newest = newest or 0
            return self.own(now), ahead if ahead > TOLERANCE else 0
        if newest is None:
            self.newest = source if -ahead <= max_lag else 0
            # Early, so that the next readings can keep their own times.
            early = max(linked, now - TOLERANCE)
            return (source if self.newest > self.floor else self.own(early)), 0
        if -ahead > max_lag:
            return self.own(now), ahead
        if source < newest:
            if not self._was_set_back(source, now):
                return source, 0
            self.floor = max(self.floor, now - 1)
        self.newest, self.late = source, None
        if source > self.floor:
            return source, 0
        return (self.own(0), 0) if -ahead <= TOLERANCE else (self.own(now), ahead)

    def _was_set_back(self, source: int, now: int) -> bool:
        """A backlog catches up, but a clock that was set back keeps its lag."""
        since, lag, last = self.late or (now, now - source, source)
        if source != last and abs(now - source - lag) > max(TOLERANCE, now - since) // 2:
            since, lag = now, now - source
        self.late = since, lag, source
        return source != last and now - since > TOLERANCE


def describe_skew(ahead: int) -> str:
    units = ("years", 8766 * _times.HOUR), ("days", 24 * _times.HOUR), ("minutes", _times.MINUTE)
    name, unit = next((u for u in units if abs(ahead) >= 2 * u[1]), ("seconds", _times.SECOND))
    return f"{abs(ahead) / unit:.0f} {name} {'ahead' if ahead > 0 else 'behind'}"
