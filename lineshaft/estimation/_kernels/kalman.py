"""The Kalman step that all filters share. Each part changes x (n,) and p (n, n) in place."""

import math

from lineshaft.estimation._kernels.compiler import Array, step

LOG_TWO_PI = math.log(2 * math.pi)


@step
def transform(a: Array, x: Array, out: Array) -> None:
    """out = a x"""
    for i in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += a[i, j] * x[j]
        out[i] = total


@step
def spread(p: Array, f: Array, q: Array, work: Array) -> None:
    """p = f p f' + q, with `work` (n, n)."""
    n = len(p)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += f[i, k] * p[j, k]
            work[i, j] = total
    for i in range(n):
        for j in range(i + 1):
            total = q[i, j]
            for k in range(n):
                total += work[i, k] * f[j, k]
            p[i, j] = p[j, i] = total


@step
def correct(x: Array, p: Array, h: Array, e: float, r: float, work: Array) -> float:
    """Takes one number, seen through the row h (n,) with noise r, and e off its prediction.

    `work` is (3, n). Gives the variance of e.
    """
    n = len(x)
    for i in range(n):
        work[0, i] = 0.0
    for j in range(n):
        if h[j] != 0.0:
            for i in range(n):
                work[0, i] += p[j, i] * h[j]
    s = r
    for i in range(n):
        s += h[i] * work[0, i]
    inverse = 1.0 / s
    for i in range(n):
        work[1, i] = gain = work[0, i] * inverse
        work[2, i] = r * gain
        x[i] += gain * e
    # Joseph's form, (I - k h) p (I - k h)' + k r k', in n^2 operations. The second factor is
    # applied to the first product as it was rounded, which is what keeps p positive.
    for j in range(n):
        if h[j] != 0.0:
            for i in range(n):
                work[2, i] -= (p[j, i] - work[1, i] * work[0, j]) * h[j]
    for i in range(n):
        ph, gain, rest = work[0, i], work[1, i], work[2, i]
        for j in range(n):
            lower = (p[i, j] - gain * work[0, j]) + rest * work[1, j]
            upper = (p[i, j] - work[1, j] * ph) + work[2, j] * gain
            p[i, j] = 0.5 * (lower + upper)
    return float(s)


@step
def observe(x: Array, p: Array, h: Array, r: Array, e: Array, work: Array) -> float:
    """Takes a measurement that is e (m,) off its prediction. NaN is a missing component.

    Overwrites h (m, n), r (m, m) and e. `work` is (4, n). Gives the log-likelihood.
    """
    m, n = h.shape
    squares, logarithm, product = 0.0, 0.0, 1.0
    for i in range(n):
        work[3, i] = x[i]
    for a in range(m):
        if math.isnan(e[a]):
            continue
        # Elimination frees the later components of this one's noise, so each can go by itself.
        for b in range(a + 1, m):
            if r[b, a] != 0.0:
                share = r[b, a] / r[a, a]
                e[b] -= share * e[a]
                for i in range(n):
                    h[b, i] -= share * h[a, i]
                for c in range(a + 1, m):
                    r[b, c] -= share * r[a, c]
        rest = e[a]
        for i in range(n):
            rest -= h[a, i] * (x[i] - work[3, i])
        s = correct(x, p, h[a], rest, r[a, a], work)
        squares += rest * rest / s + LOG_TWO_PI
        # Logarithms are slow, so the variances share one while their product stays in range.
        if 1e-200 < product * s < 1e200:
            product *= s
        else:
            logarithm += math.log(s)
    return -0.5 * (squares + logarithm + math.log(product))


@step
def copy(source: Array, target: Array) -> None:
    """For matrices. An assignment to a slice takes seconds to compile."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@step
def normalise(weights: Array) -> float:
    """Turns logarithms into probabilities. Gives the logarithm of their former sum."""
    top, total = -math.inf, 0.0
    for i in range(len(weights)):
        top = weights[i] if weights[i] > top else top
    for i in range(len(weights)):
        weights[i] = math.exp(weights[i] - top)
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    return top + math.log(total)
