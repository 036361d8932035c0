"""The forecast of a sample: Knorn and Leith's adaptive filter, or a learnt model.

It leaves three numbers in the record: `expected`, the `innovation`, and the `level`, which is the
sample without the cycle and the events.
"""

import math

import numpy as np

from lineshaft.estimation._kernels.adaptive import HEAD, Q, R, adaptive_step
from lineshaft.estimation._kernels.compiler import Array, step
from lineshaft_monitor.detection import cycle
from lineshaft_monitor.detection.layout import BLOCK, DECAYS, NEVER, SPIKE, STATES, Record
from lineshaft_monitor.detection.settings import MAX_EVENTS, MAX_ORDER

_NO_PROFILES = np.zeros(0, np.int64)
#: Where a model's C, K, state and the state's covariance begin in `filter`.
_C, _K, _X, _P = (MAX_ORDER * (MAX_ORDER + row) for row in range(4))


@step
def predict(s: Record, value: float, time: int, work: tuple[Array, Array, Array]) -> None:
    f, c, spike = s.forecast, s.cycle, s.gauges[SPIKE]
    met = _arrive(f, time, work[1])
    # An event's first two times teach the filter its gains, and the next two teach the gauges its
    # errors. A learnt model has no place for events, so it is excused each time.
    if met and (met <= 4 or f.order):
        s.excused = max(s.excused, BLOCK if met <= 2 or f.order else 0)
    reach = spike.bound if spike.trusted.count and s.excused <= 0 else math.inf
    if f.order:
        steps = min(s.steps * s.clock.step / f.model_step + 0.5, 256.0)
        _follow(f, value, max(int(steps), 1), reach, work[0])
    else:
        c.phase = (c.phase - s.early) % c.period
        cycle.skip(c, s.steps - 1)
        season, fresh = cycle.season(c), spike.fed == 0 and s.excused <= 0
        _adapt(f, value - season, s.steps, 0.0 if fresh else reach, work[1], work[2])
        f.expected += season
        f.innovation *= not fresh
    # A signal may move as far in each step of a gap as in any other.
    f.innovation /= s.steps


@step
def _arrive(f: Record, time: int, inputs: Array) -> int:
    """Fills `inputs` with the events that are due. Gives how often the rarest has come, or 0."""
    rarest = 0
    for kind in range(MAX_EVENTS):
        due = f.due[kind] != NEVER and f.due[kind] <= time
        inputs[2 * kind] = inputs[2 * kind + 1] = due
        if due:
            f.due[kind] = NEVER
            f.met[kind] += 1
            rarest = min(rarest, f.met[kind]) if rarest else f.met[kind]
    return rarest


