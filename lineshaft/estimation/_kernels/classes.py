"""The sequential test between classes."""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel
from lineshaft.estimation._kernels.kalman import normalise


@lean_kernel
def decide(
    state: Array,
    priors: Array,
    fits: Array,
    threshold: float,
    restart: bool,
    probabilities: Array,
    decisions: Array,
) -> None:
    """`state` is the decision or -1, and the log posteriors. `fits` are the log densities."""
    for k in range(len(fits)):
        if restart and state[0] >= 0:
            state[0] = -1.0
            for j in range(len(priors)):
                state[1 + j] = priors[j]
        for j in range(len(priors)):
            state[1 + j] += fits[k, j] if state[0] < 0 else 0.0
            probabilities[k, j] = state[1 + j]
        total = normalise(probabilities[k])
        if state[0] < 0 and math.isfinite(total):
            for j in range(len(priors)):
                state[1 + j] -= total
                if probabilities[k, j] >= threshold:
                    state[0] = j
        decisions[k] = int(state[0])
