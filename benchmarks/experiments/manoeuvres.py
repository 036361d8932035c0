"""IMM, GPB1 and GPB2 on an aircraft that turns (Gopalakrishnan)"""

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import LinearModel, imm

RUNS, START = 50, np.array([0.0, 100, 0, 0])
NOISE = np.array([100, 5, 100, 5])


def turn(rate):
    s, c = np.sin(rate), np.cos(rate)
    along, across = (s / rate, (1 - c) / rate) if rate else (1, 0)
    return np.array([[1, along, 0, -across], [0, c, 0, -s], [0, across, 1, along], [0, s, 0, c]])


def fly(rates, noise, runs):
    """The states and the measurements, each (runs, steps, 4)."""
    rng, x, states = np.random.default_rng(3), np.tile(START, (runs, 1)), []
    for rate in rates:
        states.append(x := x @ turn(rate).T + rng.normal(size=x.shape))
    truth = np.stack(states, axis=1)
    return truth, truth + noise * rng.normal(size=truth.shape)


def switching(count):
    return np.where(np.eye(count), 0.95, 0.05 / (count - 1))


def _errors(rates, assumed, noise=NOISE, methods=("imm", "gpb1")):
    """The mean error of each method, and how often the first has the right mode."""
    r = np.diag(np.square(noise))
    models = [LinearModel(turn(rate), np.eye(4), np.eye(4), r) for rate in assumed]
    truth, measured = fly(rates, noise, RUNS)
    tracks = [
        [imm(models, switching(len(models)), y, START, r, method=method) for y in measured]
        for method in methods
    ]
    errors = np.linalg.norm([[each.means for each in runs] for runs in tracks] - truth, axis=3)
    modes = np.array(assumed)[[each.probabilities.argmax(axis=1) for each in tracks[0]]]
    return errors.mean(axis=(1, 2)), np.mean(modes == rates)


def _pair(what, errors, published, **limits):
    yield Figure(f"{what}: IMM", errors[0], published=published[0], **limits)
    yield Figure(f"{what}: GPB1", errors[1], published=published[1], **limits)


def figures(full):
    sharp, gentle = (np.repeat([0, rate, 0], [100, 50, 50]) for rate in (0.1, 0.05))
    errors, right = _errors(sharp, [0, 0.1])
    yield from _pair("turn of 0.1", errors, ("104.9", "129.2"), most=33)
    yield Figure("turn of 0.1: right mode, %", 100 * right, 95)
    errors, _ = _errors(sharp, [0, 0.1], [10, 1, 10, 1])
    yield from _pair("fine sensors", errors, ("101.5", "101.5"), most=5.5)
    errors, _ = _errors(sharp, [0, 0.1], [100, 50, 100, 50], ("imm", "gpb1", "gpb2"))
    yield Figure("poor velocity: IMM / GPB1", errors[0] / errors[1], most=0.8)
    yield Figure("poor velocity: GPB2 / IMM", errors[2] / errors[0], 0.95, 1.05)
    errors, _ = _errors(
        np.append(gentle, np.repeat([-0.1, 0], [30, 70])), [0, 0.05, -0.05, 0.1, -0.1]
    )
    yield from _pair("two turns, five models", errors, ("103.2", "111.5"), most=36)
    for assumed, published, limits in (
        ([0.05, -0.05], ("112.8", "132.7"), {"most": 36}),
        ([0.15, -0.05], ("125.8", "167.7"), {"most": 36}),
        ([-0.15, -0.05], ("280.2", "280.7"), {"least": 100}),
    ):
        yield from _pair(f"models {assumed}", _errors(gentle, assumed)[0], published, **limits)
