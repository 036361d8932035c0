"""When a signal's conditions are raised, and when they clear."""

import math

from lineshaft.estimation._kernels.compiler import step
from lineshaft_monitor.detection import gauge
from lineshaft_monitor.detection.layout import (
    AGREEMENT,
    BLOCK,
    DEPARTURE,
    DISAGREEMENT,
    LEVEL,
    NOISE,
    REPEATS,
    SPIKE,
    TREND,
    Record,
)
from lineshaft_monitor.detection.settings import WARM_UP

#: The least limit of each gauge, in steps of the sensor.
_QUANTA = 2.5, 1.6, 1.6, 1.6, 0.9
#: A departure clears after `HOLD` samples below one of these shares: of its limit, of its worst.
HOLD, _CALM, _RECOVERED = 16, 0.6, 0.25
#: After so many samples a lasting change is the new normal.
_PATIENCE = 600
#: So many times at most, a signal that is on its way back after a stop is given more time.
_WAITS = 100
#: So many times the healthy extreme is a gross departure.
_GROSS = 3
#: As a limit: none.
_OPEN = 1e30


@step
def set_floors(s: Record) -> None:
    """No change counts that the sensor's steps, or rounding, would explain."""
    c = s.cycle
    least = max(s.habits.quantum / s.unit if s.unit else 0.0, 1e-4 * c.spread, 1e-12)
    for i in range(AGREEMENT):
        g = s.gauges[i]
        g.least = _QUANTA[i] * (math.sqrt(least) if i == NOISE else least)
        g.bound = max(g.former if g.former else g.limit, g.least)
        if s.known and c.period > 1 and not c.active and i in (SPIKE, LEVEL):
            # A cycle that is found, but not yet in use, is smooth and makes the limits very wide.
            gross = _GROSS * max(g.trusted.peak, g.swing, g.alarms[REPEATS - 1], g.least)
            if g.trusted.count >= c.period:
                g.bound = min(g.bound, gross)
            elif s.jump:
                g.bound = min(g.bound, max(gross, (s.shift if i else s.jump) + c.height))


@step
def renew(s: Record, bridged: bool) -> None:
    """Starts the gauges anew. If `bridged`, the old ones still tell a gross departure meanwhile."""
    spike, level = s.gauges[SPIKE], s.gauges[LEVEL]
    if not bridged:
        s.jump = s.shift = 0.0
    elif s.known:
        # The limits of what is smooth are wide, for want of independent values.
        s.jump = _GROSS * max(spike.trusted.peak, spike.alarms[REPEATS - 1], spike.least)
        s.shift = max(_GROSS * level.trusted.peak, level.alarms[REPEATS - 1], s.jump)
    # A cycle that is dropped is no longer taken out of what the gauges see.
    more = 0.0 if s.cycle.active else s.cycle.height
    for i in range(AGREEMENT):
        g = s.gauges[i]
        former = s.jump + more if i == SPIKE else s.shift + more if i == LEVEL else _OPEN
        gauge.restart(g, max(former, g.former) if s.jump else 0.0)
    s.known = 0


