"""The compiled loops."""

import math
from typing import Any

import numpy as np
from numba import njit

Array = Any

_MIN_NOISE = 1e-6


@njit(cache=True, nogil=True)
def _transit(a: Array, period: int, decays: Array, inputs: Array) -> None:
    """Multiplies each column of `a` by F, in place."""
    for column in range(a.shape[1]):
        first = a[0, column]
        for i in range(period - 1):
            a[i, column] = a[i + 1, column]
        a[period - 1, column] = first
        for j in range(len(decays)):
            at = period + 2 * j
            a[at, column] = decays[j] * a[at, column] + inputs[j] * a[at + 1, column]


@njit(cache=True, nogil=True)
def adaptive(
    x: Array,
    p: Array,
    levels: Array,
    period: int,
    decays: Array,
    rates: Array,
    values: Array,
    inputs: Array,
    out: Array,
) -> None:
    """Updates x (n, 1), p (n, n) and levels (q, r, z, d); fills `out` (4, samples)."""
    q, r, z, d = levels[0], levels[1], levels[2], levels[3]
    alpha, beta, gain_drift = rates[0], rates[1], rates[2]
    n, blocks = len(x), 1 + len(decays)
    observed: Array = np.zeros(blocks, np.int64)
    for j in range(1, blocks):
        observed[j] = period + 2 * (j - 1)
    ph = np.zeros(n)
    for k in range(len(values)):
        _transit(x, period, decays, inputs[k])
        _transit(p, period, decays, inputs[k])
        _transit(p.T, period, decays, inputs[k])
        expected = s0 = 0.0
        for i in observed:
            expected += x[i, 0]
            for j in observed:
                s0 += p[i, j]
        e, s = values[k] - expected, s0 + q * blocks + r
        measured = math.isfinite(e)
        if measured:
            likelihood = -0.5 * (e * e / s + math.log(2 * math.pi * s))
            z = likelihood if math.isnan(z) else beta * z + (1 - beta) * likelihood
            d = beta * d + (1 - beta) * e * e / s
            q = alpha * q + (1 - alpha) * max((e * e - s0 - r) / blocks, 0.0)
        for i in range(n):
            p[i, i] += gain_drift if i > period and (i - period) % 2 else q
        if measured:
            hph = s0 + q * blocks
            r = max(alpha * r + (1 - alpha) * max(e * e - hph, 0.0), _MIN_NOISE)
            for i in range(n):
                ph[i] = 0.0
                for j in observed:
                    ph[i] += p[i, j]
            # For one measurement and the optimal gain, Joseph's form comes down to this, and
            # writing both halves at once keeps it symmetric.
            for i in range(n):
                x[i, 0] += ph[i] * e / (hph + r)
                for j in range(i + 1):
                    p[i, j] = p[j, i] = p[i, j] - ph[i] * ph[j] / (hph + r)
        out[0, k], out[1, k], out[2, k], out[3, k] = expected, s, d, z
    levels[0], levels[1], levels[2], levels[3] = q, r, z, d
