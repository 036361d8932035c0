"""The adaptive monitor's step, over one flat state.

The state is q, r, z, d and the place in the cycle; then x (n,) and p (n, n); then the place in
each profile. x is the cycle, an effect and a gain for each decaying event, and the profiles.
Moving the place that is observed equals rotating the states, and costs nothing.
"""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel, step
from lineshaft.estimation._kernels.kalman import LOG_TWO_PI, correct

Q, R, LIKELIHOOD, SCORE, PHASE, HEAD = range(6)
_MIN_NOISE = 1e-6


@step
def adaptive_step(
    state: Array,
    period: int,
    decays: Array,
    lengths: Array,
    rates: Array,
    value: float,
    inputs: Array,
    work: Array,
) -> tuple[float, float]:
    """Takes one value, which may be NaN. Gives its prediction, and that prediction's variance.

    `lengths` (int64) are those of the profiles, `rates` are alpha, beta and the gains' drift,
    `inputs` has an entry for each decay and then each profile, and `work` is (4, n or more).
    """
    alpha, beta = rates[0], rates[1]
    n = profiles = period + 2 * len(decays)
    for j in range(len(lengths)):
        n += lengths[j]
    x = state[HEAD : HEAD + n]
    p = state[HEAD + n : HEAD + n + n * n].reshape((n, n))
    h = work[3]
    for i in range(n):
        h[i] = 0.0
    phase = int(state[PHASE]) + 1
    phase = phase if phase < period else 0
    state[PHASE], h[phase] = phase, 1.0
    for j in range(len(decays)):
        at, a, u = period + 2 * j, decays[j], inputs[j]
        x[at], h[at] = a * x[at] + u * x[at + 1], 1.0
        for i in range(n):
            p[at, i] = a * p[at, i] + u * p[at + 1, i]
        for i in range(n):
            p[i, at] = a * p[i, at] + u * p[i, at + 1]
    at = profiles
    for j in range(len(lengths)):
        slot = HEAD + n + n * n + j
        place = 0 if inputs[len(decays) + j] != 0.0 else min(int(state[slot]) + 1, lengths[j])
        state[slot] = place
        if place < lengths[j]:
            h[at + place] = 1.0
        at += lengths[j]
    expected = s0 = blocks = 0.0
    for i in range(n):
        if h[i] != 0.0:
            expected += x[i]
            blocks += 1.0
            for j in range(n):
                s0 += p[i, j] * h[j]
    q, r, e = state[Q], state[R], value - expected
    s = s0 + q * blocks + r
    measured = math.isfinite(e * e)
    if measured:
        z, likelihood = state[LIKELIHOOD], -0.5 * (e * e / s + math.log(s) + LOG_TWO_PI)
        state[LIKELIHOOD] = likelihood if math.isnan(z) else beta * z + (1 - beta) * likelihood
        state[SCORE] = beta * state[SCORE] + (1 - beta) * e * e / s
        state[Q] = q = alpha * q + (1 - alpha) * max((e * e - s0 - r) / blocks, 0.0)
    for i in range(n):
        if i < profiles:
            p[i, i] += rates[2] if i > period and (i - period) % 2 else q
        else:
            p[i, i] += q * h[i]  # a profile that does not play does not age
    if measured:
        r = max(alpha * r + (1 - alpha) * max(e * e - s0 - q * blocks, 0.0), _MIN_NOISE)
        state[R] = r
        correct(x, p, h, e, r, work)
    return expected, s


@lean_kernel
def adaptive(
    state: Array,
    period: int,
    decays: Array,
    lengths: Array,
    rates: Array,
    values: Array,
    inputs: Array,
    steps: Array,
    work: Array,
    out: Array,
) -> None:
    """Fills `out` (4, samples). The last row of `inputs` is zeros, for skipped steps."""
    for k in range(len(values)):
        for left in range(steps[k], 0, -1):
            value, row = (values[k], k) if left == 1 else (math.nan, len(values))
            out[0, k], out[1, k] = adaptive_step(
                state, period, decays, lengths, rates, value, inputs[row], work
            )
        out[2, k], out[3, k] = state[SCORE], state[LIKELIHOOD]
