"""A three-model IMM beside FilterPy's, on the same rows."""

import time

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from benchmarks.experiments.manoeuvres import NOISE, START, fly, switching, turn
from benchmarks.report import compare
from lineshaft.estimation import LinearModel, imm

ROUNDS, ROWS, PEER_ROWS = 7, 200_000, 500


def peer(models, transitions, observations, x0, P0):
    """FilterPy's means, covariances and probabilities."""
    filters = [KalmanFilter(len(x0), len(model.C)) for model in models]
    for each, model in zip(filters, models, strict=True):
        each.F, each.H, each.Q, each.R = model.A, model.C, model.Q, model.R
        each.x, each.P = np.array(x0, float), np.array(P0, float)
    estimator = IMMEstimator(filters, np.full(len(models), 1 / len(models)), transitions)
    rows = []
    for row in observations:
        estimator.predict()
        estimator.update(row)
        rows.append((estimator.x.copy(), estimator.P.copy(), estimator.mu.copy()))
    return [np.array(column) for column in zip(*rows, strict=True)]


def cases():
    rates = np.resize(np.repeat([0, 0.1, 0, -0.1], 50), ROWS)
    measured = fly(rates, NOISE, 1)[1][0]
    axis = [LinearModel([[1, 1], [0, 1]], [1, 0], np.diag([1, q]), 100**2) for q in (1, 10, 100)]
    yield "2 states, 1 measured", axis, measured[:, :1], START[:2]
    for seen in ([0, 2], [0, 1, 2, 3]):
        c, r = np.eye(4)[seen], np.diag(NOISE[seen] ** 2)
        models = [LinearModel(turn(rate), c, np.eye(4), r) for rate in (0, 0.1, -0.1)]
        yield f"4 states, {len(seen)} measured", models, measured[:, seen], START


def measure(folder):
    for name, models, rows, x0 in cases():
        start = x0, 100 * np.eye(len(x0))
        imm(models, switching(3), rows[:1], *start)
        ours, theirs = [], []
        for _ in range(ROUNDS):
            began = time.process_time()
            track = imm(models, switching(3), rows, *start)
            between = time.process_time()
            answer = peer(models, switching(3), rows[:PEER_ROWS], *start)
            ours.append(ROWS / (between - began))
            theirs.append(PEER_ROWS / (time.process_time() - between))
        compare(name, "steps a second", ours, theirs)
        pairs = zip((track.means, track.covariances, track.probabilities), answer, strict=True)
        off = max(np.abs(a[:PEER_ROWS] - b).max() / np.abs(b).max() for a, b in pairs)
        print(f"    the answers differ by {off:.0e} of their size")
