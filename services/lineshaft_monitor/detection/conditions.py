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


@step
def set_floors(s: Record) -> None:
    """No change counts that the sensor's steps, or rounding, would explain."""
    least = max(s.habits.quantum / s.unit if s.unit else 0.0, 1e-4 * s.cycle.spread, 1e-12)
    for i in range(AGREEMENT):
        g = s.gauges[i]
        g.least = _QUANTA[i] * (math.sqrt(least) if i == NOISE else least)
        g.bound = max(g.limit, g.least)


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
        if now > _RECOVERED * g.worst:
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
def stand(s: Record, sensitivity: float, train: int) -> bool:
    """A departure, or the hush after a stop, goes on or ends. True where the change is lasting."""
    c, period = s.conditions[DEPARTURE], s.cycle.period * s.cycle.active
    s.stood += 1
    s.steady += 1
    if c.raised and s.unrest > 1.25 * s.gravest:
        # What is still getting worse is no new normal.
        s.gravest, s.steady = s.unrest, 0
    s.calm = s.calm + 1 if s.unrest * sensitivity < _CALM else 0
    over = s.calm >= max(s.hold if c.raised else HOLD, period + 1) and s.stood >= s.hushed
    waited, patience = (s.stood, WARM_UP) if s.hushed else (s.steady, _PATIENCE)
    lasting = not over and waited >= max(patience, 3 * period) and (s.hushed > 0 or not train)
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
