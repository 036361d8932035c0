"""The loop over a batch: each sample is forecast, judged, scored and learnt from."""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel, step
from lineshaft_monitor.detection import (
    agreement,
    conditions,
    cycle,
    forecast,
    gauge,
    habits,
    novelty,
)
from lineshaft_monitor.detection.layout import (
    AGREEMENT,
    BLOCK,
    DEPARTURE,
    DISAGREEMENT,
    FROZEN,
    REPEATS,
    SPIKE,
    Record,
)
from lineshaft_monitor.detection.settings import MAX_GROUP, WARM_UP

SCORE, EXPECTED, LOW, HIGH, ALARM = range(5)
#: So many samples after an event that is hardly known raise nothing.
_GRACE = 128
#: The novelty, as a share of the range so far, that scores 0.5. A raising scores at least that.
_HALF = 0.25
#: In the signal's own unit. Squares must stay finite in single precision.
_FARTHEST = 1e15
#: Differences of values up to this are finite.
_LARGEST = 8e307
#: So many first samples are often no measurements, and so many that the unit cannot tell apart
#: show that it is a wrong one. The signal starts over after either.
_FALSE_START = 16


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
    start: int,
) -> tuple[int, int]:
    """Goes on from `start` until the end, or until `log` is full. Gives the place in each."""
    index, times, values = batch
    logged = 0
    for k in range(start, len(index)):
        if logged + 3 > len(log):
            return k, logged
        s, time, value, found = signals[index[k]], times[k], values[k], out[k]
        h, f, r, standing = s.habits, s.forecast, s.relation, s.conditions
        before = standing[0].raised, standing[1].raised, standing[2].raised
        found[ALARM] = before[0] + before[1] + before[2]
        s.latest, s.given = max(s.latest, time), s.given + 1
        if s.group >= 0 and r.fresh:
            agreement.close_row(groups[s.group], signals, work[0])
        s.missed += habits.tick(s.clock, time)
        if s.paused or not math.isfinite(value):
            continue

        u = _admit(s, min(max(value, -_LARGEST), _LARGEST))
        conditions.set_floors(s)
        forecast.predict(s, u, time, work)
        measured, begun = habits.measures(h), s.given > train and s.count > 3 * BLOCK
        warm = begun and (train > 0 or s.count > WARM_UP)
        spike = s.gauges[SPIKE]
        if s.count > 1:
            found[EXPECTED] = _outside(s, f.expected)
        if measured and spike.trusted.count:
            width = spike.bound * s.steps / sensitivity
            found[LOW] = _outside(s, f.expected - width)
            found[HIGH] = _outside(s, f.expected + width)

        still = habits.stillness(h) * sensitivity if measured and warm else 0.0
        # A value that stands still may turn out to be frozen, which says nothing of the process.
        usable = (s.hushed > 0 or not (still > 0 and h.run > 2)) and s.excused <= 0
        troubled = before[DEPARTURE] + s.hushed > 0
        sound = usable and not troubled
        learning = sound and not before[DISAGREEMENT]
        strength = conditions.weigh(s, u, learning) * sensitivity if usable else 0.0
        watched = measured and s.excused <= -_GRACE
        may_raise, lasting = conditions.ready(s) and warm and watched, False
        if troubled and usable:
            lasting = conditions.stand(s, sensitivity, train, may_raise)
        elif strength > 1 and may_raise and learning:
            conditions.depart(s)
            sound = False
        worst = s.group >= 0 and groups[s.group].worst == s.seat
        apart = r.strength * sensitivity if s.group >= 0 else 0.0
        lasting |= conditions.dispute(s, apart, worst and warm and watched and sound, train)
        standing[FROZEN].raised = h.run > 0 and (before[FROZEN] > 0 or (still > 1 and not troubled))
        r.fresh, r.time, r.value, r.sound = 1, time, u, sound and measured

        new = 0.0
        if not s.hushed and s.excused <= 0:
            new = novelty.observe(s.novelty, u, f.level, f.innovation, s.cycle.period)
        new = novelty.news(s.novelty, new * sensitivity if watched and begun else 0.0)
        for kind in range(3):
            if standing[kind].raised > before[kind]:
                new = s.novelty.last = max(new, _HALF)
                s.novelty.since = 0
        found[SCORE], found[ALARM] = new / (new + _HALF), 0.0
        for kind in range(3):
            c = standing[kind]
            found[ALARM] += c.raised
            if c.raised != before[kind]:
                c.kind, c.signal, c.row, c.time, c.score = kind, index[k], k, time, found[SCORE]
                _explain(s, c, value)
                log[logged] = c
                logged += 1

        s.excused -= 1
        lost = s.lost >= _FALSE_START and not f.order
        misled = s.count == _FALSE_START or lost or (spike.stale and not train)
        misled = misled and not (troubled or found[ALARM])
        plain = f.level + cycle.season(s.cycle)
        if lasting or misled or (not f.order and cycle.learn(s.cycle, plain, sound, work[0])):
            _relearn(s, lasting, misled)
        if s.group >= 0 and (lasting or misled):
            g = groups[s.group]
            g.count[s.seat] = 0
            for seat in range(MAX_GROUP):
                if g.members[seat] >= 0:
                    agreement.restart(signals[g.members[seat]])
    return len(index), logged


