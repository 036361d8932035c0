"""Log lines about one device, which no device can turn into a flood."""

import logging
import time
from collections.abc import Callable

from lineshaft._retry import log

#: This many lines may come at once, and then one in each period.
BURST = 10
PERIOD = 60.0
#: Seconds for which a subject is not brought up again.
QUIET = 600.0
_MAX_LINE = 600


class Complaints:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        # The credit is in seconds, of which a line costs one period.
        self._credit, self._at, self._held = BURST * PERIOD, clock(), 0
        self._said: dict[str, float] = {}

    def once(self, subject: str, line: str) -> None:
        now = self._clock()
        if now >= self._said.get(subject, 0) and self.say(line):
            self._said = {key: until for key, until in self._said.items() if until > now}
            self._said[subject] = now + QUIET

    def say(self, line: str, level: int = logging.WARNING) -> bool:
        now = self._clock()
        self._credit, self._at = min(self._credit + now - self._at, BURST * PERIOD), now
        if self._credit < PERIOD:
            self._held += 1
            return False
        self._credit -= PERIOD
        line = " ".join(line[:_MAX_LINE].splitlines())
        line = line.rstrip(".") + "." * (not line.endswith("?"))
        line += f" ({self._held:,} lines were left out before this one.)" * bool(self._held)
        log.log(level, "%s", line)
        self._held = 0
        return True
