"""Adding to the folds of an aggregate what the hidden samples of spans would have added."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from lineshaft._samples import DTYPES, FLOAT, TEXT
from lineshaft._times import SECOND
from lineshaft_historian.aggregates.frame import Frame, Mask
from lineshaft_historian.aggregates.page import Fold
from lineshaft_historian.aggregates.sample_folds import (
    Extent,
    Increase,
    Pick,
    Spread,
    Sum,
    Tally,
    Transitions,
)
from lineshaft_historian.aggregates.samples import coded
from lineshaft_historian.aggregates.time_folds import (
    Area,
    Bounds,
    Cover,
    GoodTime,
    States,
    check_states,
)
from lineshaft_historian.retention.summary import BRIDGED, SLOPED, STEPPED, Array, Figure, Summary

#: The mean of a constant lies no further from it than this share.
_ROUNDING = 2.0**-46


class Lack(Enum):
    """Why a roll-up cannot answer for an interval."""

    #: The interval starts or ends inside a span.
    CUT = auto()
    #: The aggregate takes every single sample.
    SAMPLES = auto()
    STATES = auto()
    #: The series has held both numbers and text.
    TYPE = auto()


@dataclass(frozen=True)
class _Inside:
    """The spans that lie whole within wanted intervals."""

    summary: Summary
    frame: Frame
    #: The interval of each.
    intervals: Array

    @cached_property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.intervals, prepend=-1))

    @cached_property
    def at(self) -> Array:
        return self.intervals[self.starts]

    @property
    def lenient(self) -> bool:
        return not self.frame.rules.treat_uncertain_as_bad

    @cached_property
    def good(self) -> Array:
        """The count of good hidden samples in each span."""
        whole = self.summary.whole
        return np.asarray(self.summary.hidden - whole(Figure.BAD) - whole(Figure.UNCERTAIN))

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def line(self, fold: Fold) -> int:
        return STEPPED if not self.frame.sloped else BRIDGED if fold.bridges else SLOPED

    def time(self, figure: Figure, line: int = STEPPED) -> Array:
        return self.sum(_nanoseconds(self.summary.figure(figure, line, self.lenient)))


def amend(
    folds: Iterable[Fold], frame: Frame, summary: Summary, starts_only: bool
) -> list[tuple[Lack, Array]]:
    """Gives the intervals that it cannot answer for. With `starts_only`, no end counts."""
    edges, count = frame.edges, len(frame)
    summary = summary[(summary.hidden > 0) & summary.meeting(edges[0], edges[-1])]
    firsts, lasts = (edges.searchsorted(t, "right") - 1 for t in (summary.firsts, summary.lasts))
    cut = summary.covers(edges) & ~np.isin(edges, summary.firsts)
    lacks = [(Lack.CUT, np.flatnonzero(cut[:-1] | cut[1:] & (not starts_only)))]
    whole: Mask = (firsts == lasts) & frame.wants(np.clip(firsts, 0, count - 1))
    types = summary.whole(Figure.TYPE)
    odd = (types != 0) & ((types == TEXT) != (frame.type == TEXT))
    inside = _Inside(summary[whole & ~odd], frame, firsts[whole & ~odd])
    for fold in folds:
        if isinstance(fold, Pick | Bounds | Extent):
            continue
        lacks.append((Lack.TYPE, firsts[whole & odd]))
        if not (kinds := [kind for kind in type(fold).__mro__ if kind in _AMENDS]):
            lacks.append((Lack.SAMPLES, inside.intervals))
        elif len(inside.summary):
            _AMENDS[kinds[0]](fold, inside)
        if isinstance(fold, States):
            lacks.append(
                (Lack.STATES, inside.intervals[inside.summary.whole(Figure.STATELESS) > 0])
            )
    return lacks if frame.wanted is None else [(lack, at[frame.wanted[at]]) for lack, at in lacks]


def _nanoseconds(seconds: Array) -> Array:
    """Unsigned as the folds have them, where adding a negative one wraps around to subtract."""
    return np.asarray(np.rint(seconds * SECOND).astype(np.int64).view(np.uint64))


def _tally(fold: Tally, inside: _Inside) -> None:
    summary = inside.summary
    usable = summary.hidden - summary.whole(Figure.BAD) if inside.lenient else inside.good
    fold.real[inside.at] += inside.sum(summary.hidden - summary.whole(Figure.NO_DATA))
    fold.usable[inside.at] += inside.sum(usable)
    fold.good[inside.at] += inside.sum(inside.good)


def _sum(fold: Sum, inside: _Inside) -> None:
    figure = Figure.INCREASE if isinstance(fold, Increase) else Figure.SUM
    sums = inside.sum(inside.summary.figure(figure, lenient=inside.lenient))
    fold.totals.add(inside.at, lambda by: sums * by, np.zeros(len(sums)))
    if inside.frame.type != FLOAT:
        fold.wrapped[inside.at] += inside.sum(inside.summary.whole(figure, inside.lenient))


def _transitions(fold: Transitions, inside: _Inside) -> None:
    fold.counts[inside.at] += inside.sum(inside.summary.whole(Figure.TRANSITIONS, inside.lenient))


def _spread(fold: Spread, inside: _Inside) -> None:
    """The fold's units stay as they are, since it has seen the extremes."""
    counts, exponents = inside.good, -fold.exponents[inside.intervals]
    sums, squares = (
        inside.summary.figure(figure) / np.maximum(counts, 1)
        for figure in (Figure.SUM, Figure.SQUARES)
    )
    means = fold.means[inside.intervals]
    apart = np.ldexp(sums, exponents) - means
    apart[(squares == 0) & (np.abs(apart) <= np.abs(means) * _ROUNDING)] = 0
    total = fold.counts[inside.at] + inside.sum(counts)
    shift = inside.sum(counts * apart) / np.maximum(total, 1)
    own = apart - np.repeat(shift, np.diff(inside.starts, append=len(apart)))
    added = inside.sum(np.ldexp(squares, 2 * exponents) + counts * own**2)
    fold.squares[inside.at] += added + fold.counts[inside.at] * shift**2
    fold.means[inside.at] += shift
    fold.counts[inside.at] = total


