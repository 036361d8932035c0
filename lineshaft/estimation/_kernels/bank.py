"""A bank of Kalman filters. With one model it is the plain, extended or iterated filter."""

import math

from lineshaft.estimation._kernels.compiler import Array, lean_kernel, step
from lineshaft.estimation._kernels.functions import linearise
from lineshaft.estimation._kernels.kalman import copy, normalise, observe, spread, transform

IMM, GPB1, GPB2 = range(3)


@step
def _merge(weights: Array, xs: Array, ps: Array, x: Array, p: Array) -> None:
    """The mean and covariance of a mixture."""
    n = len(x)
    for i in range(n):
        total = 0.0
        for k in range(len(weights)):
            total += weights[k] * xs[k, i]
        x[i] = total
        for j in range(i + 1):
            total = 0.0
            for k in range(len(weights)):
                total += weights[k] * (ps[k, i, j] + (xs[k, i] - x[i]) * (xs[k, j] - x[j]))
            p[i, j] = p[j, i] = total


@lean_kernel
def bank(
    method: int,
    state: Array,
    codes: Array,
    numbers: Array,
    spans: Array,
    which: Array,
    repeats: Array,
    observations: Array,
    out: Array,
    scratch: Array,
) -> int:
    """Gives the number of rows done before an estimate ceased to be finite.

    `state` is (mu, xs, ps). Row k is `repeats[k]` times the span `which[k]`, and `spans` holds
    (dt, transitions, F, Q, H, R) for each span and model. `codes` (models, 2, 3) give f and h
    as `linearise` takes them, or start with 0 for a matrix. `numbers` (models, 4) are a queue's
    two, the floor, and the iterations.
    """
    mu, xs, ps = state
    dts, transitions, fs, qs, hs, rs = spans
    means, covariances, probabilities, expected, variance, likelihood = out
    # Each model gives one hypothesis, or in GPB2 one for each model that it may follow.
    weights, hx, hp, mix, value, e, prior, f, square, h, r, work = scratch
    models, n = xs.shape
    m, sources = len(e), len(weights) // models
    for k in range(len(observations)):
        d = which[k]
        for left in range(repeats[k], 0, -1):
            seen, total = False, 0.0
            for a in range(m):
                seen |= left == 1 and not math.isnan(observations[k, a])
                expected[k, a] = variance[k, a] = 0.0
            for slot in range(len(weights)):
                j = slot if sources == 1 else slot // sources
                x, p, chance = hx[slot], hp[slot], 0.0
                for i in range(models):
                    mix[i] = transitions[d, i, j] * mu[i]
                    if method == GPB2 and i != slot - j * sources:
                        mix[i] = 0.0
                    chance += mix[i]
                for i in range(models):
                    mix[i] = mu[i] if method == GPB1 or chance == 0.0 else mix[i] / chance
                _merge(mix, xs, ps, x, p)

                moves = codes[j, 0, 0] != 0 and dts[d] != 0.0
                if moves:
                    linearise(codes[j, 0], numbers[j], x, p, dts[d], value, f)
                else:
                    transform(fs[d, j], x, value)
                spread(p, f if moves else fs[d, j], qs[d, j], square)
                for i in range(n):
                    # A model without growth factors holds them at 1.
                    x[i] = prior[i] = value[i] if moves or i < codes[j, 0, 2] else 1.0

                rounds, fit = int(numbers[j, 3]) if seen else 1, 0.0
                for again in range(rounds):
                    if codes[j, 1, 0] == 0:
                        for a in range(m):
                            level = 0.0
                            for i in range(n):
                                h[a, i] = entry = hs[d, j, a, i]
                                level += entry * prior[i]
                            value[a] = level
                    else:
                        linearise(codes[j, 1], numbers[j], x, p, dts[d], value, h)
                        for a in range(m):
                            for i in range(n):
                                value[a] += h[a, i] * (prior[i] - x[i])
                            # Further on, NaN would pass for a missing measurement.
                            if not math.isfinite(value[a]):
                                return k
                    share = chance / (total + chance) if chance > 0.0 else 0.0
                    for a in range(m):
                        e[a] = observations[k, a] - value[a]
                        if again == 0:
                            own, off = rs[d, j, a, a], value[a] - expected[k, a]
                            for i in range(n):
                                if h[a, i] != 0.0:
                                    for c in range(n):
                                        own += h[a, i] * p[i, c] * h[a, c]
                            expected[k, a] += share * off
                            variance[k, a] += chance * own + total * share * off * off
                    if seen:
                        for i in range(n if again else 0):
                            x[i] = prior[i]
                        # Only the last iteration may change p.
                        if again < rounds - 1:
                            copy(p, square)
                        copy(rs[d, j], r)
                        fit = observe(x, square if again < rounds - 1 else p, h, r, e, work)
                        for i in range(codes[j, 1, 2] if numbers[j, 2] > 0.0 else 0):
                            if prior[i] > 0.0 and x[i] < numbers[j, 2] * prior[i]:
                                x[i] = numbers[j, 2] * prior[i]
                total += chance
                weights[slot] = math.log(chance) + fit
            likelihood[k] = normalise(weights)
            if not seen:
                likelihood[k] = 0.0
            for j in range(models):
                first, chance = j * sources, 0.0
                for i in range(sources):
                    chance += weights[first + i]
                mu[j] = probabilities[k, j] = chance
                if sources == 1:
                    copy(hp[j], ps[j])
                    continue
                for i in range(sources):
                    mix[i] = weights[first + i] / chance if chance > 0.0 else 1.0 / sources
                _merge(mix, hx[first:], hp[first:], xs[j], ps[j])
            if sources == 1:
                copy(hx, xs)
        _merge(mu, xs, ps, means[k], covariances[k])
        for i in range(n):
            if not math.isfinite(means[k, i] + covariances[k, i, i]):
                return k
    return len(observations)
