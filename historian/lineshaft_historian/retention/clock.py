"""The time by which samples age, which does not follow a clock that jumps."""

from dataclasses import dataclass

from lineshaft._times import DAY

#: The clock may be set by this much, and the historian may be stopped for this long.
MAX_JUMP, MAX_STOP = DAY, 45 * DAY
#: A clock that has been further off for this much running time is right after all.
PROBATION = 30 * DAY


@dataclass(frozen=True)
class Belief:
    time: int
    #: The running time for which the clock has been doubted, or 0.
    doubted: int = 0

    def after(self, elapsed: int, wall: int, restarted: bool) -> "Belief":
        """`elapsed` is running time, measured by a clock that nobody sets."""
        expected, doubted = self.time + elapsed, self.doubted + max(elapsed, 1)
        ahead = MAX_STOP if restarted and not self.doubted else MAX_JUMP
        if -MAX_JUMP <= wall - expected <= ahead or doubted >= PROBATION:
            return Belief(wall)
        return Belief(expected, doubted)
