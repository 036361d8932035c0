"""Identification of two systems of order five (Mari, Dahlén and Lindquist)"""

import warnings

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import identify, realise

RUNS, SAMPLES, WARM_UP = 100, 500, 1000
#: Numerator and denominator.
FIRST = np.array(
    [[1, -0.0550, -0.1497, -0.2159, 0.1717, -0.0495], [1, -0.7031, 0.3029, 0.1103, -0.1461, 0.2845]]
)
SECOND = np.array(
    [[1, -0.8762, 0.0184, 0.0197, 0.8591, -0.7491], [1, -0.6281, 0.3597, 0.2634, -0.5322, 0.7900]]
)
CORRELATIONS = 0.794, 0.591, 0.483, 0.245, 0.178
#: The limits of bias and sd, and the published ones, for numerator and denominator.
TABLE = {
    "burg": [((0.08, 0.05), ("0.073", "0.041")), ((0.03, 0.055), ("0.029", "0.036"))],
    "covariance": [((0.29, 0.13), ("0.290", "0.131")), ((0.03, 0.055), ("0.015", "0.037"))],
}


def respond(system, noise):
    """The output for `noise` (steps, ...), from rest."""
    e = np.concatenate([np.zeros((5, *noise.shape[1:])), noise])
    y = np.zeros_like(e)
    for t in range(5, len(e)):
        y[t] = system[0, ::-1] @ e[t - 5 : t + 1] - system[1, :0:-1] @ y[t - 5 : t]
    return y[5:]


def _off(model, system):
    return np.array([model.numerator, model.denominator]) - system


def figures(full):
    noise = np.random.default_rng(5).normal(size=(WARM_UP + SAMPLES, RUNS))
    series = respond(SECOND, noise)[WARM_UP:].T
    for method, table in TABLE.items():
        models = [identify(y, 5, lags=40, method=method, mean=0) for y in series]
        errors = np.array([_off(model, SECOND) for model in models])
        worst = np.abs([errors.mean(axis=0), errors.std(axis=0, ddof=1)]).max(axis=2).T
        for part, ours, row in zip(("numerator", "denominator"), worst, table, strict=True):
            for what, figure, limit, published in zip(("bias", "sd"), ours, *row, strict=True):
                yield Figure(f"{method}: {part}'s {what}", figure, most=limit, published=published)
        bias = np.mean([model.r for model in models]) - 1
        yield Figure(
            f"{method}: bias of r", bias, published="0.097" if method == "burg" else "0.546"
        )
        sound = np.mean([model.stable and model.minimum_phase for model in models])
        yield Figure(f"{method}: stable and minimum-phase, %", 100 * sound, 98)

    impulse = respond(FIRST, np.eye(1, 600)[0])
    exact = np.correlate(impulse, impulse, "full")[len(impulse) - 1 :]
    model = realise(exact[:25], 5)
    yield Figure("exact covariances: error", np.abs(_off(model, FIRST)).max(), most=1e-3)
    for i, correlation in enumerate(CORRELATIONS):
        limits = correlation - 0.001, correlation + 0.001
        yield Figure(f"exact covariances: correlation {i + 1}", model.correlations[i], *limits)
    model = realise(exact[:27], 5, method="subspace")
    yield Figure("exact covariances: subspace error", np.abs(_off(model, FIRST)).max(), most=1e-9)

    with warnings.catch_warnings(record=True, action="always") as told:
        models = [identify(y, 5, lags=13, method="subspace", mean=0) for y in series]
    failed = sum(model.failure is not None for model in models)
    yield Figure("subspace: runs that fail, %", 100 * failed / RUNS, 1)
    yield Figure("subspace: failures without a warning", failed - len(told), most=0)
    unsound = sum(not (model.stable and model.minimum_phase) for model in models)
    yield Figure("subspace: unsound models given", unsound, most=0)
