"""A gauge smooths one quantity, and learns from its healthy past how far it may stray.

Its limit is the wider of two. One is a quantile of Student's t, with as many degrees of freedom
as the past has had independent values, so that what wanders slowly, or is hardly known yet, gets
a wide berth. The other lies beyond the extremes so far, for what is far from Gaussian.
"""

import math

from lineshaft.estimation._kernels.compiler import step
from lineshaft_monitor.detection.layout import BLOCK, MEMORY, REPEATS, Record
from lineshaft_monitor.detection.settings import WARM_UP

_MARGIN = 1.3
#: In samples: the memory of the variance.
_SPREAD = 4000


@step
def read(g: Record, value: float, learning: bool) -> float:
    """Gives how far it is from the usual, with its sign."""
    g.fed += 1
    move = (value - g.value) / min(g.span, g.fed)
    g.value += move
    m = g.live
    off = g.value - (g.trusted.mean if g.trusted.count else m.mean if m.count else g.value)
    judged = g.value - g.trusted.mean if g.former else off
    if not learning:
        off = judged
        if abs(off) > g.limit and abs(value - g.trusted.mean) < abs(off) / 4:
            # The trouble is over, and its tail must not hold the alarm.
            off = math.copysign(max(g.limit, abs(off) / 4), off)
            g.value = g.trusted.mean + off
        g.worst = max(g.worst, abs(off))
        return float(off)
    m.count += 1
    g.age += 1
    m.mean += (g.value - m.mean) / min(m.count, g.drift)
    if g.fed > min(g.span, BLOCK / 2):
        rate = 1 / min(m.count, _SPREAD)
        # A fault that creeps in must not widen the limit as fast as it grows.
        most = g.growth * m.variance if m.count > WARM_UP and m.variance else math.inf
        m.variance += rate * (min(off * off, max(most, g.least**2)) - m.variance)
        m.roughness += rate * (move * move - m.roughness)
        m.peak *= 1 - 1 / min(8 * m.count, MEMORY)
        # Nor is a swing an extreme of the healthy past until it has come back.
        g.swing = max(g.swing, abs(off))
        if off * off < m.variance or off * (off - move) < 0 or m.count <= WARM_UP:
            m.peak, g.swing = max(m.peak, g.swing), 0.0
    g.lately += off * off
    if m.count % WARM_UP == 0:
        # Its first samples were far wilder than the signal has been since.
        g.stale = m.count <= 4 * WARM_UP and m.variance > 50 * g.lately / WARM_UP > 0
        g.lately = 0.0
    if m.count % BLOCK == 0:
        _copy(g.recent, g.trusted)
        _copy(m, g.recent)
        for i in range(REPEATS):
            g.alarms[i] *= 1 - BLOCK / MEMORY
        _set_limit(g)
    return float(judged)


@step
def distrust(g: Record) -> None:
    """At an alarm: forgets its beginnings."""
    _copy(g.trusted, g.live)
    _copy(g.trusted, g.recent)
    g.worst = g.swing = 0.0


@step
def recover(g: Record, alarmed: bool, brief: bool) -> None:
    """After an alarm: keeps the sizes of the largest, in falling order."""
    size, g.worst = g.worst if alarmed else 0.0, 0.0
    if abs(g.value - g.trusted.mean) > g.limit / 2:
        g.value = g.trusted.mean
    if brief and size < 2 * g.limit:
        # It was more likely the tail of the noise than a fault.
        g.live.peak = g.recent.peak = g.trusted.peak = max(g.trusted.peak, size)
    for i in range(REPEATS):
        if size > g.alarms[i]:
            g.alarms[i], size = size, g.alarms[i]
    _set_limit(g)


@step
def restart(g: Record, former: float) -> None:
    """A `former` limit, around the old mean, serves until the new one is known. 0 is none."""
    m, g.former = g.trusted, former
    m.count = g.fed = g.stale = 0
    m.mean = m.mean if former else 0.0
    m.variance = m.roughness = m.peak = g.limit = g.lately = 0.0
    distrust(g)


@step
def _set_limit(g: Record) -> None:
    m = g.trusted
    independent = min(m.count, _SPREAD) * m.roughness / (2 * m.variance + 1e-300)
    freedom = max(g.freedom * independent, 1.0)
    # The longer it runs, the more chances noise has to reach the limit.
    rare = g.rare**2 + 2 * math.log(min(max(g.age, 400), MEMORY) / 400)
    quantile = min(math.sqrt(freedom * math.expm1(rare / freedom)), 1000.0)
    deviation = math.sqrt(m.variance)
    # The further the extremes lie beyond a Gaussian's, the further the next may lie beyond them.
    tail = min(max(m.peak / (3.5 * deviation + 1e-300), 1.0), 2.0)
    g.limit = max(quantile * deviation, _MARGIN * max(tail * m.peak, g.alarms[REPEATS - 1]))


@step
def _copy(source: Record, target: Record) -> None:
    target.count, target.mean, target.peak = source.count, source.mean, source.peak
    target.variance, target.roughness = source.variance, source.roughness