@step
def _admit(s: Record, value: float) -> float:
    """Counts a sample, and gives it in the signal's own unit."""
    h = s.habits
    if not s.count:
        h.last, h.run, s.missed = value, -1, 1
        s.centre = s.centre if s.forecast.order else value
        forecast.doubt(s.forecast)
    if not s.unit and value != s.centre:
        # The first change sets the unit, so that nothing depends on the user's.
        s.unit = max(abs(value - s.centre) / 1024, 1e-300)
    u = min(max((value - s.centre) / s.unit, -_FARTHEST), _FARTHEST) if s.unit else 0.0
    if value != h.last:
        s.lost = s.lost + 1 if u == s.relation.value or abs(u) == _FARTHEST else 0
    habits.note(h, value, s.conditions[FROZEN].raised != 0)
    if s.count and (s.settling or s.missed > max(WARM_UP, 4 * s.steps)):
        conditions.hush(s, s.settling != 0)
        forecast.doubt(s.forecast)
    s.count += 1
    s.forecast.count += 1
    s.early, s.steps, s.missed, s.settling = s.missed == 0, max(s.missed, 1), 0, 0
    return float(u)


@step
def _outside(s: Record, value: float) -> float:
    return float(min(max(s.centre + value * s.unit, -2 * _LARGEST), 2 * _LARGEST))


@step
def _explain(s: Record, c: Record, value: float) -> None:
    r, departs = s.relation, c.kind == DEPARTURE and c.raised
    c.expected, c.seen = _outside(s, s.usual if departs else s.forecast.expected), value
    c.partner = c.second = -1
    if c.kind == DISAGREEMENT:
        c.expected, c.seen = _outside(s, r.expected), _outside(s, r.seen)
        c.partner, c.second = r.partner, r.second


@step
def _relearn(s: Record, lasting: bool, misled: bool) -> None:
    """After a change of the cycle, a lasting change of the signal, or a misleading start."""
    conditions.renew(s, not (lasting or misled))
    if misled:
        gauge.restart(s.gauges[AGREEMENT], 0.0)
        for i in range(AGREEMENT + 1):
            for j in range(REPEATS):
                s.gauges[i].alarms[j] = 0.0
    if lasting or misled:
        cycle.restart(s.cycle)
    if not lasting:
        s.novelty.age = 0
    f = s.forecast
    if misled and f.order:
        forecast.doubt(f)
        s.novelty.count = 0
    elif misled:
        s.centre, s.unit, s.relation.fresh = s.habits.last, 0.0, 0
        s.lost = s.novelty.count = f.count = f.eventful = 0
        for i in range(len(f.filter)):
            f.filter[i] = 0.0
        for i in range(len(f.met)):
            f.met[i] = 0
