"""The time with which a gateway stamps samples."""

import time

from lineshaft import _retry, _times

#: A larger step back means that the clock was plain wrong before, and is taken as it is.
MAX_SETBACK = _times.HOUR


class Clock:
    """The wall clock, but after that is set back it runs at half speed until the two meet.

    Otherwise each new sample would be older than the latest, and the value would look frozen.
    """

    def __init__(self, last: int = 0) -> None:
        self._last, self._at, self._ahead = last, _times.monotonic(), False

    def __call__(self) -> int:
        return self.read(time.time_ns(), _times.monotonic())

    def read(self, wall: int, monotonic: int) -> int:
        setback = self._last - wall
        if setback > _times.SECOND and not self._ahead:
            _retry.log.warning("gateway: the clock was set back by %s.", _times.describe(setback))
        self._ahead = 0 <= setback <= MAX_SETBACK
        self._last = self._last + max((monotonic - self._at) // 2, 1) if self._ahead else wall
        self._at = monotonic
        return self._last