@step
def ready(s: Record) -> bool:
    """Whether there are limits to judge by. Those of a cycle rest on the whole of one."""
    spike, c = s.gauges[SPIKE], s.cycle
    if not s.known and spike.live.count >= max(WARM_UP // 2, c.period * (c.active + c.blank > 0)):
        s.known = 1
        for i in range(AGREEMENT):
            s.gauges[i].former = 0.0
    return bool(s.known or spike.former)


@step
def hush(s: Record, planned: bool) -> None:
    """After a stop or a long gap."""
    s.hushed, s.stood, s.calm = WARM_UP // 2 if planned else HOLD, 0, 0
    s.waits = s.turned = 0


@step
def weigh(s: Record, value: float, learning: bool) -> float:
    """Gives the highest reading, where 1 is the limit, and notes what that gauge expected."""
    f, strength, now, s.unrest = s.forecast, 0.0, 0.0, 0.0
    # The root makes the size of a Gaussian error nearly Gaussian, and tames a lone spike.
    seen = f.innovation, f.innovation, f.level, f.level, math.sqrt(abs(f.innovation))
    for i in range(AGREEMENT):
        g = s.gauges[i]
        off = gauge.read(g, seen[i], learning)
        size = max(off, 0.0) if i == NOISE else abs(off)
        # The slow level lags, so the quick one says whether it is over.
        now = size if i != TREND else now
        if now > _RECOVERED * g.worst or not s.conditions[DEPARTURE].raised:
            s.unrest = max(s.unrest, size / g.bound)
        if size / g.bound > strength:
            strength, s.loudest = size / g.bound, i
            s.usual = value - f.level + g.trusted.mean if LEVEL <= i <= TREND else f.expected
    return strength


@step
def depart(s: Record) -> None:
    c = s.conditions[DEPARTURE]
    # What comes back at once is held for longer, so it does not chatter.
    again = s.cleared and s.count - s.cleared < WARM_UP
    s.hold = min(4 * s.hold, WARM_UP) if again else HOLD
    c.raised, c.lasting, c.gauge, s.stood, s.calm = 1, 0, s.loudest, 0, 0
    s.gravest = 0.0
    for i in range(AGREEMENT):
        g = s.gauges[i]
        gauge.distrust(g)
        g.worst = abs(g.value - g.trusted.mean)


@step
def stand(s: Record, sensitivity: float, train: int, may_raise: bool) -> bool:
    """A departure, or the hush after a stop, goes on or ends. True where the change is lasting."""
    c, period = s.conditions[DEPARTURE], s.cycle.period * s.cycle.active
    s.stood += 1
    s.steady += 1
    if c.raised and s.unrest > 1.25 * s.gravest:
        # What is still getting worse is no new normal.
        s.gravest, s.steady = s.unrest, 0
    s.calm = s.calm + 1 if s.unrest * sensitivity < _CALM else 0
    over = s.calm >= max(s.hold if c.raised else HOLD, period + 1) and s.stood >= s.hushed
    lasting = not (over or s.hushed or train) and s.steady >= max(_PATIENCE, 3 * period)
    if s.hushed and not over and _settled(s, period):
        lasting = not (may_raise and _wrong(s, sensitivity))
        if not lasting:
            s.hushed = s.steady = 0
            if not c.raised:
                depart(s)
    if over or lasting:
        level = s.gauges[LEVEL]
        # It has come most of the way back, as after a repair.
        lasting |= abs(level.value - level.trusted.mean) * sensitivity > level.bound * _CALM
        for i in range(AGREEMENT):
            gauge.recover(s.gauges[i], c.raised != 0, s.stood - s.calm < HOLD)
        s.cleared = s.count if c.raised else 0
        c.raised, c.lasting, s.hushed = 0, lasting, 0
    return bool(lasting)


@step
def _settled(s: Record, period: int) -> bool:
    """True at the end of a wait in which the level has come no nearer.

    It compares means over whole cycles, since a cycle may start again at any phase.
    """
    wait, part = max(WARM_UP, 3 * period), max(period, 1)
    part *= (2 * BLOCK + part - 1) // part
    at, off = (s.stood - 1) % wait, s.forecast.level - s.gauges[LEVEL].trusted.mean
    if not at:
        s.opening = s.closing = s.shaking = 0.0
    s.opening += off / part * (at < part)
    if at >= wait - part:
        s.closing += off / part
        s.shaking += math.sqrt(abs(s.forecast.innovation)) / part
    if at < wait - 1:
        return False
    moves = abs(s.closing - s.opening) > min(s.gauges[LEVEL].bound, s.gauges[TREND].bound)
    # It may move away once, as it does in an overshoot.
    s.turned += abs(s.closing) > abs(s.opening)
    s.waits += 1
    return bool(not moves or s.turned > 1 or s.waits >= _WAITS)


@step
def _wrong(s: Record, sensitivity: float) -> bool:
    """A machine seldom restarts quite as it stopped, so only a gross change counts."""
    noise = s.gauges[NOISE]
    if abs(s.closing) * sensitivity > max(s.gauges[LEVEL].bound, s.gauges[SPIKE].bound):
        return True
    # A cycle that is out of phase looks like noise.
    return not s.cycle.active and (s.shaking - noise.trusted.mean) * sensitivity > 2 * noise.bound


@step
def dispute(s: Record, strength: float, may_raise: bool, train: int) -> bool:
    """A disagreement is raised, goes on or ends. True where the change is lasting."""
    c, g = s.conditions[DISAGREEMENT], s.gauges[AGREEMENT]
    if not c.raised:
        if may_raise and strength > 1:
            c.raised, c.lasting, s.apart, s.accord = 1, 0, 0, 0
            gauge.distrust(g)
        return False
    s.apart += 1
    s.accord = s.accord + 1 if strength < _CALM else 0
    over = s.accord >= 2 * BLOCK
    lasting = not over and s.apart >= _PATIENCE and not train
    if over or lasting:
        gauge.recover(g, c.raised != 0, s.apart - s.accord < HOLD)
        c.raised, c.lasting = 0, lasting
    return bool(lasting)
