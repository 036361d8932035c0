"""The interval filters and the sequential classifier (Murgu, who publishes no figures)"""

import itertools

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import (
    Classifier,
    Gaussian,
    IntervalFilter,
    LinearModel,
    ScalarIntervalFilter,
)

STEPS, TOLERANCE, TRIALS, ROUNDING = 1000, 0.02, 20_000, 1e-9
MODEL = LinearModel([[0.9, 0.1], [-0.1, 0.7]], [1, 0], np.eye(2), 1)
CLASSES = [Gaussian(mean, [[1, 0.3], [0.3, 1]]) for mean in ([0, 0], [1, 0.5])]


def interval_filter():
    q_range = 0.9 * MODEL.Q, 1.1 * MODEL.Q
    return IntervalFilter(MODEL, TOLERANCE, [0, 0], np.eye(2), Q_range=q_range)


def simulate(a, steps, runs, rng):
    """The first state plus unit noise, (runs, steps)."""
    x, states = rng.normal(size=(runs, len(a))), []
    for noise in rng.normal(size=(steps, runs, len(a))):
        states.append(x := x @ a.T + noise)
    return np.array(states)[:, :, 0].T + rng.normal(size=(runs, steps))


def members(size, rng):
    """Points of [-1, 1]^size for each step: the vertices, 200 within, and 100 that jump."""
    vertices = list(itertools.product((-1, 1), repeat=size))
    fixed = np.vstack([vertices, rng.uniform(-1, 1, (200, size))])
    while True:
        yield np.vstack([fixed, rng.choice((-1, 1), (100, size))])


def _violations(bounds, y, family):
    """Runs each member's own filter. `family` gives a (members, n, n), c and q at each step."""
    centres, radii = (np.array([getattr(b, part) for b in bounds]) for part in ("centres", "radii"))
    n, count = centres.shape[2], 0
    x, p = np.zeros((n, len(y))), np.eye(n)
    for k, (a, c, q) in zip(range(y.shape[1]), family, strict=False):
        x, p = a @ x, a @ p @ a.mT + q * np.eye(n)
        gain = c * p[:, :, :1] / (c * c * p[:, :1, :1] + 1)
        x, p = x + gain * (y[:, k] - c * x[:, :1]), p - c * gain * p[:, :1]
        count += (np.abs(x - centres[:, k].T) > radii[:, k].T + ROUNDING).sum()
    return count, radii.mean(axis=(0, 1))


def _vector(rng):
    y = simulate(MODEL.A, STEPS, 10, rng)
    family = (
        (MODEL.A + TOLERANCE * u[:, :4].reshape(-1, 2, 2), 1, 1 + 0.1 * u[:, 4:, None])
        for u in members(5, rng)
    )
    count, mean = _violations([interval_filter().update(each) for each in y], y, family)
    yield Figure("estimates outside the bounds", count, most=0)
    yield Figure("spectral radius", interval_filter().spectral_radius, most=0.8)
    widest = interval_filter().update(simulate(MODEL.A, 30_000, 1, rng)[0]).radii.max(axis=0)
    for i, (usual, most) in enumerate(((0.2, 0.6), (1.0, 2.6))):
        yield Figure(f"state {i + 1}: mean radius", mean[i], most=usual)
        yield Figure(f"state {i + 1}: widest of 30,000 steps", widest[i], most=most)


def _scalar(rng):
    y = simulate(np.array([[0.9]]), STEPS, 5, rng)
    ranges = (0.85, 0.95), (0.9, 1.1), (0.9, 1.1)
    bounds = [ScalarIntervalFilter(*ranges, 1, 0, 1).update(each) for each in y]
    family = (((0.9, 1, 1) + u * (0.05, 0.1, 0.1)).T[..., None, None] for u in members(3, rng))
    count, mean = _violations(bounds, y, family)
    yield Figure("scalar: estimates outside the bounds", count, most=0)
    yield Figure("scalar: mean half-width", mean[0], most=0.5)


def _classes(rng):
    def draw(kind, count):
        return rng.multivariate_normal(CLASSES[kind].mean, CLASSES[kind].covariance, count)

    trials, wrong, used, mistaken = TRIALS // 2, 0, 0, np.zeros(16)
    for kind in range(2):
        decisions = Classifier(CLASSES, restart=True).update(draw(kind, 15 * trials)).decisions
        ends = np.flatnonzero(decisions >= 0)[:trials]
        wrong, used = wrong + np.sum(decisions[ends] != kind), used + ends[trials - 1] + 1
        samples = draw(kind, 16 * trials)
        evidence = CLASSES[kind].log_density(samples) - CLASSES[1 - kind].log_density(samples)
        mistaken += (evidence.reshape(trials, 16).cumsum(axis=1) < 0).sum(axis=0)
    for count, error in {1: 0.305, 4: 0.153, 16: 0.021}.items():
        limits = error - 0.015, error + 0.015
        yield Figure(f"classes: error after {count}", mistaken[count - 1] / TRIALS, *limits)
        yield Figure(
            f"classes: foretold for {count}", CLASSES[0].confusion(CLASSES[1], count), *limits
        )
    yield Figure("classes: sequential error, %", 100 * wrong / TRIALS, most=1)
    yield Figure("classes: samples to a decision", used / TRIALS, most=11)


def figures(full):
    rng = np.random.default_rng(6)
    yield from _vector(rng)
    yield from _scalar(rng)
    yield from _classes(rng)
