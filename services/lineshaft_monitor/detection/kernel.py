"""The loop over a batch: each sample is forecast, judged, scored and learnt from."""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel, step
from lineshaft_monitor.detection import agreement, cycle, forecast, gauge, habits, novelty
from lineshaft_monitor.detection.layout import (
    AGREEMENT,
    BLOCK,
    DEPARTURE,
    DISAGREEMENT,
    FROZEN,
    LEVEL,
    NOISE,
    SPIKE,
    TREND,
    Record,
)
from lineshaft_monitor.detection.settings import MAX_GROUP, WARM_UP

SCORE, EXPECTED, LOW, HIGH, ALARM = range(5)
#: The least limit of each gauge, in steps of the sensor.
_QUANTA = 2.5, 1.1, 1.1, 0.6
#: A condition clears after `_HOLD` samples below this share of its limit.
_CALM, _HOLD = 0.6, 16
#: Or below this share of its worst.
_RECOVERED = 0.25
#: After so many samples a lasting change is the new normal.
_PATIENCE = 600
#: So many samples after a planned stop, or after an event that is hardly known, raise nothing.
_GRACE = 128
#: The novelty, as a share of the range so far, that scores 0.5.
_HALF = 0.25
#: In the signal's own unit. Squares must stay finite in single precision.
_FARTHEST = 1e15


