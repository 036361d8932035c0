"""The forecast of a sample: Knorn and Leith's adaptive filter, or a learnt model.

It leaves three numbers in the record: `expected`, the `innovation`, and the `level`, which is the
sample without the cycle and the events.
"""

import math

import numpy as np

from lineshaft.estimation._kernels.adaptive import HEAD, Q, R, adaptive_step
from lineshaft.estimation._kernels.compiler import Array, step
from lineshaft_monitor.detection.layout import DECAYS, NEVER, STATES, Record
from lineshaft_monitor.detection.settings import MAX_EVENTS, MAX_ORDER

_NO_PROFILES = np.zeros(0, np.int64)


@step
def arrive(f: Record, time: int, inputs: Array) -> int:
    """Fills `inputs` with the events that are due. Gives how often the rarest has been met."""
    rarest = 1 << 30
    for kind in range(MAX_EVENTS):
        due = f.due[kind] != NEVER and f.due[kind] <= time
        inputs[2 * kind] = inputs[2 * kind + 1] = due
        if due:
            f.due[kind] = NEVER
            f.met[kind] += 1
            rarest = min(rarest, f.met[kind])
    return rarest


@step
def adapt(
    f: Record, value: float, count: int, steps: int, reach: float, inputs: Array, work: Array
) -> None:
    """An innovation beyond `reach` is cut to it, since the filter would learn it as noise."""
    state, rates, happens = f.filter, work[4], False
    for j in range(len(DECAYS)):
        f.echoes[j] = f.echoes[j] * DECAYS[j] ** max(steps, 1) + inputs[j] if f.eventful else 0.0
        if inputs[j] and not f.eventful:
            # The state grows from the level alone to that of all events.
            state[HEAD + STATES], state[HEAD + 1], f.eventful = state[HEAD + 1], 0.0, 1
            f.echoes[j] = 1.0
        if inputs[j]:
            happens = True
            if f.met[j // 2] == 1:
                gain = 2 + 2 * j
                state[HEAD + STATES + gain * STATES + gain] = 1e4 * (state[Q] + state[R])
    decays = DECAYS[: len(DECAYS) * f.eventful]
    expected, effect = state[HEAD], 0.0
    for j in range(len(decays)):
        state[HEAD + 1 + 2 * j] *= decays[j] ** max(steps - 1, 0)
        expected += decays[j] * state[HEAD + 1 + 2 * j] + inputs[j] * state[HEAD + 2 + 2 * j]
        effect += f.echoes[j] * state[HEAD + 2 + 2 * j]
    e = value - expected
    f.expected, f.innovation, f.level = expected, e / max(steps, 1), value - effect
    f.strays = f.strays + 1 if abs(e) > reach and not happens else 0
    if f.strays > 2 or steps > 4 or not reach:
        # It has moved for good, or was long unseen.
        state[HEAD] += e
        f.strays = 0
    elif f.strays:
        value = expected + math.copysign(reach, e)
    rates[0], rates[1], rates[2] = min(1 - 1 / (count + 1), 0.995), 0.8, 1e-4 * state[R]
    adaptive_step(state, 1, decays, _NO_PROFILES, rates, value, inputs, work)


@step
def follow(f: Record, value: float, steps: int, reach: float, work: Array) -> None:
    """`value` is less the model's mean. A lasting offset shows in a model's innovations."""
    n, rows = f.order, f.filter
    c, k, x = MAX_ORDER * MAX_ORDER, MAX_ORDER * (MAX_ORDER + 1), MAX_ORDER * (MAX_ORDER + 2)
    for left in range(min(max(steps, 1), 256), 0, -1):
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
    f.innovation = f.level = (value - f.expected) / max(steps, 1)
