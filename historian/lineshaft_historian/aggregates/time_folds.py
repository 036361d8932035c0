"""Folds over the time between samples."""

from typing import Any

import numpy as np

from lineshaft import _status
from lineshaft._samples import blank
from lineshaft_historian.aggregates.arithmetic import Totals
from lineshaft_historian.aggregates.frame import Array, Frame, UnfitError
from lineshaft_historian.aggregates.lines import Pieces
from lineshaft_historian.aggregates.page import Fold, Page
from lineshaft_historian.aggregates.sample_folds import regions_at
from lineshaft_historian.aggregates.samples import Samples, coded

MAX_STATES = 1000
#: States times intervals, for one series.
MAX_STATE_ROWS = 10_000_000


class TimeFold(Fold):
    looks_back = timed = True

    def add(self, page: Page) -> None:
        for pieces in page.bridged if self.bridges else page.simple:
            self.take(pieces)

    def take(self, pieces: Pieces) -> None:
        raise NotImplementedError


class Cover(TimeFold):
    """The nanoseconds with a value, and with a good one."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.known, self.sure = np.zeros((2, len(frame)), np.uint64)

    def take(self, pieces: Pieces) -> None:
        self.known[pieces.at] += pieces.time(pieces.line.known)
        self.sure[pieces.at] += pieces.time(pieces.line.sure)


class Area(Cover):
    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.totals = Totals(len(frame))

    def take(self, pieces: Pieces) -> None:
        super().take(pieces)
        self.totals.add(pieces.at, pieces.area, pieces.typical())


class BridgedArea(Area):
    bridges = True


class GoodTime(TimeFold):
    """The nanoseconds that follow a good sample, whatever comes next (5.4.3.31)."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.all, self.zero = np.zeros((2, len(frame)), np.uint64)

    def take(self, pieces: Pieces) -> None:
        samples = pieces.line.samples[:-1]
        good = samples.status < _status.UNCERTAIN
        self.all[pieces.at] += pieces.time(good)
        self.zero[pieces.at] += pieces.time(good & (samples.values == 0))


class Bounds(TimeFold):
    """The signal at each edge."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        count = len(frame.edges)
        status = np.full(count, _status.BAD_NO_DATA, np.uint32)
        self.samples = Samples(frame.edges, blank(frame.line_type, count), status, False)
        #: A sample lies right on the edge.
        self.raw = np.zeros(count, bool)

    def take(self, pieces: Pieces) -> None:
        line = pieces.line
        at, regions = regions_at(self.frame.edges, line.samples.times)
        edges = self.frame.edges[at]
        status = np.zeros(len(edges), np.uint32)
        if line.sure is not None:
            status[~line.sure[regions]] = _status.UNCERTAIN_DATA_SUBNORMAL
        if line.known is not None:
            status[~line.known[regions]] = _status.BAD_NO_DATA
        status[edges > (self.frame.now if self.bridges else self.frame.until)] = _status.BAD_NO_DATA
        raw = self.raw[at] = line.samples.times[regions] == edges
        self.samples.status[at] = np.where(raw, line.samples.status[regions], status)
        values = line.at(regions, edges)
        self.samples.values[at] = np.where(raw, line.samples.values[regions], values)


class BridgedBounds(Bounds):
    bridges = True


class States(TimeFold):
    """The nanoseconds for which each value held."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.times: dict[Any, Array] = {}

    def take(self, pieces: Pieces) -> None:
        intervals, regions, lengths = pieces.each()
        counts = (lengths > 0) & self.frame.wants(intervals)
        if pieces.line.known is not None:
            counts &= pieces.line.known[regions]
        values = pieces.line.samples.values[regions[counts]]
        if not len(values):
            return
        states, codes = coded(values)
        check_states(
            self.frame.path, len({*self.times, *states[: MAX_STATES + 1]}), len(self.frame)
        )
        table = np.zeros((len(states), pieces.at.stop - pieces.at.start), np.uint64)
        np.add.at(table, (codes, intervals[counts] - pieces.at.start), lengths[counts])
        for state, row in zip(states, table, strict=True):
            if state not in self.times:
                self.times[state] = self.frame.zeros(np.uint64)
            self.times[state][pieces.at] += row


def check_states(path: str, states: int, intervals: int) -> None:
    if states > MAX_STATES:
        raise UnfitError(
            f"{path} takes more than {MAX_STATES:,} values, which is the limit for time_in_state. "
            "It is meant for modes and states, not for measurements."
        )
    if states * intervals > MAX_STATE_ROWS:
        raise UnfitError(
            f"the states of {path} make more than {MAX_STATE_ROWS:,} rows. "
            "Use longer intervals or a shorter range."
        )
