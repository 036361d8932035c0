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
    n, rows = f.order, f.filter
    c, k, x = MAX_ORDER * MAX_ORDER, MAX_ORDER * (MAX_ORDER + 1), MAX_ORDER * (MAX_ORDER + 2)
    for left in range(steps, 0, -1):
        f.expected = 0.0
        for i in range(n):
            f.expected += rows[c + i] * rows[x + i]
        e = value - f.expected if left == 1 else 0.0
        f.strays = f.strays + 1 if abs(e) > reach else 0
        for i in range(n):
            work[i] = rows[k + i] * (math.copysign(reach, e) if f.strays == 1 else e)
            for j in range(n):
                work[i] += rows[i * MAX_ORDER + j] * rows[x + j]
        for i in range(n):
            rows[x + i] = work[i] if abs(work[i]) < 1e18 else 0.0
    f.innovation = f.level = value - f.expected
