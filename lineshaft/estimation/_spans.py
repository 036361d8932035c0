"""What a model does over a span of time. Each function gives a stack, with one entry a span."""

import math

import numpy as np
from numpy.typing import NDArray

from lineshaft.estimation._arguments import Floats

# With |A| h below 1/4, this many terms of the series reach the precision of a double.
_SMALL, _TERMS = 0.25, 16


def discretise(a: Floats, q: Floats, dts: Floats) -> tuple[Floats, Floats]:
    """The exact transition and noise of dx = a x dt + dw, where w has the intensity q.

    A short span is summed as a series, and then doubled. Unlike Van Loan's block exponential,
    that does not overflow across a long gap.
    """
    norm = max(np.linalg.norm(a, 1), np.linalg.norm(a, np.inf))
    halvings = np.maximum(np.frexp(dts * norm / _SMALL)[1], 0)
    h = np.ldexp(dts, -halvings)[:, None, None]
    f = term = np.tile(np.eye(len(a)), (len(dts), 1, 1))
    noise = part = q * h
    for k in range(1, _TERMS):
        term, part = a @ term * (h / k), a @ part * (h / (k + 1))
        part = part + part.mT
        f, noise = f + term, noise + part
    with np.errstate(over="ignore", invalid="ignore"):
        for done in range(halvings.max(initial=0)):
            more = halvings > done
            f[more], noise[more] = _then(f[more], noise[more], f[more], noise[more])
    return f, noise


def repeat(a: Floats, q: Floats, steps: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """The transition and noise of several steps of x <- a x + w."""
    f = np.tile(np.eye(len(a)), (len(steps), 1, 1))
    noise = np.zeros_like(f)
    with np.errstate(over="ignore", invalid="ignore"):
        for bit in range(int(steps.max(initial=0)).bit_length()):
            odd = steps >> bit & 1 == 1
            f[odd], noise[odd] = _then(f[odd], noise[odd], a, q)
            a, q = _then(a, q, a, q)
    return f, noise


def switches(transitions: Floats, dts: Floats) -> Floats:
    """A Markov chain over real spans. A fraction of a step makes that fraction of its switches.

    A fractional power of the matrix need not consist of probabilities.
    """
    fractions, steps = np.modf(np.minimum(dts, math.ldexp(1, 40)))
    whole = repeat(transitions, np.zeros_like(transitions), steps.astype(np.int64))[0]
    same = np.eye(len(transitions))
    result = whole @ (same + fractions[:, None, None] * (transitions - same))
    return np.asarray(result / result.sum(axis=2, keepdims=True))


def _then(f: Floats, noise: Floats, a: Floats, q: Floats) -> tuple[Floats, Floats]:
    total = a @ noise @ a.mT + q
    return a @ f, (total + total.mT) / 2
