"""Bounds on the Kalman estimates of a family of models."""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel, step
from lineshaft.estimation._kernels.kalman import copy, observe, spread, transform

#: The weight in Young's inequality.
_EPSILON = 0.05


@step
def _definite(p: Array, work: Array) -> bool:
    copy(p, work)
    for i in range(len(p)):
        if not work[i, i] > 0.0:
            return False
        for j in range(i + 1, len(p)):
            for k in range(i + 1, len(p)):
                work[j, k] -= work[j, i] * work[i, k] / work[i, i]
    return True


@lean_kernel
def enclose(
    state: Array,
    model: Array,
    bs: Array,
    which: Array,
    steps: Array,
    observations: Array,
    out: Array,
    scratch: Array,
) -> None:
    """Fills `out` (2, rows, n) with centres and radii, and leaves Phi in the first scratch array.

    `bs[which[k]]` is C' R^-1 for the components that row k has, with zeros for the others.
    """
    centre, radius, ps = state
    a, delta, c, qs, r = model
    phi, square, noise, h, r_copy, e, gain, gamma, predicted, grown, work = scratch
    m, n = c.shape
    for k in range(len(observations)):
        b = bs[which[k]]
        for left in range(steps[k], 0, -1):
            transform(a, centre, predicted)
            for side in range(2):
                p, sign = ps[side], 2.0 * side - 1.0
                for i in range(n):
                    for j in range(n):
                        noise[i, j] = qs[side, i, j]
                    for j in range(n):
                        for g in range(n):
                            wide = n * delta[i, j] * abs(p[j, g]) * delta[i, g]
                            noise[i, i] += (1.0 + sign / _EPSILON) * wide
                for i in range(n):
                    for j in range(n):
                        p[i, j] *= 1.0 + sign * _EPSILON
                spread(p, a, noise, square)
                if side == 0 and not _definite(p, square):
                    copy(qs[0], p)
                copy(c, h)
                copy(r, r_copy)
                for j in range(m):
                    e[j] = 0.0 * observations[k, j] if left == 1 else math.nan
                observe(predicted, p, h, r_copy, e, work)
            transform(c, predicted, e)
            for j in range(m):
                seen = left == 1 and not math.isnan(observations[k, j])
                e[j], width = observations[k, j] - e[j] if seen else 0.0, 0.0
                for i in range(n):
                    gain[i, j] = 0.0
                    for g in range(n if seen else 0):
                        gain[i, j] += 0.5 * (ps[1, i, g] + ps[0, i, g]) * b[g, j]
                        width += 0.5 * (ps[1, i, g] - ps[0, i, g]) * b[g, j] * b[i, j]
                for i in range(n):
                    gamma[i, j] = math.sqrt(abs(0.5 * (ps[1, i, i] - ps[0, i, i]) * width))
            for i in range(n):
                # Row i of I - K C, and of |I - K C| + Gamma |C|.
                for g in range(n):
                    keep, loose = 1.0 if i == g else 0.0, 0.0
                    for j in range(m):
                        keep -= gain[i, j] * c[j, g]
                        loose += gamma[i, j] * abs(c[j, g])
                    work[0, g], work[1, g] = keep, abs(keep) + loose
                grown[i] = 0.0
                for g in range(n):
                    nominal = slack = loose = 0.0
                    for j in range(n):
                        nominal += work[0, j] * a[j, g]
                        slack += work[1, j] * delta[j, g]
                    for j in range(m):
                        through = 0.0
                        for s in range(n):
                            through += c[j, s] * a[s, g]
                        loose += gamma[i, j] * abs(through)
                    phi[i, g] = abs(nominal) + loose + slack
                    grown[i] += phi[i, g] * radius[g] + slack * abs(centre[g])
                for j in range(m):
                    grown[i] += gamma[i, j] * abs(e[j])
                    predicted[i] += gain[i, j] * e[j]
            for i in range(n):
                centre[i] = out[0, k, i] = predicted[i]
                radius[i] = out[1, k, i] = grown[i]


@lean_kernel
def enclose_scalar(
    state: Array, model: Array, r: float, steps: Array, observations: Array, out: Array
) -> None:
    """`state` has the rows x, p and g, and `model` a, c and q: each a low and a high end."""
    for k in range(len(observations)):
        for left in range(steps[k], 0, -1):
            seen = left == 1 and not math.isnan(observations[k])
            for end in range(2):
                prior = model[0, end] * model[0, end] * state[1, end] + model[2, end]
                own, other = model[1, end], model[1, 1 - end]
                state[1, end] = 1.0 / (1.0 / prior + other * other / r) if seen else prior
                state[2, end] = 1.0 / (1.0 + r / (own * own * prior)) if seen else 0.0
            low, high, y = math.inf, -math.inf, observations[k] if seen else 0.0
            for corner in range(16):
                g, a = state[2, corner & 1], model[0, corner >> 1 & 1]
                x = (1.0 - g) * a * state[0, corner >> 2 & 1] + g * y / model[1, corner >> 3]
                low, high = x if x < low else low, x if x > high else high
            state[0, 0], state[0, 1] = low, high
            out[0, k, 0], out[1, k, 0] = 0.5 * (low + high), 0.5 * (high - low)
