"""Each aggregate, as a function of its folds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lineshaft import _status, _times
from lineshaft_historian.aggregates.arithmetic import difference
from lineshaft_historian.aggregates.frame import Array, lengths
from lineshaft_historian.aggregates.outcome import (
    CALCULATED,
    INTERPOLATED,
    MULTIPLE,
    Outcome,
    by_count,
    by_time,
    graded,
    of_good,
)
from lineshaft_historian.aggregates.sample_folds import (
    Extent,
    Extreme,
    Increase,
    Percentile,
    Pick,
    Spread,
    Sum,
    Tally,
    Transitions,
)
from lineshaft_historian.aggregates.samples import spelling, unusable_from
from lineshaft_historian.aggregates.time_folds import Area, Bounds, Cover, GoodTime, States

_MILLISECOND = 1e6


def count(tally: Tally) -> Outcome:
    """Never bad, since a bad row has no value and an empty interval has the count 0."""
    return Outcome(tally.good, np.minimum(by_count(tally), _status.UNCERTAIN_DATA_SUBNORMAL))


def annotation_count(tally: Tally) -> Outcome:
    """Lineshaft stores no annotations."""
    return Outcome(tally.frame.zeros(), tally.frame.zeros())


def number_of_transitions(tally: Tally, extent: Extent, transitions: Transitions) -> Outcome:
    return Outcome(
        transitions.counts, np.where(extent.covered, by_count(tally), _status.BAD_NO_DATA)
    )


def average(tally: Tally, fold: Sum) -> Outcome:
    return Outcome(fold.totals.mean(tally.good), of_good(tally))


def sum_(tally: Tally, fold: Sum) -> Outcome:
    return Outcome(fold.sums, of_good(tally))


def percentile(tally: Tally, fold: Percentile) -> Outcome:
    return Outcome(fold.values, of_good(tally))


def spread(tally: Tally, fold: Spread, *, sample: bool, root: bool) -> Outcome:
    variance = fold.squares / np.maximum(tally.good - sample, 1)
    values = np.ldexp(np.sqrt(variance) if root else variance, fold.exponents * (1 if root else 2))
    return Outcome(values, graded(tally.good > 0, tally.good < tally.real))


def raw(pick: Pick) -> Outcome:
    return Outcome(pick.values, pick.status, 0, pick.frame.type, pick.times)


def delta(tally: Tally, first: Pick, last: Pick, first_good: Pick, last_good: Pick) -> Outcome:
    skipped = (first.times != first_good.times) | (last.times != last_good.times)
    return Outcome(difference(first_good.values, last_good.values), graded(tally.good > 0, skipped))


def extreme_at(tally: Tally, fold: Extreme) -> Outcome:
    status = graded(tally.good > 0, tally.usable < tally.real)
    return Outcome(fold.values, status, MULTIPLE * (fold.ties > 1), fold.frame.type, fold.times)


def extreme(tally: Tally, fold: Extreme) -> Outcome:
    """Moved to the start of its interval, a sample is no longer raw."""
    outcome = extreme_at(tally, fold)
    moved = fold.times != fold.frame.edges[:-1]
    return replace(outcome, bits=outcome.bits | CALCULATED * moved, times=None)


def range_(tally: Tally, lowest: Extreme, highest: Extreme) -> Outcome:
    return Outcome(difference(lowest.values, highest.values), extreme_at(tally, lowest).status)


def _with_bounds(inner: Extreme, bounds: Bounds, counted: Array) -> Extreme:
    """A step ends before the end bound, so only a slope reaches it (5.4.3.17)."""
    frame = inner.frame
    fold = type(inner)(replace(frame, type=frame.line_type))
    ones = np.ones(len(frame), np.int64)
    inside = bounds.raw[:-1] & (bounds.samples.status[:-1] != _status.BAD_NO_DATA)
    at = np.flatnonzero(counted[:-1] & ~inside)
    fold.offer(at, bounds.samples[at], ones[at])
    at = np.flatnonzero(inner.ties)
    fold.offer(at, inner.picked[at], inner.ties[at])
    if frame.sloped:
        at = np.flatnonzero(counted[1:])
        fold.offer(at, bounds.samples[at + 1], ones[at])
    return fold


def _bounded(cover: Cover, bounds: Bounds, inner: Extreme) -> tuple[Extreme, Outcome]:
    frame = inner.frame
    fold = _with_bounds(inner, bounds, bounds.samples.status < unusable_from(frame.rules))
    return fold, Outcome(fold.values, by_time(cover), MULTIPLE * (fold.ties > 1), frame.line_type)


def extreme_at2(cover: Cover, bounds: Bounds, inner: Extreme) -> Outcome:
    """An end bound is stamped with the last instant of its own interval."""
    fold, outcome = _bounded(cover, bounds, inner)
    starts, ends = fold.frame.edges[:-1], fold.frame.edges[1:]
    made = (fold.times == ends) | (fold.times == starts) & ~bounds.raw[:-1]
    times = np.where(cover.known > 0, np.minimum(fold.times, ends - 1), starts)
    return replace(outcome, bits=outcome.bits | INTERPOLATED * made, times=times)


def extreme2(cover: Cover, bounds: Bounds, inner: Extreme) -> Outcome:
    fold, outcome = _bounded(cover, bounds, inner)
    at_start, at_end = fold.times == fold.frame.edges[:-1], fold.times == fold.frame.edges[1:]
    made = at_start & ~bounds.raw[:-1] | at_end & ~bounds.raw[1:]
    return replace(
        outcome, bits=outcome.bits | np.where(made, INTERPOLATED, CALCULATED * ~at_start)
    )


def range2(cover: Cover, bounds: Bounds, lowest: Extreme, highest: Extreme) -> Outcome:
    low, high = (_bounded(cover, bounds, fold)[1] for fold in (lowest, highest))
    return Outcome(difference(low.values, high.values), low.status)


def worst_quality(worst: Extreme) -> Outcome:
    several = (worst.ties > 1) & (worst.status >= _status.UNCERTAIN)
    codes = worst.status.astype(np.int64)
    return Outcome(codes, graded(worst.ties > 0), CALCULATED | MULTIPLE * several)


def worst_quality2(extent: Extent, bounds: Bounds, worst: Extreme) -> Outcome:
    outcome = worst_quality(_with_bounds(worst, bounds, np.ones_like(bounds.raw)))
    return replace(outcome, status=graded(extent.covered))


def start_bound(bounds: Bounds) -> Outcome:
    starts = bounds.samples[:-1]
    bits = INTERPOLATED * ~bounds.raw[:-1]
    return Outcome(starts.values, starts.status, bits, bounds.frame.line_type)


def end_bound(bounds: Bounds) -> Outcome:
    ends = bounds.samples[1:]
    return Outcome(ends.values, ends.status, CALCULATED, bounds.frame.line_type)


def delta_bounds(bounds: Bounds) -> Outcome:
    starts, ends = bounds.samples[:-1], bounds.samples[1:]
    worse = np.maximum(starts.status, ends.status)
    status = graded(worse < _status.BAD, worse >= _status.UNCERTAIN)
    return Outcome(difference(starts.values, ends.values), status)


def integral(area: Area, *, mean: bool) -> Outcome:
    values = area.totals.mean(area.known) if mean else area.totals.over(_times.SECOND)
    if area.bridges:
        return Outcome(values, graded(area.known > 0, area.sure < area.frame.elapsed))
    return Outcome(values, by_time(area))


def duration_in_state(cover: Cover, good: GoodTime, *, zero: bool) -> Outcome:
    return Outcome((good.zero if zero else good.all - good.zero) / _MILLISECOND, by_time(cover))


def duration_good(extent: Extent, good: GoodTime, *, percent: bool) -> Outcome:
    return _duration(extent, good.all, percent)


def duration_bad(extent: Extent, cover: Cover, *, percent: bool) -> Outcome:
    return _duration(extent, cover.frame.elapsed - cover.known, percent)


def _duration(extent: Extent, time: Array, percent: bool) -> Outcome:
    elapsed = extent.frame.elapsed
    values = time / elapsed * 100 if percent else time / _MILLISECOND
    return Outcome(values, graded(extent.covered & (elapsed > 0)))


def increase(cover: Cover, fold: Increase) -> Outcome:
    """What was counted during a gap shows in the interval that ends it, so that none is lost."""
    present = (cover.known > 0) | (fold.readings > 0)
    return Outcome(fold.sums, graded(present, (cover.known < cover.frame.elapsed) | fold.bridged))


def time_in_state(states: States) -> Iterator[Outcome]:
    frame = states.frame
    rest = lengths(frame.edges[:-1], frame.edges[1:])
    for state, time in sorted(states.times.items()):
        rest -= time
        yield Outcome(time / _times.SECOND, frame.zeros(), state=spelling(state, frame.type))
    if ((rest > 0) & frame.wants(slice(None))).any() or not states.times:
        yield Outcome(rest / _times.SECOND, frame.zeros(), state="null")
