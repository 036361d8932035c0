"""The loop over a batch."""

import math
from typing import Any

from numba import njit


@njit(cache=True, nogil=True)
def run(
    signals: Any,
    groups: Any,
    sensitivity: float,
    train: int,
    batch: Any,
    out: Any,
    log: Any,
    k: int,
) -> tuple[int, int]:
    index, times, values = batch
    logged = 0
    while k < len(index) and logged < len(log):
        s, y = signals[index[k]], values[k]
        s.latest = max(s.latest, times[k])
        c = s.conditions[0]
        if abs(y) < 1e100 and not s.paused:
            s.count += 1
            if s.count == 1 or s.settling:
                s.level, s.settling = y, 0
            e, sd = y - s.level, math.sqrt(s.variance)
            if s.count > max(train, 100) and sd > 0:
                z = abs(e) / sd * sensitivity
                out[0, k], out[1, k] = z / (z + 6), s.level
                out[2, k], out[3, k] = s.level - 4 * sd, s.level + 4 * sd
                s.calm = s.calm + 1 if z < 3 else 0
                if s.calm > 30 if c.raised else z > 6:
                    c.raised, c.time, c.signal, c.row = 1 - c.raised, times[k], index[k], k
                    c.expected, c.seen, c.score, c.partner = s.level, y, out[0, k], -1
                    log[logged] = c
                    logged += 1
            s.level += 0.05 * e
            s.variance += max(1 / s.count, 0.002) * (e * e - s.variance)
        out[4, k] = c.raised
        k += 1
    return k, logged
