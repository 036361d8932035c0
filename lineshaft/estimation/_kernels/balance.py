"""The coordinates in which a model looks the same forwards and backwards."""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel


@lean_kernel
def balance(a: Array, roots: Array, priors: Array, factors: Array, blocks: Array) -> None:
    """Propagates the prior mean and the factor L of the prior covariance, from their first rows.

    Rotating the columns of [A L, Q^1/2] into [L+, 0] takes an orthogonal matrix
    [[F', B], [G', .]], which goes below them in `blocks[k]`. Then G G' = I - F F' and
    B B' = I - F' F, with no subtraction to lose a small noise in, and no inverse of L.
    `blocks` start as (3n, 2n) zeros.
    """
    n = a.shape[1]
    for k in range(len(a)):
        w = blocks[k]
        for i in range(n):
            priors[k + 1, i] = 0.0
            w[n + i, i] = w[2 * n + i, n + i] = 1.0
            for j in range(n):
                priors[k + 1, i] += a[k, i, j] * priors[k, j]
                w[i, n + j] = roots[k, i, j]
                for c in range(n):
                    w[i, j] += a[k, i, c] * factors[k, c, j]
        for i in range(n):
            for j in range(i + 1, 2 * n):
                if w[i, j] != 0.0:
                    length = math.hypot(w[i, i], w[i, j])
                    cos, sin = w[i, i] / length, w[i, j] / length
                    for row in range(i, 3 * n):
                        left, right = w[row, i], w[row, j]
                        w[row, i], w[row, j] = cos * left + sin * right, cos * right - sin * left
            for j in range(n):
                factors[k + 1, i, j] = w[i, j] if j <= i else 0.0
