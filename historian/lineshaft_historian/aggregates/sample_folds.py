"""Folds over the samples inside each interval."""

from typing import Any, ClassVar

import numpy as np

from lineshaft import _status
from lineshaft._samples import FLOAT, blank
from lineshaft_historian.aggregates.arithmetic import Totals, between, exact, floats, scaled
from lineshaft_historian.aggregates.frame import Array, Frame, UnfitError
from lineshaft_historian.aggregates.page import Fold, Page
from lineshaft_historian.aggregates.samples import Groups, Samples

#: The samples of one interval that a percentile holds in memory.
MAX_RANKED = 20_000_000
#: Groups of this many rows on average are quicker to sort one by one.
_SORT_APART = 32


class Tally(Fold):
    """Counts by quality."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.real, self.usable, self.good = np.zeros((3, len(frame)), np.int64)

    def add(self, page: Page) -> None:
        self.real[page.real.at] += page.real.counts
        self.usable[page.usable.at] += page.usable.counts
        self.good[page.good.at] += page.good.counts


class Extent(Fold):
    """Where the data begin."""

    looks_back = True

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        #: The interval has a sample, and the series has one at or before the interval's start.
        self.filled, self.begun = np.zeros((2, len(frame)), bool)

    def add(self, page: Page) -> None:
        self.filled[page.real.at] = True
        for stretch in page.stretches:
            at, rows = regions_at(self.frame.edges[:-1], stretch.times)
            self.begun[at] = stretch.status[rows] != _status.BAD_NO_DATA

    @property
    def covered(self) -> Array:
        """The intervals that are neither before the data nor in the future."""
        return np.asarray(self.filled | self.begun & (self.frame.edges[:-1] < self.frame.until))

    @property
    def partial(self) -> Array:
        return np.asarray(self.covered & (~self.begun | (self.frame.edges[1:] > self.frame.until)))


def regions_at(edges: Array, times: Array) -> tuple[slice, Array]:
    """The edges from the first time up to the last, and the time at or before each."""
    at = slice(*edges.searchsorted(times[[0, -1]]))
    return at, times.searchsorted(edges[at], "right") - 1


class Sum(Fold):
    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.totals, self.wrapped = Totals(len(frame)), frame.zeros()

    def add(self, page: Page) -> None:
        self._add(page.good, page.good.samples.values)

    def _add(self, groups: Groups, values: Array) -> None:
        numbers = floats(values)
        self.totals.add(
            groups.at, lambda by: groups.sum(scaled(numbers, by)), numbers[groups.starts]
        )
        if self.frame.type != FLOAT:
            self.wrapped[groups.at] += groups.sum(values).view(np.int64)

    @property
    def sums(self) -> Array:
        rounded = self.totals.over(1.0)
        return rounded if self.frame.type == FLOAT else exact(self.wrapped, rounded)


class Increase(Sum):
    """A rise belongs to the time before the sample that shows it, so to (start, end]."""

    looks_back = chains = True

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.readings = frame.zeros()
        #: A rise in the interval came about during a gap.
        self.bridged = frame.zeros(bool)

    def add(self, page: Page) -> None:
        chain = page.chain
        earlier, later = chain.values[:-1], chain.values[1:]
        # A counter that falls was reset, and has counted up from 0 since.
        rises = np.where(later >= earlier, later - earlier, np.maximum(later, 0))
        if self.frame.type != FLOAT:
            rises = rises.view(np.uint64)
        steps = Samples(chain.times[1:], rises, chain.status[1:], chain.flawless)
        groups = Groups.of(steps, self.frame.edges + 1)
        self.readings[groups.at] += groups.counts
        self._add(groups, groups.samples.values)
        if not (page.before.flawless and page.samples.flawless):
            times = np.concatenate([page.before.times, page.samples.times])
            after_gap = steps[np.diff(times.searchsorted(chain.times)) > 1]
            self.bridged[Groups.of(after_gap, self.frame.edges + 1).at] = True


class Transitions(Fold):
    looks_back = chains = True

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.counts = frame.zeros()

    def add(self, page: Page) -> None:
        chain = page.chain
        # The first value ever is a transition too (5.4.3.24).
        changed = np.ones(len(chain), bool)
        changed[:1] = chain.times[:1] >= page.samples.times[0]
        changed[1:] = chain.values[1:] != chain.values[:-1]
        groups = Groups.of(chain[changed], self.frame.edges)
        self.counts[groups.at] += groups.counts


class Spread(Fold):
    """Squared deviations, merged as by Chan, Golub and LeVeque, in units of 2**exponent."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.counts, self.means, self.squares = np.zeros((3, len(frame)))
        self.exponents = np.full(len(frame), -1100, np.int32)

    def add(self, page: Page) -> None:
        groups, at = page.good, page.good.at
        values = floats(groups.samples.values)
        largest = np.maximum.reduceat(np.abs(values), groups.starts)
        exponents = np.maximum(np.frexp(largest)[1], self.exponents[at])
        values = np.ldexp(values, groups.spread(-exponents))
        # Measured from one of the values, a constant deviates by exactly 0.
        origins = values[groups.starts]
        values -= groups.spread(origins)
        offsets = groups.sum(values) / groups.counts
        squares = groups.sum((values - groups.spread(offsets)) ** 2)
        shift, counts = self.exponents[at] - exponents, self.counts[at]
        means, share = np.ldexp(self.means[at], shift), groups.counts / (counts + groups.counts)
        apart = origins - means + offsets
        self.squares[at] = (
            np.ldexp(self.squares[at], 2 * shift) + squares + apart**2 * counts * share
        )
        self.means[at], self.exponents[at] = means + apart * share, exponents
        self.counts[at] += groups.counts