@lean_kernel
def run(
    signals: Array,
    groups: Array,
    sensitivity: float,
    train: int,
    batch: tuple[Array, Array, Array],
    out: Array,
    log: Array,
    work: tuple[Array, Array, Array],
    k: int,
) -> tuple[int, int]:
    """Goes on from sample k until the end, or until `log` is full. Gives k and its length."""
    index, times, values = batch
    logged = 0
    while k < len(index) and logged + 3 <= len(log):
        s, time, value = signals[index[k]], times[k], values[k]
        s.latest = max(s.latest, time)
        if s.group >= 0 and s.relation.fresh:
            agreement.close_row(groups[s.group], signals, WARM_UP // 2, work[0])
        s.missed += habits.tick(s.clock, time)
        conditions = s.conditions
        before = conditions[0].raised, conditions[1].raised, conditions[2].raised
        if math.isfinite(value) and not s.paused:
            _take(s, signals, groups, sensitivity, train, time, value, out[k], work)
        for kind in range(3):
            c = conditions[kind]
            out[k, ALARM] += c.raised
            if c.raised != before[kind]:
                c.kind, c.signal, c.row, c.time, c.score = kind, index[k], k, time, out[k, SCORE]
                c.expected, c.seen, c.partner, c.second = out[k, EXPECTED], value, -1, -1
                if kind == DISAGREEMENT:
                    r = s.relation
                    c.expected, c.seen = _outside(s, r.expected), _outside(s, r.seen)
                    c.partner, c.second = r.partner, r.second
                elif kind == DEPARTURE and c.raised:
                    c.expected = _outside(s, s.usual)
                log[logged] = c
                logged += 1
        k += 1
    return k, logged


@step
def _outside(s: Record, value: float) -> float:
    return float(s.centre + value * s.unit)


@step
def _take(
    s: Record,
    signals: Array,
    groups: Array,
    sensitivity: float,
    train: int,
    time: int,
    value: float,
    out: Array,
    work: tuple[Array, Array, Array],
) -> None:
    h, f, conditions = s.habits, s.forecast, s.conditions
    # Differences of these stay finite.
    value = min(max(value, -8e307), 8e307)
    if not s.count:
        h.last, s.missed = value, 1
        s.centre = s.centre if f.order else value
    if not s.unit and value != s.centre:
        # The first change sets the unit, so that nothing depends on the user's.
        s.unit = max(abs(value - s.centre) / 1024, 1e-300)
    s.count += 1
    u = min(max((value - s.centre) / s.unit, -_FARTHEST), _FARTHEST) if s.unit else 0.0
    habits.note(h, value, conditions[FROZEN].raised != 0)
    steps, s.missed = s.missed, 0
    if (s.settling or steps > WARM_UP) and s.count > 1:
        s.hushed, s.stood, s.calm = _GRACE if s.settling else _HOLD, 0, 0
    s.settling = 0
    expected = _predict(s, u, time, steps, work)

    warm = s.count > (max(train, 3 * BLOCK) if train else WARM_UP)
    measured = habits.measures(h)
    still = habits.stillness(h) * sensitivity if measured and warm else 0.0
    # A value that stands still may turn out to be frozen, which says nothing of the process.
    suspect = still > 0 and h.run > 2
    usable = not suspect and s.excused <= 0
    alarmed = conditions[DEPARTURE].raised or conditions[DISAGREEMENT].raised
    sound = usable and not (conditions[DEPARTURE].raised or s.hushed)
    strength, width = 0.0, _limit(s, SPIKE) / sensitivity
    if usable:
        strength = _gauge(s, u, expected, sound and not alarmed) * sensitivity
    # The limits of a cycle rest on the whole of one.
    known = s.gauges[SPIKE].live.count >= max(WARM_UP // 2, s.cycle.period * s.cycle.active)
    judged = warm and measured and s.excused <= -_GRACE
    s.excused -= 1

    raised = lasting = False
    if conditions[DEPARTURE].raised or s.hushed:
        lasting = not suspect and _stand(s, sensitivity, train)
    elif strength > 1 and judged and known and not alarmed:
        _depart(s)
        raised, sound = True, False
    if s.group >= 0:
        r, g = s.relation, groups[s.group]
        apart = r.strength * sensitivity
        if conditions[DISAGREEMENT].raised:
            lasting |= _dispute(s, apart, train)
        elif apart > 1 and g.worst == s.seat and judged and sound:
            conditions[DISAGREEMENT].raised, conditions[DISAGREEMENT].lasting = 1, 0
            s.apart, s.accord, g.worst, raised = 0, 0, -1, True
            gauge.distrust(s.gauges[AGREEMENT])
        r.fresh, r.time, r.value, r.sound = 1, time, u, sound and measured
        for seat in range(MAX_GROUP if lasting else 0):
            if g.members[seat] >= 0:
                agreement.restart(signals[g.members[seat]])
    else:
        conditions[DISAGREEMENT].raised = 0
    if not h.run:
        conditions[FROZEN].raised = 0
    elif still > 1 and not (conditions[FROZEN].raised or conditions[DEPARTURE].raised or s.hushed):
        conditions[FROZEN].raised, raised = 1, True

    new = 0.0
    if not s.hushed and s.excused < 0:
        new = novelty.observe(s.novelty, u, f.level, f.innovation, s.cycle.period) * sensitivity
    scored = measured and s.count > max(train, 3 * BLOCK) and s.excused < -_GRACE
    new = novelty.news(s.novelty, new if scored else 0.0)
    if raised:
        new = s.novelty.last = max(new, _HALF)
        s.novelty.since = 0
    out[SCORE] = new / (new + _HALF)
    if s.count > 1:
        out[EXPECTED] = _outside(s, expected)
    if measured and s.gauges[SPIKE].trusted.count:
        out[LOW], out[HIGH] = _outside(s, expected - width), _outside(s, expected + width)

    plain = f.level + cycle.season(s.cycle)
    if lasting or (not f.order and cycle.learn(s.cycle, plain, sound, work[0])):
        _relearn(s, lasting)


@step
def _predict(s: Record, u: float, time: int, steps: int, work: tuple[Array, Array, Array]) -> float:
    f, c, spike = s.forecast, s.cycle, s.gauges[SPIKE]
    reach = _limit(s, SPIKE) if spike.trusted.count else math.inf
    if f.order:
        if s.clock.step and steps:
            steps = max(round(steps * s.clock.step / f.model_step), 1)
        forecast.follow(f, u, steps, reach, work[0])
        return float(f.expected)
    if steps == 0:
        c.phase = (c.phase - 1) % c.period
    cycle.skip(c, max(steps - 1, 0))
    met = forecast.arrive(f, time, work[1])
    if met <= 4:
        # The first two teach the filter its gains, and the next two teach the gauges its errors.
        s.excused = max(s.excused, BLOCK if met <= 2 else 0)
    season = cycle.season(c)
    reach = math.inf if s.excused > 0 else reach
    fresh = spike.fed == 0 and s.excused <= 0
    forecast.adapt(f, u - season, s.count, steps, 0.0 if fresh else reach, work[1], work[2])
    if fresh:
        f.innovation = 0.0
    return float(f.expected + season)


@step
def _limit(s: Record, which: int) -> float:
    """No change counts that the sensor's steps, or rounding, would explain."""
    least = max(s.habits.quantum / s.unit if s.unit else 0.0, 1e-4 * s.cycle.spread, 1e-12)
    return float(
        max(s.gauges[which].limit, _QUANTA[which] * (math.sqrt(least) if which == NOISE else least))
    )


@step
def _gauge(s: Record, u: float, expected: float, learning: bool) -> float:
    """Gives the highest reading, where 1 is the limit, and notes what that gauge expected."""
    f, strength, now, s.unrest = s.forecast, 0.0, 0.0, 0.0
    # The root makes the size of a Gaussian error nearly Gaussian, and tames a lone spike.
    seen = f.innovation, f.level, f.level, math.sqrt(abs(f.innovation))
    for i in range(AGREEMENT):
        g, limit = s.gauges[i], _limit(s, i)
        off = gauge.read(g, seen[i], learning)
        size = max(off, 0.0) if i == NOISE else abs(off)
        reading = size / limit
        # The slow level lags, so the quick one says whether it is over.
        now = size if i != TREND else now
        if now > _RECOVERED * g.worst:
            s.unrest = max(s.unrest, reading)
        if reading > strength:
            strength = reading
            s.usual = u - f.level + g.trusted.mean if LEVEL <= i < NOISE else expected
    return strength


@step
def _depart(s: Record) -> None:
    c = s.conditions[DEPARTURE]
    # What comes back at once is held for longer, so it does not chatter.
    again = s.cleared and s.count - s.cleared < WARM_UP
    s.hold = min(4 * s.hold, WARM_UP) if again else _HOLD
    c.raised, c.lasting, s.stood, s.calm = 1, 0, 0, 0
    for i in range(AGREEMENT):
        g = s.gauges[i]
        gauge.distrust(g)
        g.worst = abs(g.value - g.trusted.mean)


@step
def _stand(s: Record, sensitivity: float, train: int) -> bool:
    """A departure, or the hush after a stop, goes on or ends. True where the change is lasting."""
    c, period = s.conditions[DEPARTURE], s.cycle.period * s.cycle.active
    s.stood += 1
    s.calm = s.calm + 1 if s.unrest * sensitivity < _CALM else 0
    over = s.calm >= max(s.hold if c.raised else _HOLD, period + 1) and s.stood >= s.hushed
    patience = max(_PATIENCE if c.raised else WARM_UP, 3 * period)
    lasting = not over and s.stood >= patience and not (train and c.raised)
    if over or lasting:
        level = s.gauges[LEVEL]
        # It has come most of the way back, as after a repair.
        lasting |= abs(level.value - level.trusted.mean) * sensitivity > _limit(s, LEVEL) * _CALM
        for i in range(AGREEMENT):
            gauge.recover(s.gauges[i], c.raised != 0, s.stood - s.calm < _HOLD)
        c.raised, c.lasting, s.hushed, s.cleared = 0, lasting, 0, s.count
    return bool(lasting)


@step
def _dispute(s: Record, strength: float, train: int) -> bool:
    """As `_stand`, for a disagreement."""
    c, g = s.conditions[DISAGREEMENT], s.gauges[AGREEMENT]
    s.apart += 1
    s.accord = s.accord + 1 if strength < _CALM else 0
    over = s.accord >= 2 * BLOCK
    lasting = not over and s.apart >= _PATIENCE and not train
    if over or lasting:
        gauge.recover(g, True, False)
        c.raised, c.lasting = 0, lasting
    return bool(lasting)


@step
def _relearn(s: Record, lasting: bool) -> None:
    for i in range(AGREEMENT):
        gauge.restart(s.gauges[i])
    c = s.cycle
    if lasting:
        c.active = c.age = c.count = 0
    else:
        s.novelty.age = 0
