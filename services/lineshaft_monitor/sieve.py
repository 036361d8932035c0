"""The loop that drops repeated samples, learns each signal's rhythm, and thins what is derived."""

import math

from lineshaft._times import FAR_AHEAD, MINUTE
from lineshaft.estimation._kernels.compiler import Array, lean_kernel, step

#: The gaps that the averages span, and how the longest wait fades with each arrival.
_MEMORY, _FADING = 100, 0.99
#: A step of less than this share of the usual one is no news, which a deadband would hold back.
_NO_NEWS = 0.05


@step
def _learn(r: Array, gap: float, value: float, arrived: int) -> None:
    r.gaps += 1
    weight, usual = 1 / min(r.gaps, _MEMORY), r.gap if r.gaps > 1 else gap
    r.irregular += weight * ((abs(gap - usual) > 0.5 * usual) - r.irregular)
    r.gap += weight * (min(gap, 3 * usual) - r.gap)
    change = min(abs(value - r.value), 1e100)
    if change <= _NO_NEWS * r.step:
        r.idle = min(gap, 3 * usual)
    r.step += weight * (change - r.step)
    wait = gap
    if r.arrived and arrived > r.arrived:
        # A sender that collects its samples is quiet for longer than they are.
        wait = max(gap, arrived - r.arrived - r.excused)
        r.arrivals += 1
    if r.gaps > _MEMORY and r.arrivals > _MEMORY:
        wait = min(wait, 3 * r.longest)  # one outage is no rhythm
    r.longest = max(wait, r.longest * (_FADING if arrived != r.arrived or not arrived else 1))


@lean_kernel
def sift(records: Array, batch: Array, every: int, marks: Array) -> None:
    """Marks each sample: 0 is dropped, 1 is taken, and 2 is also due to be published.

    `batch` has signals, times, values, arrivals and the ends of stops. History arrives at 0.
    """
    signals, times, values, arrivals, stops = batch
    for k in range(len(signals)):
        r, time, arrived = records[signals[k]], times[k], arrivals[k]
        if time <= r.latest or (arrived and time > arrived + FAR_AHEAD):
            continue
        bad, stopped = math.isnan(values[k]), time < stops[k]
        marks[k] = 2 if every <= 0 or time // every != r.latest // every else 1
        if not (bad or r.waiting or stops[k] > r.latest):
            _learn(r, float(time) - float(r.latest), values[k], arrived)
        # One time from a clock that ran ahead must not hide the samples that follow.
        if not arrived or time <= arrived + MINUTE:
            r.latest = time
        if arrived:
            r.live = 0 if stopped else r.live + 1
        r.value, r.waiting, r.arrived, r.excused, r.dirty = values[k], bad, arrived, 0, 1
