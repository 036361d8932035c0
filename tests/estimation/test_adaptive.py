"""The experiment of Knorn and Leith's method: a cycle of 12, two kinds of event, three faults."""

import numpy as np
import pytest

from lineshaft import InvalidError
from lineshaft.estimation import AdaptiveMonitor

RUNS, LENGTH, PERIOD, SCORED, FAULT = 300, 3000, 12, 500, 940


def experiment(seed):
    rng = np.random.default_rng(seed)
    events = np.zeros((LENGTH, 2))
    events[:, 0] = rng.random(LENGTH) < 0.02
    events[(5 + 12.125 * np.arange(247)).astype(int), 1] = 1
    events[:PERIOD] = 0
    decaying = np.convolve(25 * events[:, 0], 0.5 ** np.arange(60))[:LENGTH]
    noise = rng.normal(0, 1.5, LENGTH)
    values = np.resize([40, 15] + [5] * 10, LENGTH) + decaying + 8 * events[:, 1] + noise
    return values, events, noise


def watch(values, events):
    monitor = AdaptiveMonitor(values[:PERIOD], [0.5, 0.0])
    return monitor, monitor.update(values[PERIOD:], events[PERIOD:])


def alarms(surprise):
    return np.array([surprise.likelihood < -4, surprise.score > 4])


def test_healthy_runs_are_predicted_and_hardly_ever_alarm():
    alarmed, errors, gains = np.zeros(2), [], []
    for seed in range(RUNS):
        values, events, _ = experiment(seed)
        monitor, surprise = watch(values, events)
        alarmed += alarms(surprise)[:, SCORED - PERIOD :].any(axis=1)
        errors.append(
            np.sqrt(np.mean((surprise.expected - values[PERIOD:])[SCORED - PERIOD :] ** 2))
        )
        gains.append(monitor.gains)
    assert alarmed.max() <= 3
    assert np.mean(errors) <= 2.1
    assert np.mean(gains, axis=0) == pytest.approx([25, 8], rel=0.03)


@pytest.mark.parametrize(("fault", "within"), [("spike", 2), ("collapse", 12), ("offset", 10)])
def test_faults_are_caught_in_time(fault, within):
    caught = np.zeros(2)
    for seed in range(RUNS):
        values, events, noise = experiment(seed)
        if fault == "spike":
            values[FAULT : FAULT + 10] += 30
        else:
            values[FAULT:] = 2 + noise[FAULT:] if fault == "collapse" else values[FAULT:] + 10
        end = FAULT + within + 1
        caught += alarms(watch(values[:end], events[:end])[1])[:, FAULT - PERIOD :].any(axis=1)
    assert caught.min() >= 0.99 * RUNS


def test_kernel_agrees_with_the_matrix_form():
    values, events, _ = experiment(0)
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


def test_a_sample_at_a_time_with_gaps_and_a_saved_state_gives_the_same_scores():
    values, events, _ = experiment(1)
    values[100:110] = np.nan
    whole, state, scores = watch(values[:200], events[:200])[1].score, None, []
    for k in range(PERIOD, 200):
        monitor = AdaptiveMonitor(values[:PERIOD], [0.5, 0.0])
        monitor.state = monitor.state if state is None else state
        scores.append(monitor.update(values[k], events[k]).score[0])
        state = monitor.state.copy()
    assert scores == whole.tolist()


def test_wrong_shape_is_refused():
    with pytest.raises(InvalidError, match=r"\(3, 1\)"):
        AdaptiveMonitor([1.0], [0.5]).update([1, 2, 3], np.zeros((2, 1)))
