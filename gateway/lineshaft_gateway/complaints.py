"""Log lines about one device, which no device can turn into a flood."""

import logging
import time

from lineshaft._retry import log

#: This many lines may come at once, and then one in each period.
BURST = 10
PERIOD = 60.0
#: Seconds for which a subject is not brought up again.
QUIET = 600.0
_MAX_LINE = 600


class Complaints:
    def __init__(self) -> None:
        self._credit, self._at, self._held = float(BURST), time.monotonic(), 0
        self._said: dict[str, float] = {}

    def once(self, subject: str, line: str) -> None:
        now = time.monotonic()
        if now >= self._said.get(subject, 0) and self.say(line):
            self._said = {key: until for key, until in self._said.items() if until > now}
            self._said[subject] = now + QUIET

    def say(self, line: str, level: int = logging.WARNING) -> bool:
        now = time.monotonic()
        self._credit, self._at = min(self._credit + (now - self._at) / PERIOD, BURST), now
        if self._credit < 1:
            self._held += 1
            return False
        self._credit -= 1
        line = line[:_MAX_LINE].rstrip(".") + "." * (not line.endswith("?"))
        line += f" ({self._held:,} lines were left out before this one.)" * bool(self._held)
        log.log(level, "%s", line)
        self._held = 0
        return True