class Pick(Fold):
    """One sample of each interval."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.times, self.values = frame.edges[:-1].copy(), blank(frame.type, len(frame))
        self.status = np.full(len(frame), _status.BAD_NO_DATA, np.uint32)
        #: How many samples could have been picked.
        self.ties = frame.zeros()

    @property
    def picked(self) -> Samples:
        return Samples(self.times, self.values, self.status, False)

    def _take(self, at: Array, samples: Samples, ties: Any = 1) -> None:
        self.times[at], self.values[at] = samples.times, samples.values
        self.status[at], self.ties[at] = samples.status, ties


class First(Pick):
    among: ClassVar[str] = "real"

    def add(self, page: Page) -> None:
        groups: Groups = getattr(page, self.among)
        new = self.ties[groups.at] == 0
        self._take(groups.at[new], groups.samples[groups.starts[new]])


class Last(Pick):
    among: ClassVar[str] = "real"

    def add(self, page: Page) -> None:
        groups: Groups = getattr(page, self.among)
        self._take(groups.at, groups.samples[groups.lasts])


class FirstGood(First):
    among = "good"


class LastGood(Last):
    among = "good"


class Extreme(Pick):
    """The earliest of the samples with the best key."""

    among: ClassVar[str] = "good"
    best: ClassVar[np.ufunc]

    def key(self, values: Array, status: Array) -> Array:
        return values

    def add(self, page: Page) -> None:
        groups: Groups = getattr(page, self.among)
        if len(groups):
            keys = self.key(groups.samples.values, groups.samples.status)
            rows, ties = groups.find(keys, self.best.reduceat(keys, groups.starts))
            self.offer(groups.at, groups.samples[rows], ties)

    def offer(self, at: Array, later: Samples, ties: Array) -> None:
        old, new = self.key(self.values[at], self.status[at]), self.key(later.values, later.status)
        wins = (self.ties[at] == 0) | (self.best(old, new) != old)
        self.ties[at] += ties * (old == new)
        self._take(at[wins], later[wins], ties[wins])


class Lowest(Extreme):
    best = np.minimum


class Highest(Extreme):
    best = np.maximum


class LowestUsable(Lowest):
    among = "usable"


class HighestUsable(Highest):
    among = "usable"


class Worst(Highest):
    among = "real"

    def key(self, values: Array, status: Array) -> Array:
        return np.asarray(np.minimum(status >> 30, 2))


class Percentile(Fold):
    """Linear between the two nearest ranks. It holds only the interval that is still open."""

    def __init__(self, frame: Frame, percent: float) -> None:
        super().__init__(frame)
        self.values, self._percent = frame.zeros(float), percent
        self._open = -1
        self._held: list[Array] = []

    def add(self, page: Page) -> None:
        groups = page.good
        values = groups.samples.values
        if len(groups):
            self._hold(groups.at[0], values[: groups.counts[0]])
        if len(groups) > 2:
            inner = values[groups.starts[1] : groups.starts[-1]]
            self._rank(groups.at[1:-1], inner.copy(), groups.counts[1:-1])
        if len(groups) > 1:
            self._hold(groups.at[-1], values[groups.starts[-1] :])
        if page.final:
            self._hold(-1, values[:0])

    def _hold(self, interval: int, values: Array) -> None:
        if interval != self._open and self._held:
            whole, self._held = np.concatenate(self._held), []
            self._rank(np.array([self._open]), whole, np.array([len(whole)]))
        self._open = interval
        if self.frame.wants(interval):
            self._held.append(values.copy())
        if sum(map(len, self._held)) > MAX_RANKED:
            raise UnfitError(
                f"{self.frame.path} has more than {MAX_RANKED:,} samples in one interval, "
                "which is the limit for a percentile. Use shorter intervals."
            )

    def _rank(self, at: Array, values: Array, counts: Array) -> None:
        starts = np.cumsum(counts) - counts
        if len(values) < _SORT_APART * len(counts):
            values = values[np.lexsort((values, np.repeat(at, counts)))]
        else:
            for group in np.split(values, starts[1:]):
                group.sort()
        ranks = (counts - 1) * self._percent / 100
        lower, upper = (floats(values[starts + f(ranks).astype(int)]) for f in (np.floor, np.ceil))
        self.values[at] = between(lower, upper, ranks % 1)
