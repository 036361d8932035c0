"""A signal between its samples, and its cutting at the edges of intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lineshaft import _status
from lineshaft_historian.aggregates.arithmetic import between, floats, scaled
from lineshaft_historian.aggregates.frame import Array, Frame, Mask, lengths, touched
from lineshaft_historian.aggregates.samples import Samples, unusable_from


@dataclass(frozen=True)
class Line:
    """Region i runs from sample i up to sample i + 1. A mask that is None holds everywhere."""

    samples: Samples
    #: The value towards which each region slopes. None for steps.
    targets: Array | None
    #: The regions that have a value, and those whose value is good.
    known: Mask | None = None
    sure: Mask | None = None

    def at(self, regions: Array, times: Array) -> Array:
        values = self.samples.values[regions]
        if self.targets is None:
            return np.asarray(values)
        starts, ends = self.samples.times[regions], self.samples.times[regions + 1]
        share = lengths(starts, times) / lengths(starts, ends)
        return between(floats(values), self.targets[regions], share)


def simple(samples: Samples, frame: Frame) -> Line:
    """Each region depends on its own two samples alone, so a bad one leaves a hole (3.1.9)."""
    numbers = floats(samples.values) if frame.sloped else None
    if samples.flawless:
        return Line(samples, None if numbers is None else numbers[1:])
    usable, good = samples.status < unusable_from(frame.rules), samples.status < _status.UNCERTAIN
    if numbers is None:
        return Line(samples, None, usable[:-1], good[:-1])
    targets = np.where(usable[1:], numbers[1:], numbers[:-1])
    return Line(samples, targets, usable[:-1], good[:-1] & good[1:])


def bridged(before: Samples, samples: Samples, frame: Frame, final: bool) -> list[Line]:
    """Slopes from each usable sample to the next, over any bad ones between (3.1.8)."""
    both = before + samples
    if both.flawless:
        return [simple(both[max(len(before) - 1, 0) :], frame)]
    rows = np.flatnonzero(both.status < unusable_from(frame.rules))
    new = rows[max(int(rows.searchsorted(len(before))) - 1, 0) :]
    points = both[new]
    good = points.status < _status.UNCERTAIN
    sure = good[:-1] & good[1:] & (np.diff(new) == 1)
    lines = [Line(points, floats(points.values[1:]), None, sure)]
    if final and len(rows):
        # The last value is extrapolated up to the bad sample after it, or the end of the pass.
        tail, last = both[rows[-1] : rows[-1] + 2], both[rows[-2:]]
        target = floats(last.values[-1:])
        if frame.rules.sloped_extrapolation and len(last) == 2:
            share = lengths(last.times[:1], tail.times[1:]) / lengths(
                last.times[:1], last.times[1:]
            )
            target = between(floats(last.values[:1]), target, share)
        lines.append(Line(tail, target, None, np.zeros(1, bool)))
    return lines


class Pieces:
    """A line's regions, cut to the intervals in `at`.

    An interval's time is its head, which is the rest of a region that began earlier, and then the
    regions that begin inside it, the last of them cut short. So no sample is copied or moved.
    """

    def __init__(self, line: Line, frame: Frame) -> None:
        times = line.samples.times
        first, edges = touched(frame.past_edges, times)
        edges = np.minimum(np.maximum(edges, times[0]), times[-1])
        cuts = times.searchsorted(edges)
        self.line, self.at = line, slice(first, first + len(edges) - 1)
        self._edges, self._cuts = edges, cuts
        self._own = slice(cuts[0], cuts[-1])
        self._filled = (cuts[1:] > cuts[:-1]).nonzero()[0]
        self._starts = cuts[self._filled] - cuts[0]
        self._heads = np.maximum(cuts[:-1] - 1, 0)
        self._head_ends = np.minimum(times[cuts[:-1]], edges[1:])
        self._head_lengths = lengths(edges[:-1], self._head_ends)
        #: The last region that begins in each filled interval, and where it is cut.
        self._lasts, self._last_ends = cuts[self._filled + 1] - 1, edges[self._filled + 1]

    @cached_property
    def _lengths(self) -> Array:
        return self._measured(np.uint64)

    def _measured(self, dtype: type) -> Array:
        """The own regions' lengths in one new array, as fresh memory costs more than the sums."""
        times, own = self.line.samples.times, self._own
        ticks = times[own.start : own.stop + 1].view(np.uint64)
        result = np.subtract(ticks[1:], ticks[:-1], out=np.empty(len(ticks) - 1, dtype))
        result[self._lasts - own.start] = lengths(times[self._lasts], self._last_ends)
        return np.asarray(result)

    def time(self, regions: Mask | None) -> Array:
        """The time in each interval that some regions take."""
        if regions is None:
            return lengths(self._edges[:-1], self._edges[1:])
        heads = self._head_lengths * regions[self._heads]
        return self._summed(heads, self._lengths * regions[self._own])

    def area(self, factor: float) -> Array:
        """Below the known regions, in value times nanoseconds."""
        heads, own = self._heights
        heads = scaled(heads, factor) * self._head_lengths
        areas = self._measured(np.float64)
        areas *= scaled(own, factor)
        return self._summed(heads, areas)

    def typical(self) -> Array:
        """A value of each interval, or 0."""
        heads, own = self._heights
        values = heads.copy()
        firsts = own[self._starts]
        values[self._filled] = np.where(firsts != 0, firsts, values[self._filled])
        return values

    def each(self) -> tuple[Array, Array, Array]:
        """Every piece's interval, region and length."""
        intervals = np.arange(self.at.start, self.at.stop)
        return (
            np.concatenate([intervals, np.repeat(intervals, np.diff(self._cuts))]),
            np.concatenate([self._heads, np.arange(self._own.start, self._own.stop)]),
            np.concatenate([self._head_lengths, self._lengths]),
        )

    @cached_property
    def _heights(self) -> tuple[Array, Array]:
        """The mean value of each head and of each own region."""
        line = self.line
        heads, own = (
            floats(line.samples.values[self._heads]),
            floats(line.samples.values[self._own]),
        )
        if line.targets is not None:
            heads = line.at(self._heads, self._edges[:-1]) / 2
            heads += line.at(self._heads, self._head_ends) / 2
            ends = line.targets[self._own] / 2
            ends[self._lasts - self._own.start] = line.at(self._lasts, self._last_ends) / 2
            ends += own / 2
            own = ends
        if line.known is not None:
            heads = np.where(line.known[self._heads], heads, 0)
            own = np.where(line.known[self._own], own, 0)
        return np.where(self._head_lengths > 0, heads, 0), own

    def _summed(self, heads: Array, own: Array) -> Array:
        heads[self._filled] += np.add.reduceat(own, self._starts)
        return heads