@step
def _adapt(f: Record, value: float, steps: int, reach: float, inputs: Array, work: Array) -> None:
    """An innovation beyond `reach` is cut to it, since the filter would learn it as noise."""
    state, rates, happens = f.filter, work[4], False
    for j in range(len(DECAYS)):
        f.echoes[j] = (
            f.echoes[j] * math.pow(DECAYS[j], float(steps)) + inputs[j] if f.eventful else 0.0
        )
        if inputs[j] and not f.eventful:
            # The state grows from the level alone to that of all events.
            state[HEAD + STATES], state[HEAD + 1], f.eventful = state[HEAD + 1], 0.0, 1
            f.echoes[j] = 1.0
        if inputs[j]:
            happens = True
            if f.met[j // 2] == 1:
                gain = 2 + 2 * j
                state[HEAD + STATES + gain * STATES + gain] = 1e4 * max(state[Q] + state[R], 1e6)
    decays = DECAYS[: len(DECAYS) * f.eventful]
    expected, effect = state[HEAD], 0.0
    for j in range(len(decays)):
        state[HEAD + 1 + 2 * j] *= math.pow(decays[j], steps - 1.0)
        expected += decays[j] * state[HEAD + 1 + 2 * j] + inputs[j] * state[HEAD + 2 + 2 * j]
        effect += f.echoes[j] * state[HEAD + 2 + 2 * j]
    e = value - expected
    f.expected, f.innovation, f.level = expected, e, value - effect
    f.strays = f.strays + 1 if abs(e) > reach and not happens else 0
    if f.strays > 2 or steps > 4 or not reach:
        # It has moved for good, or was long unseen.
        state[HEAD] += e
        f.strays = 0
    elif f.strays:
        value = expected + math.copysign(reach, e)
    rates[0], rates[1], rates[2] = min(1 - 1 / (f.count + 1), 0.995), 0.8, 1e-4 * state[R]
    adaptive_step(state, 1, decays, _NO_PROFILES, rates, value, inputs, work)


@step
def _follow(f: Record, value: float, steps: int, reach: float, work: Array) -> None:
    """`value` is less the model's mean. A lasting offset shows in a model's innovations."""
    n, rows, gain, spread = f.order, f.filter, work[MAX_ORDER:], 1.0
    for left in range(steps, 0, -1):
        f.expected = 0.0
        for i in range(n):
            f.expected += rows[_C + i] * rows[_X + i]
        e = value - f.expected if left == 1 else 0.0
        for i in range(n):
            gain[i] = rows[_K + i]
        # Following the covariance through a long gap would be costly.
        if f.unsure and left <= BLOCK:
            spread = _narrow(f, left == 1, gain, work[2 * MAX_ORDER :])
        f.strays = f.strays + 1 if abs(e) > reach * spread else 0
        for i in range(n):
            work[i] = gain[i] * (math.copysign(reach * spread, e) if f.strays == 1 else e)
            for j in range(n):
                work[i] += rows[i * MAX_ORDER + j] * rows[_X + j]
        for i in range(n):
            rows[_X + i] = work[i] if abs(work[i]) < 1e18 else 0.0
    f.innovation = f.level = (value - f.expected) / spread


@step
def doubt(f: Record) -> None:
    """A model's state is unknown. Its steady gain would take long to find it, with large errors."""
    size = 1e-30
    for i in range(f.order):
        size += f.filter[_C + i] ** 2
    for i in range(f.order):
        f.filter[_X + i] = 0.0
        for j in range(f.order):
            f.filter[_P + i * MAX_ORDER + j] = 1e10 / size * (i == j)
    f.unsure = f.order > 0


@step
def _narrow(f: Record, seen: bool, gain: Array, work: Array) -> float:
    """A Kalman step of the covariance, in Joseph's form, until the steady gain is as good.

    It sets `gain`, and gives the innovation's standard deviation, where the steady one is 1.
    """
    n, rows, variance = f.order, f.filter, 1.0
    for i in range(n):
        work[i] = 0.0
        for j in range(n):
            work[i] += rows[_P + i * MAX_ORDER + j] * rows[_C + j]
        variance += rows[_C + i] * work[i]
    f.unsure += 1
    if not 0.5 < variance < 1e30 or (variance < 1.01 and f.unsure > 2 * n):
        f.unsure = 0
        return 1.0
    for i in range(n):
        for j in range(n):
            gain[i] += rows[i * MAX_ORDER + j] * work[j]
        gain[i] *= seen / variance
    for i in range(n):
        for j in range(n):
            work[i * n + j] = 0.0
            for k in range(n):
                closed = rows[i * MAX_ORDER + k] - gain[i] * rows[_C + k]
                work[i * n + j] += closed * rows[_P + k * MAX_ORDER + j]
    for i in range(n):
        for j in range(i + 1):
            total = (rows[_K + i] - gain[i]) * (rows[_K + j] - gain[j])
            for k in range(n):
                total += work[i * n + k] * (rows[j * MAX_ORDER + k] - gain[j] * rows[_C + k])
            rows[_P + i * MAX_ORDER + j] = rows[_P + j * MAX_ORDER + i] = total
    return math.sqrt(variance)
