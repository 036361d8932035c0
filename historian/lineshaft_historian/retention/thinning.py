"""Making spans of samples: choosing the few to keep, and working out the figures of the rest."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from lineshaft import _status
from lineshaft._samples import BOOLEAN, FLOAT, INTEGER, TEXT
from lineshaft._times import DAY, MINUTE, SECOND
from lineshaft_definitions.history import Rules
from lineshaft_definitions.shifts import Shift
from lineshaft_historian import clocks
from lineshaft_historian.aggregates.frame import Frame
from lineshaft_historian.aggregates.page import Page
from lineshaft_historian.aggregates.sample_folds import Increase, Transitions
from lineshaft_historian.aggregates.samples import coded, essential, is_flawless, read_as
from lineshaft_historian.aggregates.time_folds import Area, BridgedArea, Cover, GoodTime
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.retention.summary import (
    BRIDGED,
    LINES,
    STEPPED,
    Array,
    Figure,
    Summary,
    entries,
)
from lineshaft_historian.rows import Rows

#: So few samples take no more room than their figures would.
FEW = 8
#: A signal has states while it takes no more values than this: with fractions, and without.
_LEVELS, _CODES = 16, 256
#: Beyond these sizes, squares leave the range of floats, so such a span keeps all its samples.
_TINY, _HUGE = 1e-100, 1e100
#: The rounding error of a sum, and of a sum of squared deviations, relative to its terms.
_SUM_ERROR, _SQUARES_ERROR = 2.0**-48, 2.0**-38
_DECIMALS = 7


@dataclass(frozen=True)
class Steps:
    """Round times on the plant's clock. They also end where a shift starts or ends."""

    every: int
    zone: tzinfo
    shifts: Mapping[str, Shift]

    def floor(self, moment: int) -> int:
        return clocks.round_times(moment - 2 * DAY, moment + 1, self.every, self.zone)[-1][-1]

    def changes(self, times: Array) -> Array:
        """Which times lie in another step than the one before them."""
        first, last = int(times[0]), int(times[-1])
        found = clocks.changes(first, last, self.zone)
        offsets = [found[0][1] if found else clocks.offset(first, self.zone)]
        era = np.searchsorted([at for at, _, _ in found], times, "right")
        walls = times + np.array(offsets + [new for _, _, new in found])[era]
        keys = [era, walls // self.every]
        if minutes := {m for shift in self.shifts.values() for m in (shift.start, shift.end)}:
            keys.append(np.searchsorted(sorted(minutes), walls % DAY // MINUTE, "right"))
        return np.asarray(np.logical_or.reduce([key[1:] != key[:-1] for key in keys]))


def carried(rows: Rows) -> Array:
    """The rows that bear on later time, however uncertain samples are read."""
    return np.union1d(*(essential(rows.status < s) for s in (_status.UNCERTAIN, _status.BAD)))


def thin(rows: Rows, changes: Array) -> Summary:
    """`changes` tells where a new span must start, for each row after the first."""
    # A bad sample has no type of its own.
    valued = np.flatnonzero(rows.status < _status.BAD)
    types = rows.types
    if len(valued) < len(rows):
        latest = np.maximum(valued.searchsorted(np.arange(len(rows)), "right") - 1, 0)
        types = types[valued[latest]] if len(valued) else np.full(len(rows), FLOAT)
    opens = np.append(True, changes | (types[1:] != types[:-1]))
    found = np.unique(types[opens]).tolist()
    parts = [slice(None)] if len(found) == 1 else [types == type for type in found]
    with np.errstate(all="ignore"):  # bad samples hold any bits
        return Summary.join(
            [_Spans(rows[p], opens[p], t).summary() for t, p in zip(found, parts, strict=True)]
        )


class _Spans:
    """Rows whose values have one type."""

    def __init__(self, rows: Rows, opens: Array, type: Any) -> None:
        self._rows, self._type = rows, type
        self._all = read_as(type, rows, {type}, is_flawless(rows))
        self._starts, self._span = np.flatnonzero(opens), np.cumsum(opens) - 1
        self._sizes = np.diff(self._starts, append=len(rows))
        self._good, self._usable = rows.status < _status.UNCERTAIN, rows.status < _status.BAD
        #: The samples that have a value, read strictly and, where that differs, leniently.
        self._readings = [self._good, self._usable][: 1 + (self._good != self._usable).any()]
        #: By reading, the greatest magnitude in each span.
        self._peaks = np.zeros((len(self._readings), len(self._starts)))
        self._keep = np.zeros(len(rows), bool)
        self._choose()

    def summary(self) -> Summary:
        kept = entries(Figure.KEPT.column(), self._index, self._sum(self._keep))
        figures = [] if self._keep.all() else [*self._counts(), *self._surpluses(), *self._states()]
        return Summary(self._rows[self._keep], Rows.join([kept, *figures]))

    @property
    def _index(self) -> Array:
        return np.arange(len(self._starts))

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def _choose(self) -> None:
        status, values = self._rows.status, self._all.values
        self._keep_ends(np.arange(len(status)))
        self._keep[carried(self._rows)] = True
        if not self._all.flawless:
            real = np.flatnonzero(status != _status.BAD_NO_DATA)
            self._keep_ends(real)
            self._keep_best(real, np.minimum(status >> 30, 2), np.maximum)
        for mask, peaks in zip(self._readings, self._peaks, strict=True):
            self._keep_ends(rows := np.flatnonzero(mask))
            for best in () if self._type == TEXT else (np.minimum, np.maximum):
                found = self._keep_best(rows, values, best)
                np.maximum.at(peaks, self._span[found], np.abs(values[found].astype(float)))
        whole = (self._sizes <= FEW) | (self._peaks[-1] > _HUGE)
        whole |= ((self._peaks > 0) & (self._peaks < _TINY)).any(axis=0)
        if self._type == INTEGER:
            whole |= self._peaks[-1] * self._sizes >= 2.0**61
        self._keep |= whole[self._span]

    def _keep_ends(self, rows: Array) -> Array:
        """The first and the last of these rows in each span."""
        changes = np.diff(self._span[rows], prepend=-1, append=-1) != 0
        ends = rows[changes[1:] | changes[:-1]]
        self._keep[ends] = True
        return np.asarray(ends)

    def _keep_best(self, rows: Array, values: Array, best: np.ufunc) -> Array:
        """Two of a tie are kept, since an aggregate tells whether its extreme was the only one."""
        values, starts = values[rows], np.flatnonzero(np.diff(self._span[rows], prepend=-1))
        targets = np.repeat(best.reduceat(values, starts), np.diff(starts, append=len(rows)))
        return self._keep_ends(rows[values == targets])

    def _counts(self) -> Iterator[Rows]:
        hidden, status = ~self._keep, self._rows.status
        figures = {
            Figure.HIDDEN: self._sum(hidden),
            Figure.TYPE: (self._sum(self._usable) > 0) * self._type,
            Figure.UNCERTAIN: self._sum(hidden & self._usable & ~self._good),
            Figure.BAD: self._sum(hidden & ~self._usable),
            Figure.NO_DATA: self._sum(hidden & (status == _status.BAD_NO_DATA)),
        }
        if self._type != TEXT:
            counted = hidden & self._good
            counts, values = self._sum(counted), np.where(counted, self._all.values, 0)
            sums = self._sum(values)
            figures[Figure.SUM] = _rounded(sums, self._peaks[0] * self._sizes * _SUM_ERROR)
            # Measured from one of the values, a constant deviates by exactly 0.
            origins = np.maximum.reduceat(np.where(counted, values, -np.inf), self._starts)
            values = np.where(counted, values - origins[self._span], 0)
            means = self._sum(values) / np.maximum(counts, 1)
            squares = self._sum(counted * (values - means[self._span]) ** 2) * counts
            figures[Figure.SQUARES] = _rounded(squares, squares * _SQUARES_ERROR)
        return (entries(f.column(), self._index, values) for f, values in figures.items())

    def _surpluses(self) -> Iterator[Rows]:
        """Each way of reading the samples is run over all of them, and over the kept ones."""
        times = self._rows.times
        firsts, lasts = times[self._starts], times[self._starts + self._sizes - 1]
        edges = np.stack([firsts, lasts + 1], axis=1).ravel()
        type = INTEGER if self._type == BOOLEAN else self._type
        lines = LINES[: 1 if type == TEXT else 2 if self._all.flawless else 3]
        both = self._all, self._all[self._keep]
        found: dict[Figure, list[list[Array]]] = {}
        for line in lines:
            for lenient in range(len(self._readings)):
                rules = Rules(sloped=line != STEPPED, treat_uncertain_as_bad=not lenient)
                frame = Frame("", edges, np.ones(len(edges) - 1, bool), rules, type, FOREVER)
                whole, kept = (_measure(Page(frame, s[:0], s, False), line) for s in both)
                for figure in whole:
                    table = found.setdefault(figure, [])
                    table += [[]] if not lenient else []
                    table[line].append((whole[figure] - kept[figure])[::2])
        errors = {
            Figure.AREA: self._peaks * (lasts - firsts) / SECOND * _SUM_ERROR,
            Figure.INCREASE: self._peaks * _SUM_ERROR,
        }
        for figure, table in found.items():
            added: Array = np.diff(np.diff(table, axis=0, prepend=0), axis=1, prepend=0)
            for line, lenient in np.ndindex(added.shape[:2]):
                values = added[line, lenient]
                if figure in errors:
                    values = _rounded(values, errors[figure][lenient])
                elif figure != Figure.TRANSITIONS:
                    values = values / SECOND
                yield entries(figure.column(line, bool(lenient)), self._index, values)

    def _states(self) -> Iterator[Rows]:
        rows = np.flatnonzero(self._usable)
        values = self._all.values[rows]
        fractions = self._type == FLOAT and (values != np.rint(values)).any()
        most = _LEVELS if fractions else max(_CODES, len(rows) // FEW)
        # A look at the first few spares sorting a measurement.
        if len(coded(values[: 8 * most])[0]) > most or len((found := coded(values))[0]) > most:
            yield entries(Figure.STATELESS.column(), self._index, np.ones_like(self._index))
            return
        held = self._held(np.arange(len(self._rows)))
        held[self._keep] -= self._held(np.flatnonzero(self._keep))
        codes = found[1]
        for lenient in (False, True):
            chosen = self._good[rows] != lenient
            keys = self._span[rows[chosen]] * (most + 1) + codes[chosen]
            _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
            times = np.zeros(len(firsts), np.int64)
            np.add.at(times, which, held[rows[chosen]])
            examples = rows[chosen][firsts[times != 0]]
            spans, column = self._span[examples], Figure.STATE.column(lenient=lenient)
            status = np.zeros(len(spans), np.uint32)
            yield Rows.of(column, self._type, spans, self._all.values[examples], status)
            yield entries(
                Figure.STATE_TIME.column(lenient=lenient), spans, times[times != 0] / SECOND
            )

    def _held(self, rows: Array) -> Array:
        """The time from each of these rows to the next of them in its span."""
        inside = np.diff(self._span[rows]) == 0
        return np.append(np.diff(self._rows.times[rows]) * inside, 0)


def _measure(page: Page, line: int) -> dict[Figure, Array]:
    def folded(kind: Callable[[Frame], Any]) -> Any:
        (fold := kind(page.frame)).add(page)
        return fold

    text = page.frame.type == TEXT
    cover = folded(Cover if text else BridgedArea if line == BRIDGED else Area)
    times = {Figure.KNOWN_TIME: cover.known, Figure.SURE_TIME: cover.sure}
    found = {} if text else {Figure.AREA: cover.totals.over(SECOND)}
    if line == STEPPED:
        good = folded(GoodTime)
        times |= {Figure.GOOD_TIME: good.all, Figure.ZERO_TIME: good.zero}
        found[Figure.TRANSITIONS] = folded(Transitions).counts
        if not text:
            rises = folded(Increase)
            whole = page.frame.type == INTEGER
            found[Figure.INCREASE] = rises.wrapped if whole else rises.sums
    return found | {figure: time.view(np.int64) for figure, time in times.items()}


def _rounded(values: Array, errors: Array) -> Array:
    """The shortest decimals within the errors. Sums of decimals then take a quarter of the room."""
    if values.dtype.kind != "f":
        return values
    best = values
    for decimals in reversed(range(_DECIMALS)):
        near = np.rint(values * 10.0**decimals) / 10.0**decimals
        best = np.where(np.abs(near - values) <= errors, near, best)
    return best
