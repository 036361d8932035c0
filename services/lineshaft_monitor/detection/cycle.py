"""Finding a signal's cycle, and learning its profile.

A search compares the latest samples with those one lag earlier, a few lags for each new sample.
A cycle is a lag that differs far less than the shorter lags do on average, as in de Cheveigné
and Kawahara's YIN. It is used once a further cycle has borne it out.
"""

import math

import numpy as np

from lineshaft.estimation._kernels.compiler import Array, step
from lineshaft_monitor.detection.layout import HISTORY, Record
from lineshaft_monitor.detection.settings import MAX_PERIOD

_LAGS_A_SAMPLE = 4
#: The mismatch at a lag over the mean at shorter lags: to find a cycle, to use it, to drop it.
_FOUND, _CONFIRMED, _LOST = 0.35, 0.5, 0.8
#: A longer lag, or a rival of the cycle in use, must have at most this share of the mismatch.
_BETTER = 0.75
#: In samples: the memory of the mean and the spread, and the least that they start anew from.
_MEMORY, _SAMPLE = 1000, 128


@step
def season(c: Record) -> float:
    return float(c.profile[c.phase] - c.sum / c.period) if c.active else 0.0


@step
def skip(c: Record, steps: int) -> None:
    """Passes over samples that are missing."""
    for _ in range(min(steps, HISTORY - c.filled) if c.filled else 0):
        c.history[c.filled] = c.history[max(c.filled - c.period, 0)]
        c.filled += 1
    if c.age < c.period:
        for i in range(min(steps, c.period)):
            _set(c, (c.phase + i) % c.period, c.profile[(c.phase - 1) % c.period])
    c.phase = (c.phase + steps) % c.period


@step
def learn(c: Record, value: float, sound: bool, work: Array) -> bool:
    """Takes a sample. True where a cycle comes into use or is dropped."""
    was = c.active
    if c.period > 1:
        if sound:
            old = c.profile[c.phase]
            _set(c, c.phase, old + max(1 / (1 + c.age // c.period), 0.2) * (value - old))
            c.age += 1
        elif c.active:
            _keep_in_step(c, value)
        c.phase = (c.phase + 1) % c.period
        if sound and c.age >= c.period and (c.fixed or c.own_ratio < _CONFIRMED):
            c.active = 1
    if sound:
        c.count += 1
        rate = 1 / min(c.count, _MEMORY)
        c.mean += rate * (value - c.mean)
        c.spread += rate * (abs(value - c.mean) - c.spread)
    if c.blank:
        if c.count >= c.blank:
            c.blank, c.count = 0, _MEMORY
    elif not c.fixed:
        if c.filled < HISTORY:
            # A byte for a sample: fine near the mean and coarse far from it, which tames outliers.
            size = 40 * math.asinh((value - c.mean) / (c.spread + 1e-30))
            c.history[c.filled] = round(min(max(size, -127.0), 127.0))
            if c.active and not sound:
                c.history[c.filled] = c.history[max(c.filled - c.period, 0)]
            c.filled += 1
        if _search(c) and sound and c.end // 2 >= c.period:
            _choose(c, work)
    return bool(c.active != was)


@step
def restart(c: Record) -> None:
    """The signal has changed. A cycle in use keeps its length, until new samples say otherwise."""
    if c.active:
        # A mean that is still settling would warp the history, and the search would find a wrong
        # length in it. So the history starts anew, once whole cycles have given the mean.
        c.blank, c.filled, c.lag = c.period * (_SAMPLE // c.period + 1), 0, 0
    c.active = c.age = c.count = 0


@step
def _keep_in_step(c: Record, value: float) -> None:
    """A profile that does not learn would slip against a cycle that is no whole number long."""
    for i in range(3):
        c.slips[i] += (value - c.profile[(c.phase + i - 1) % c.period]) ** 2
    c.adrift += 1
    if c.adrift >= max(c.period, 16):
        if min(c.slips[0], c.slips[2]) < _BETTER * c.slips[1]:
            c.phase += 1 if c.slips[2] < c.slips[0] else -1
        c.slips[0] = c.slips[1] = c.slips[2] = c.adrift = 0


@step
def _set(c: Record, phase: int, value: float) -> None:
    c.sum -= c.profile[phase]
    c.profile[phase] = value
    c.sum += c.profile[phase]


@step
def _search(c: Record) -> bool:
    """True as a search ends."""
    history = c.history
    if not c.lag:
        extra = max(c.filled - 2 * MAX_PERIOD - 2, 0)
        c.filled -= extra
        for i in range(c.filled):
            history[i] = history[i + extra]
        c.end, c.total, c.best, c.best_lag = c.filled, 0.0, math.inf, 1
    width = c.end // 2
    for _ in range(_LAGS_A_SAMPLE):
        c.lag += 1
        if c.lag > width:
            c.lag = 0
            return bool(width >= 16)
        now, then = history[width:], history[width - c.lag :]
        mismatch = np.int32(0)
        for i in range(c.end - width):
            difference = np.int32(np.int32(now[i]) - np.int32(then[i]))
            mismatch = np.int32(mismatch + difference * difference)
        c.total += mismatch
        ratio = mismatch * c.lag / c.total if c.total else 1.0
        if c.lag == c.period:
            c.own, c.own_ratio = mismatch, ratio
        same_dip = c.lag < 1.2 * c.best_lag
        if ratio < _FOUND and mismatch < c.best * (1.0 if same_dip else _BETTER):
            # At the last lag the mismatch may still be falling.
            c.best, c.best_lag = mismatch, c.lag if c.lag < width else 1
    return False


@step
def _choose(c: Record, work: Array) -> None:
    old, new = c.period, c.best_lag
    if new == 1:
        new = old if c.own_ratio < (_LOST if c.active else _CONFIRMED) else 1
    elif c.active and c.best >= c.own * (_BETTER if new > 1.2 * old else 1.0):
        # The same match from a shorter cycle is better.
        new = new if new < 0.6 * old and c.best * _BETTER <= c.own else old
    elif not c.active and old > 1 and c.best >= _BETTER * c.own:
        new = old
    if new == old:
        return
    times = max(old, new) / min(old, new)
    related = c.active and new > 1 and abs(times - round(times)) < 0.05
    low = high = c.profile[0]
    for i in range(old):
        work[i] = c.profile[(c.phase + i) % old]
        low, high = min(low, c.profile[i]), max(high, c.profile[i])
    c.sum, c.height = 0.0, high - low
    for i in range(max(old, new)):
        c.profile[i] = work[i % old] if related and i < new else 0.0
        c.sum += c.profile[i]
    c.period, c.phase, c.active, c.own_ratio = new, 0, related, 1.0
    c.age = min(c.age, new if times > 1.5 else 4 * new) if related else 0
