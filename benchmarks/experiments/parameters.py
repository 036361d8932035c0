"""A queue's hidden times as its regime changes (Zhang, Li and Zhou)"""

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import MultipleModelFilter, Queue, autoregressive, drift

STEPS, AHEAD = 200, 3
MIDDLE = (np.arange(STEPS) >= 50) & (np.arange(STEPS) < 150)
SHARED, VARIED = Queue(50), Queue(50, 10)
#: The process model, the queue, and the factors of Q and R.
FILTERS = {
    1: [(drift, SHARED, 0.01, 0.01), (drift, VARIED, 0.01, 0.01)],
    2: [(drift, SHARED, 0.01, 0.1), (drift, SHARED, 0.1, 0.01), (drift, SHARED, 0.01, 0.01)],
    3: [(autoregressive, SHARED, 0.01, 0.02), (drift, SHARED, 0.1, 0.02)],
}


def simulate(case, rng):
    """The states, the true measurements and the noisy ones."""
    if case == 3:
        swing = 0.3 * np.sin(2 * np.pi * np.arange(STEPS) / 100)
        x = np.column_stack([2 * (1 + swing), 0.01 * (1 - swing)])
        for k in np.flatnonzero(MIDDLE):
            x[k] = 0
            while not (1 <= x[k, 0] <= 3 and 0.005 <= x[k, 1] <= 0.015):
                x[k] = x[k - 1] + rng.normal(0, [0.2, 0.001])
        clean = np.array([SHARED(each) for each in x])
    else:
        outer, middle = ((1, 0.01), (0.5, 0.005)) if case == 1 else ((1.5, 0.005), (0.5, 0.015))
        x = np.where(MIDDLE[:, None], middle, outer)
        clean = np.where(MIDDLE[:, None], (VARIED if case == 1 else SHARED)(middle), SHARED(outer))
    factor = {1: 0.01, 2: np.where(MIDDLE, 0.01, 0.1)[:, None], 3: 0.02}[case]
    return x, clean, clean + factor * clean.mean(axis=0) * rng.normal(size=clean.shape)


def _errors(case, seed):
    """Relative errors (filters, steps) with the IMM last, and how often its mode is right."""
    x, clean, y = simulate(case, np.random.default_rng([case, seed]))
    models = [
        kind(queue, np.diag((q * x.mean(axis=0)) ** 2), np.diag((r * clean.mean(axis=0)) ** 2))
        for kind, queue, q, r in FILTERS[case]
    ]
    banks = [([model], [[1]]) for model in models] + [(models[:2], [[0.99, 0.01], [0.01, 0.99]])]
    errors = []
    for bank in banks:
        tracker = MultipleModelFilter(*bank, x[0], np.diag(x[0] ** 2))
        start = tracker.save()
        track = tracker.update(y)
        guesses, truth = track.means[:, :2], x
        if case == 3:
            tracker.load(start)
            guesses, truth = [], clean[AHEAD:]
            for row in y[:-AHEAD]:
                tracker.update(row)
                guesses.append(tracker.forecast(AHEAD).expected[-1])
        errors.append(100 * np.abs(guesses / truth - 1).mean(axis=1))
    return errors, np.mean(track.probabilities.argmax(axis=1) == MIDDLE)


def _row(what, errors, limit, published):
    for name, error, figure in zip("AB", errors, published, strict=False):
        yield Figure(f"{what}: filter {name}, %", error, errors[-1], published=figure)
    yield Figure(f"{what}: IMM, %", errors[-1], most=limit, published=published[2])


def figures(full):
    for case, runs in {1: 50, 2: 50, 3: 50 if full else 10}.items():
        errors, right = zip(*(_errors(case, seed) for seed in range(runs)), strict=True)
        by_step = np.mean(errors, axis=0)
        mean = by_step.mean(axis=1)
        if case == 1:
            yield from _row("case 1, states", mean, 1.8, ("7.2", "8.5", "0.82"))
        elif case == 2:
            yield from _row("case 2, states", mean, 5.2, ("8.36", "7.39", "2.26"))
            yield Figure("case 2, states: one fine filter, %", mean[2], mean[3], published="4.64")
        else:
            yield from _row("case 3, forecast", mean, 12.2, ("14.42", "12.19", "10.42"))
            outer = by_step[:, ~MIDDLE[:-AHEAD] & ~MIDDLE[AHEAD:]].mean(axis=1)
            yield from _row("case 3, outer regime", outer, 4.0, ("5.29", "7.28", "3.38"))
        yield Figure(f"case {case}: right mode, %", 100 * np.mean(right), 94)
