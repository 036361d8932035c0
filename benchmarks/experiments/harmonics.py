"""The regulator on a plant that is not minimum-phase (Lindquist and Yakubovich)"""

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import HarmonicRegulator

#: y <- 1.2 y - 0.5 y' + u + 1.5 u' + w, where ' is a step earlier.
A, B, E, C = np.array([[1.2, 1], [-0.5, 0]]), np.array([1, 1.5]), np.array([1, 0]), [1, 0]
FREQUENCIES = np.array([0.2, 0.5, 1.0, 1.7])


def regulator(**options):
    return HarmonicRegulator(A, B, E, C, FREQUENCIES, **options)


def amplitudes(seed):
    """Of the reference and of the disturbance."""
    rng = np.random.default_rng([7, seed])
    drawn = rng.uniform(0.5, 2, 4) * np.exp(2j * np.pi * rng.random(4))
    return drawn * [1, 1, 0, 0], drawn * [0, 0, 1, 1]


def close_loop(control, seed, steps, gain=1.0):
    """The errors and the inputs, where `control` maps (t, y, r) to u."""
    waves = np.exp(1j * np.outer(np.arange(steps), FREQUENCIES))
    r, w = ((waves @ each).real for each in amplitudes(seed))
    x, errors, inputs = np.zeros(2), np.zeros(steps), np.zeros(steps)
    for t in range(steps):
        errors[t], inputs[t] = x[0] - r[t], control(t, x[0], r[t])
        x = A @ x + gain * B * inputs[t] + E * w[t]
    return errors, inputs


def _run(seed, steps, gain=1.0, effort=0.0):
    new = regulator(effort=effort)
    return close_loop(lambda t, y, r: new.update(y, r)[0, 0], seed, steps, gain)


def figures(full):
    seeds, steps = (range(20), 6000) if full else (range(1), 1500)
    costs = np.array(
        [np.square(_run(s, 6000, effort=1))[:, 1000:].sum(axis=0).mean() for s in seeds]
    )
    least = np.array([regulator(effort=1).cost(*amplitudes(seed)) for seed in seeds])
    yield Figure("effort 1: mean cost", costs.mean())
    yield Figure(
        "effort 1: worst cost off the least, %", 100 * np.abs(costs / least - 1).max(), most=0.5
    )
    for gain, settled in ((1.0, 150), (0.8, 1000), (1.2, 1000)):
        worst = max(np.abs(_run(seed, steps, gain)[0][settled:]).max() for seed in seeds)
        yield Figure(f"effort 0, actuator gain {gain}: worst error", worst, most=1e-8)