def _cover(fold: Cover, inside: _Inside) -> None:
    fold.known[inside.at] += inside.time(Figure.KNOWN_TIME, inside.line(fold))
    fold.sure[inside.at] += inside.time(Figure.SURE_TIME, inside.line(fold))


def _area(fold: Area, inside: _Inside) -> None:
    _cover(fold, inside)
    sums = inside.sum(inside.summary.figure(Figure.AREA, inside.line(fold), inside.lenient))
    fold.totals.add(inside.at, lambda by: sums * (SECOND * by), np.zeros(len(sums)))


def _good_time(fold: GoodTime, inside: _Inside) -> None:
    fold.all[inside.at] += inside.time(Figure.GOOD_TIME)
    fold.zero[inside.at] += inside.time(Figure.ZERO_TIME)


def _states(fold: States, inside: _Inside) -> None:
    for lenient in {False, inside.lenient}:
        rows, times = (
            inside.summary.column(figure.column(lenient=lenient))
            for figure in (Figure.STATE, Figure.STATE_TIME)
        )
        held = _nanoseconds(times.words.view(np.float64))
        for type in np.unique(rows.types).tolist():
            own = rows[chosen := rows.types == type]
            values: Any = own.texts if type == TEXT else own.words.view(DTYPES[type])
            states, codes = coded(values.astype(DTYPES[fold.frame.type]))
            check_states(fold.frame.path, len({*fold.times, *states}), len(fold.frame))
            at, lengths = inside.intervals[own.times], held[chosen]
            for code, state in enumerate(states):
                table = fold.times.setdefault(state, fold.frame.zeros(np.uint64))
                np.add.at(table, at[codes == code], lengths[codes == code])


_AMENDS: dict[type, Callable[[Any, _Inside], None]] = {
    Tally: _tally,
    Sum: _sum,
    Transitions: _transitions,
    Spread: _spread,
    Cover: _cover,
    Area: _area,
    GoodTime: _good_time,
    States: _states,
}
