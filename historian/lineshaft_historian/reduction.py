"""Few samples that draw the same plot as many.

Time is cut into equal columns, and each keeps its first, lowest, highest and last sample, as in M4
(Jugel, Jerzak, Hackenbroich and Markl, 2014). It keeps its first bad one too, so that a gap shows.
"""

from collections.abc import Iterable

import numpy as np

from lineshaft import _status
from lineshaft._samples import FLOAT, TEXT
from lineshaft_historian.aggregates.frame import Array, lengths
from lineshaft_historian.aggregates.samples import coded, is_flawless, types_of
from lineshaft_historian.rows import Rows
from lineshaft_historian.source import Steps

POINTS_A_COLUMN = 5


def reduced(pages: Iterable[Rows], first: int, last: int, points: int) -> Steps[Rows]:
    """`first` and `last` are the times of the first row and of the last."""
    width = (last - first) // max(points // POINTS_A_COLUMN, 1) + 1
    kept: list[Rows] = []
    count = 0
    for rows in pages:
        count += len(rows)
        kept.append(rows if count <= points else _outline(rows, first, width))
        if sum(map(len, kept)) > 3 * points:
            kept = [_outline(Rows.join(kept), first, width)]
        yield
    return Rows.join(kept) if count <= points else _outline(Rows.join(kept), first, width)


def _outline(rows: Rows, first: int, width: int) -> Rows:
    """What is kept of some rows is all that can be kept of them together with others."""
    low, high = ((int(time) - first) // width for time in rows.times[[0, -1]])
    edges = np.arange(low, high + 1, dtype=np.uint64) * np.uint64(width)
    starts = np.unique(lengths(np.array(first), rows.times).searchsorted(edges))
    chosen = [starts, np.append(starts[1:], len(rows)) - 1]
    if is_flawless(rows):
        chosen += _extremes(rows, starts)
    else:
        bad = rows.status >= _status.BAD
        gaps, valued = np.flatnonzero(bad), np.flatnonzero(~bad)
        chosen.append(gaps[_starts_among(gaps, starts)])
        if len(valued):
            chosen += [valued[at] for at in _extremes(rows[valued], _starts_among(valued, starts))]
    return rows[np.unique(np.concatenate(chosen))]


def _starts_among(some: Array, starts: Array) -> Array:
    places = np.unique(some.searchsorted(starts))
    return places[places < len(some)]


def _extremes(rows: Rows, starts: Array) -> list[Array]:
    keys, counts = _keys(rows), np.diff(starts, append=len(rows))
    found = []
    for best in np.minimum, np.maximum:
        hits = np.flatnonzero(keys == np.repeat(best.reduceat(keys, starts), counts))
        found.append(hits[hits.searchsorted(starts)])
    return found


def _keys(rows: Rows) -> Array:
    """Texts have no peaks. Numbered as they come, a state that differs from the rest is kept."""
    types = types_of(rows, True)
    if FLOAT not in types and TEXT not in types:
        return rows.words
    numbers = rows.words.view(np.float64)
    if types != {FLOAT}:
        numbers = np.where(rows.types == FLOAT, numbers, rows.words)
    if rows.texts is not None:
        numbers = np.where(rows.types == TEXT, coded(rows.texts)[1], numbers)
    return numbers
