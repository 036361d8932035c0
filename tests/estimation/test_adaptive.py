import numpy as np
import pytest

from benchmarks.experiments.anomalies import PERIOD, simulate, watch
from lineshaft.estimation import AdaptiveMonitor


def test_kernel_agrees_with_the_matrix_form():
    values, events, _ = simulate(0)
    n, h = 16, np.isin(np.arange(16), [0, 12, 14]).astype(float)
    x = np.append(np.roll(values[:PERIOD], 1), np.zeros(4))
    p = np.diag([10.0] * 12 + [10, 1000] * 2)
    q, r, d, scores = 0.01, 10.0, 1.0, []
    for y, u in zip(values[PERIOD:400], events[PERIOD:400], strict=True):
        f = np.eye(n)
        f[:12, :12] = np.roll(np.eye(12), 1, axis=1)
        f[12, 12:14], f[14, 14:] = (0.5, u[0]), (0.0, u[1])
        x, p = f @ x, f @ p @ f.T
        e, s0 = y - h @ x, h @ p @ h
        scores.append(d := 0.8 * d + 0.2 * e**2 / (s0 + 3 * q + r))
        q = 0.995 * q + 0.005 * max((e**2 - s0 - r) / 3, 0)
        p = p + np.diag([q] * 12 + [q, 1e-4] * 2)
        r = max(0.995 * r + 0.005 * max(e**2 - h @ p @ h, 0), 1e-6)
        k = p @ h / (h @ p @ h + r)
        keep = np.eye(n) - np.outer(k, h)
        x, p = x + k * e, keep @ p @ keep.T + r * np.outer(k, k)
    assert watch(values[:400], events[:400])[1].score == pytest.approx(scores, rel=1e-8)


def test_an_event_with_a_shape_of_its_own_is_learnt():
    rng, shape = np.random.default_rng(0), [3.0, 12, -6, 2]
    events = np.zeros(4000)
    events[rng.integers(6, 30, 130).cumsum()] = 1
    values = np.resize([10, 0, 5], 4000) + np.convolve(events, shape)[:4000]
    values += rng.normal(0, 0.5, 4000)
    monitor = AdaptiveMonitor(values[:3], profiles=[np.zeros(4)])
    surprise = monitor.update(values[3:], events[3:])
    assert monitor.profiles[0] == pytest.approx(shape, abs=0.6)
    assert np.std((surprise.expected - values[3:])[1000:]) < 0.7
