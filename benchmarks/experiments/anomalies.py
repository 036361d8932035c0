"""The adaptive monitor: a cycle of 12, two kinds of event, three faults (Knorn and Leith)"""

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import AdaptiveMonitor

LENGTH, PERIOD, SCORED, FAULT = 3000, 12, 500, 940
WITHIN = {"spike": 2, "collapse": 12, "offset": 10}


def simulate(seed):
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


def _alarms(surprise, start):
    return np.array([surprise.likelihood < -4, surprise.score > 4])[:, start - PERIOD :].any(axis=1)


def _error(surprise, values):
    return np.sqrt(np.mean((surprise.expected[SCORED - PERIOD :] - values[SCORED:]) ** 2))


def figures(full):
    runs = 300 if full else 50
    alarmed, caught, errors, gains = np.zeros(2), dict.fromkeys(WITHIN, 0), [], []
    for seed in range(runs):
        values, events, noise = simulate(seed)
        monitor, surprise = watch(values, events)
        alarmed += _alarms(surprise, SCORED)
        errors.append(_error(surprise, values))
        gains.append(monitor.gains)
        for fault, within in WITHIN.items():
            end = FAULT + within + 1
            faulty = {"spike": values + 30, "collapse": 2 + noise, "offset": values + 10}[fault]
            faulty[:FAULT] = values[:FAULT]
            caught[fault] += _alarms(watch(faulty[:end], events[:end])[1], FAULT)
    for i, rule in enumerate(("z < -4", "d > 4")):
        yield Figure(
            f"{rule}: healthy runs that alarm, %", 100 * alarmed[i] / runs, most=1, published="none"
        )
        for fault, within in WITHIN.items():
            share = 100 * caught[fault][i] / runs
            yield Figure(
                f"{rule}: {fault} caught within {within}, %", share, 99, published="caught"
            )
    yield Figure("prediction RMS", np.mean(errors), most=2.1)
    for gain, true in zip(np.mean(gains, axis=0), (25, 8), strict=True):
        yield Figure(f"gain of the event of {true}", gain, 0.97 * true, 1.03 * true)
