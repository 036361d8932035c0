"""Which rows of a series bear on some intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lineshaft import _status, _times
from lineshaft._samples import FLOAT
from lineshaft_historian.aggregates.frame import Frame
from lineshaft_historian.aggregates.page import Fold
from lineshaft_historian.aggregates.samples import essential, unusable_from
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.rows import Rows
from lineshaft_historian.source import Source

_NOTHING = Rows.join([])
_MARK = Rows.of(0, FLOAT, [0], np.zeros(1), np.full(1, _status.BAD_NO_DATA, np.uint32))
_LEAD = 2 * _times.MINUTE
#: How long the last sample of a slope lasts, as in the worked examples of Part 13.
_LAST_SAMPLE = 1_000_000


def end_of_data(source: Source, end: int) -> int | None:
    """Where a series ends, if that is before `end`. One whose last sample is bad stays bad."""
    last = source.tail(_times.EARLIEST, FOREVER, 1)
    if not len(last) or last.status[0] >= _status.BAD or last.times[0] >= end:
        return None
    return int(last.times[0]) + _LAST_SAMPLE


def bearing(source: Source, frame: Frame, folds: Sequence[Fold]) -> Iterator[Rows]:
    """The rows of the wanted intervals with those on either side.

    For folds that read between rows, a bad one marks the end.
    A page without rows tells that the search goes on.
    """
    rules, limit = frame.rules, unusable_from(frame.rules)
    bridges = rules.sloped and any(fold.bridges for fold in folds)
    # The usable rows before an interval that count.
    needed = max(bridges * (1 + rules.sloped_extrapolation), *(fold.chains for fold in folds))
    looks_back = any(fold.looks_back for fold in folds)
    end = int(frame.edges[-1])
    start: int | None = int(frame.edges[0])
    given = _times.EARLIEST
    while start is not None:
        if looks_back:
            # Most series have a sample just before, and then one read serves for both.
            source.first(max(start - _LEAD, given), end + 1)
            yield from _earlier(source, given, start, needed, limit)
        pages, start = source.pages(start, end + 1), None
        for rows in pages:
            yield rows
            given = int(rows.times[-1]) + 1
            start = _leap(frame, given) if not bridges or rows.status[-1] < limit else None
            if start is not None:
                break
    if rules.sloped and any(fold.timed for fold in folds):
        for rows in source.pages(end + 1, FOREVER):
            usable = np.flatnonzero(rows.status < limit)[:1].tolist()
            yield (rows := rows[sorted({0, *usable})])
            end = int(rows.times[-1])
            if usable or not bridges:
                break
    if looks_back:
        yield replace(_MARK, times=np.array([end + 1]))


def _earlier(source: Source, start: int, end: int, needed: int, limit: int) -> Iterator[Rows]:
    """The last row of a range, and the `needed` last usable ones."""
    found = _NOTHING
    for rows in source.backward(start, end):
        found = Rows.join([rows, found])
        found = found[essential(found.status < limit)] if needed else found[-1:]
        if not needed or np.count_nonzero(found.status < limit) >= needed:
            break
        yield _NOTHING
    yield found


def _leap(frame: Frame, moment: int) -> int | None:
    """The start of the next wanted interval, where the rows up to a moment end between two."""
    if frame.wanted is None:
        return None
    at = int(frame.edges.searchsorted(moment - 1, "right")) - 1
    if at >= len(frame) or frame.wanted[at]:
        return None
    return int(frame.edges[at + 1])
