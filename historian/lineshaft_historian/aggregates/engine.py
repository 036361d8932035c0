"""One pass over a series, for any number of aggregates."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lineshaft import _status
from lineshaft import v1 as pb
from lineshaft._samples import FLOAT, INTEGER, TEXT, Block, blank
from lineshaft_definitions.history import Rules
from lineshaft_historian.aggregates.catalogue import named
from lineshaft_historian.aggregates.frame import Array, Frame, Mask, UnfitError
from lineshaft_historian.aggregates.outcome import DATA_VALUE, HISTORIAN_BITS, PARTIAL, Outcome
from lineshaft_historian.aggregates.page import FEW, Fold, Page
from lineshaft_historian.aggregates.reach import bearing, end_of_data
from lineshaft_historian.aggregates.sample_folds import Extent
from lineshaft_historian.aggregates.samples import (
    Samples,
    essential,
    is_flawless,
    read_as,
    types_of,
    unusable_from,
)
from lineshaft_historian.rows import Rows
from lineshaft_historian.source import Source, Steps

#: Adds to the folds what the rows do not hold, once those have gone by.
Amend = Callable[[Frame, Collection[Fold]], Steps[None]]


@dataclass(frozen=True)
class Result:
    #: As it was asked for.
    name: str
    #: A row for each wanted interval.
    block: Block
    #: As JSON. Only `time_in_state` has one, and gives a result for each.
    state: str = ""


def compute(
    source: Source,
    names: Sequence[str],
    edges: Array,
    rules: Rules,
    now: int,
    wanted: Mask | None = None,
    amend: Amend | None = None,
) -> Steps[list[Result]]:
    """Aggregates of the intervals between `edges`, in the order of `names`.

    Memory grows with the edges, so give some ten thousand at a time. Raises UnfitError.
    """
    ended = end_of_data(source, int(edges[-1])) if rules.sloped else None
    run = _Run(Frame(source.path, edges, wanted, rules, FLOAT, now, ended), names)
    while True:
        with suppress(_TypeChangedError):
            return (yield from run.over(source, amend))


class _TypeChangedError(Exception):
    """The series has changed its type, so the pass starts over in a type that holds both."""


class _Run:
    def __init__(self, frame: Frame, names: Sequence[str]) -> None:
        self._frame, self._aggregates = frame, {name: named(name) for name in names}
        self._numeric = [name for name, each in self._aggregates.items() if not each.takes_text]
        self._kinds = {fold for each in self._aggregates.values() for fold in each.folds}
        if any(each.marks_partial for each in self._aggregates.values()):
            self._kinds.add(Extent)
        self._types: set[int] = set()
        #: The essential samples so far. None until a pass has taken a page.
        self._before: Samples | None = None
        self._folds = {kind: kind(frame) for kind in self._kinds}

    def _start(self, type: pb.ValueType) -> None:
        self._frame = replace(self._frame, type=type)
        self._folds = {kind: kind(self._frame) for kind in self._kinds}

    def over(self, source: Source, amend: Amend | None) -> Steps[list[Result]]:
        self._before = None
        waiting: list[Rows] = []
        count = 0
        for rows in bearing(source, self._frame, list(self._folds.values())):
            # Short pages are joined, so that a short series is one step. Long ones are not copied.
            if count and count + len(rows) >= FEW:
                self._add(waiting, False)
                waiting, count = [], 0
            waiting.append(rows)
            count += len(rows)
            yield
        self._add(waiting, True)
        if amend:
            yield from amend(self._frame, self._folds.values())
        return self._finish()

    @np.errstate(all="ignore")  # bad samples hold any bits, and overflows are seen by their results
    def _add(self, parts: list[Rows], final: bool) -> None:
        rows = Rows.join(parts)
        flawless = is_flawless(rows)
        found = types_of(rows, flawless)
        self._types |= found
        if (type := self._common_type()) != self._frame.type:
            self._start(type)
            if self._before is not None:
                raise _TypeChangedError
        samples = read_as(type, rows, found, flawless)
        before = samples[:0] if self._before is None else self._before
        page = Page(self._frame, before, samples, final)
        for fold in self._folds.values():
            fold.add(page)
        if not final:
            kept = before + (samples[-2:] if samples.flawless else samples)
            self._before = kept[essential(kept.status < unusable_from(self._frame.rules))]

    def _common_type(self) -> Any:
        types = self._types - {TEXT} if self._numeric else self._types
        return next(iter(types)) if len(types) == 1 else TEXT if TEXT in types else FLOAT

    @np.errstate(all="ignore")
    def _finish(self) -> list[Result]:
        if self._numeric and self._types == {TEXT}:
            raise UnfitError(
                f"{self._frame.path} holds text, which has no {self._numeric[0]}. "
                "Try time_in_state, count or end."
            )
        extent: Any = self._folds.get(Extent)
        results = []
        for name, aggregate in self._aggregates.items():
            outcome = aggregate.formula(*(self._folds[kind] for kind in aggregate.folds))
            partial = PARTIAL * extent.partial if aggregate.marks_partial else 0
            for each in [outcome] if isinstance(outcome, Outcome) else outcome:
                results.append(Result(name, self._block(each, partial), each.state))
        return results

    def _block(self, outcome: Outcome, partial: Array | int) -> Block:
        values, status, frame = outcome.values, outcome.status, self._frame
        type = outcome.type or (FLOAT if values.dtype.kind == "f" else INTEGER)
        if type == FLOAT:
            fine = np.isfinite(values) | (status >= _status.BAD)
            status = np.where(fine, status, _status.BAD_OUT_OF_RANGE)
        bits = np.where(status == _status.BAD_NO_DATA, 0, outcome.bits) | partial
        status = status.astype(np.int64) & ~HISTORIAN_BITS | bits | DATA_VALUE * (bits != 0)
        values = np.where(status < _status.BAD, values, blank(type, 1))
        times = frame.edges[:-1] if outcome.times is None else outcome.times
        block = Block.of(type, frame.path, times, values, status.astype(np.uint32))
        return block if frame.wanted is None else block.take(frame.wanted)
