"""Whether one kind of event comes much more often than it used to, or much less. No I/O.

The time that a block of events takes is near enough to log-normal, be they regular, random or in
bursts. Its logarithm is learnt, and a CUSUM on each side sums up the departures (Page, 1954).
"""

import math
from dataclasses import dataclass

from lineshaft._times import SECOND

#: The events of a block. It is doubled while its logarithm's spread is too wide, as for bursts.
_SMALLEST, _LARGEST, _WIDE = 8, 256, 0.5
#: In blocks: what is learnt before any verdict, how long it is remembered, and how long a change
#: lasts before it is the new normal.
_LEARNING, _MEMORY, _LASTING = 12, 200, 100
#: In standard deviations: what each block is forgiven, the most that it counts, and the sum that
#: raises. Even a clockwork's rate may wander by a tenth.
_SLACK, _MOST, _LIMIT, _LEAST_SPREAD = 1.5, 5.0, 6.0, 0.1
#: A pause is too long at this many times the longest so far, which fades with each event.
_PAUSES, _FADING = 4, 0.9995
#: An event that is this much older than the last one shows that a clock was set.
_SET_BACK = 60 * SECOND
_INSTANT = SECOND // 1000
_HOUR = 3600 * SECOND


@dataclass(slots=True)
class Rate:
    """Times are in ns, and rates in events an hour."""

    #: 1 while there are too many, and -1 while there are too few.
    verdict: int = 0
    seen: float = 0.0
    #: The last event's own time, and when it arrived. 0 after a break.
    last: int = 0
    arrived: int = 0
    #: The open block.
    start: int = 0
    count: int = 0
    size: int = _SMALLEST
    blocks: int = 0
    mean: float = 0.0
    variance: float = 0.0
    usual: float = 0.0
    longest: float = 0.0
    more: float = 0.0
    fewer: float = 0.0
    #: In blocks: since the verdict, and the usual ones in a row.
    stood: int = 0
    calm: int = 0

    @property
    def expected(self) -> float:
        return self.size * _HOUR / max(self.usual, _INSTANT)

    @property
    def _knows_pauses(self) -> bool:
        return self.blocks >= _LEARNING or self.size > _SMALLEST

    def count_in(self, time: int, arrived: int) -> None:
        if time < self.last - _SET_BACK:
            self.interrupt()
        time = max(time, self.last)
        if not self.last:
            self.start, self.count = time, 0
        else:
            # A sender that collects its events pauses for longer than they do.
            pause = max(time - self.last, arrived - self.arrived if self.arrived else 0)
            if self._knows_pauses:
                pause = min(pause, int(2 * self.longest) + _INSTANT)
            self.longest, self.count = max(self.longest * _FADING, pause), self.count + 1
        self.last, self.arrived = time, arrived
        if self.count == self.size:
            self._judge(max(time - self.start, _INSTANT))
            self.start, self.count = time, 0

    def wait(self, quiet: int, least: int) -> None:
        """None has come for `quiet`. Less than `least` is never too long."""
        if self._knows_pauses and quiet > max(_PAUSES * self.longest, least):
            self.stood = self.stood if self.verdict else 0
            self.verdict, self.seen, self.calm, self.more, self.fewer = -1, 0.0, 0, 0.0, 0.0

    def interrupt(self) -> None:
        """The time until the next event says nothing, as across a planned stop."""
        self.last, self.more, self.fewer = 0, 0.0, 0.0

    def _judge(self, length: int) -> None:
        error = math.log(length) - self.mean
        if self.blocks < _LEARNING:
            self.verdict = 0
            self._learn(error, length)
            return
        # A spread that is known from few blocks may well be too small.
        spread = max(math.sqrt(self.variance), _LEAST_SPREAD) * (1 + 6 / self.blocks)
        z = min(max(error / spread, -_MOST), _MOST)
        if self.verdict:
            self.stood, self.calm = self.stood + 1, self.calm + 1 if abs(z) < _SLACK else 0
            self.blocks = 0 if self.stood >= _LASTING else self.blocks
            if self.calm >= 3 or not self.blocks:
                self.verdict, self.seen = 0, self.size * _HOUR / length
            return
        self.more = max(self.more - z - _SLACK, 0)
        self.fewer = max(self.fewer + z - _SLACK, 0)
        if max(self.more, self.fewer) > _LIMIT:
            self.verdict, self.seen = (
                1 if self.more > self.fewer else -1,
                self.size * _HOUR / length,
            )
            self.more, self.fewer, self.stood, self.calm = 0.0, 0.0, 0, 0
        elif max(self.more, self.fewer) < _SLACK / 2:
            self._learn(error, length)

    def _learn(self, error: float, length: int) -> None:
        self.blocks += 1
        weight = 1 / min(self.blocks, _MEMORY)
        self.mean += weight * error
        self.variance = (1 - weight) * (self.variance + weight * error * error)
        self.usual += weight * (length - self.usual)
        if self.blocks >= _LEARNING and self.variance > _WIDE**2 and self.size < _LARGEST:
            self.size, self.usual, self.blocks = 2 * self.size, 2 * self.usual, 0
