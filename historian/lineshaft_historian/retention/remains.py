"""A reader that sees, among the raw samples, those that retention has kept of older time."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import sqlalchemy as sa

from lineshaft import _status, _times
from lineshaft_historian import damage
from lineshaft_historian.reader import Reader
from lineshaft_historian.retention import blocks
from lineshaft_historian.retention.blocks import Block, Horizon
from lineshaft_historian.retention.summary import Array, Summary
from lineshaft_historian.rows import Rows, overlay

if TYPE_CHECKING:
    from lineshaft_historian.store import Store

#: The decoded blocks that a reader remembers.
_REMEMBERED = 32
_NONE = Rows.join([])

#: `Reader.page` for one series and one connection.
Pager = Callable[[int, int], tuple[Rows, int]]


def pages(page: Pager, start: int, end: int) -> Iterator[Rows]:
    while start < end:
        rows, start = page(start, end)
        if len(rows):
            yield rows


def superseded(summary: Summary, page: Pager) -> Array:
    """The spans whose samples have all come again, as when a file is imported a second time."""
    counts, kept = np.zeros(len(summary), np.int64), summary.kept.times
    seen = np.zeros(len(kept), bool)
    for rows in pages(page, int(kept[0]), int(kept[-1]) + 1):
        before, upto = rows.times.searchsorted([summary.firsts, summary.lasts + 1])
        counts += upto - before
        seen |= rows.times[rows.times[:-1].searchsorted(kept)] == kept
    all_seen = np.logical_and.reduceat(seen, summary.starts)
    return np.flatnonzero(all_seen & (counts >= summary.samples))


class Remains(Reader):
    """A raw sample inside a span is not seen, since the span may have counted it already."""

    #: It reads as any reader does.
    raw_only = False
    _holders: Collection[int]
    _summaries: dict[int, Summary]
    #: By blob. Decided once, so that all passes of a query agree.
    _superseded: dict[int, Array]

    @classmethod
    async def of(cls, store: "Store", ids: Sequence[int]) -> Self:
        reader = await super().of(store, ids)
        reader._holders, reader._summaries, reader._superseded = store.thinned, {}, {}
        return reader

    def page(
        self, series: int, start: int, end: int, connection: sa.Connection
    ) -> tuple[Rows, int]:
        if self.raw_only or series not in self._holders:
            return super().page(series, start, end, connection)
        block = blocks.nearest(connection, series, start, end)
        end = min(end, block.last + 1) if block else end
        raw, end = super().page(series, start, end, connection)
        horizon, bare = self.horizon(series, start, end, connection)
        # Where nothing precedes the horizon, its rows are only there to be looked back at.
        carried = self._carried(horizon, bare) if horizon and not bare else _NONE
        return self._merged(carried, block, raw, start, end, connection), end

    def tail(
        self, series: int, start: int, end: int, count: int, connection: sa.Connection
    ) -> Rows:
        if self.raw_only or series not in self._holders:
            return super().tail(series, start, end, count, connection)
        rows, asked = _NONE, count
        while len(rows) < count and start < end:
            block = blocks.nearest(connection, series, start, end, backward=True)
            since = max(start, block.first) if block else start
            raw = super().tail(series, since, end, asked, connection)
            if len(raw) == asked:
                since, asked = int(raw.times[0]), 2 * asked
            horizon, bare = self.horizon(series, since, end, connection)
            carried = self._carried(horizon, bare) if horizon else _NONE
            rows = Rows.join([self._merged(carried, block, raw, since, end, connection), rows])
            end = since
        return rows[-count:]

    def _newest_together(self, ids: Array, connection: sa.Connection) -> Rows:
        whole = [id for id in ids.tolist() if id not in self._holders]
        return super()._newest_together(np.array(whole, np.uint32), connection)

    def summary(self, block: Block, connection: sa.Connection) -> Summary:
        """The spans of a block that count. A damaged one reads as a bad sample."""
        if (known := self._summaries.get(block.blob)) is not None:
            return known
        if (summary := blocks.read(connection, block)) is None:
            self._warn_of_damage(block.series, block.first, block.last)
            summary = Summary.of_rows(blocks.mark(block.series, block.first))
        if block.blob not in self._superseded:
            page = partial(super().page, block.series, connection=connection)
            self._superseded[block.blob] = superseded(summary, page)
        if len(spans := self._superseded[block.blob]):
            summary = summary.without(spans)
        if len(self._summaries) >= _REMEMBERED:
            self._summaries.clear()
        self._summaries[block.blob] = summary
        return summary

    def horizon(
        self, series: int, start: int, end: int, connection: sa.Connection
    ) -> tuple[Horizon | None, bool]:
        """That of a series if it meets a range, and whether nothing at all is left before its end.

        One whose samples have been imported again does not count.
        """
        found = blocks.horizon(connection, series)
        if found is None or found.last < start or end <= found.first:
            return None, False
        raw = super().tail(series, _times.EARLIEST, found.last + 1, 1, connection)
        if len(raw):
            return (None if raw.times[0] == found.last else found), False
        return found, not blocks.nearest(connection, series, _times.EARLIEST, found.last + 1)

    def _carried(self, horizon: Horizon, bare: bool) -> Rows:
        if (rows := horizon.carried()) is None:
            self._warn_of_damage(horizon.series, horizon.last, horizon.last)
            rows = blocks.mark(horizon.series, horizon.last)
        gap = blocks.mark(horizon.series, horizon.first, _status.BAD_NO_DATA)
        return rows if bare else overlay(gap, rows)

    def _merged(
        self,
        carried: Rows,
        block: Block | None,
        raw: Rows,
        start: int,
        end: int,
        connection: sa.Connection,
    ) -> Rows:
        if len(carried := carried.between(start, end)):
            raw = overlay(carried, raw)
        if block is None or block.last < start or end <= block.first:
            return raw
        summary = self.summary(block, connection)
        return overlay(summary.kept.between(start, end), raw[~summary.covers(raw.times)])

    def _warn_of_damage(self, series: int, first: int, last: int) -> None:
        key = series, -abs(first)  # no blob has such an id
        if key not in self._damaged and len(self._damaged) < damage.MAX_WARNINGS:
            self._damaged.add(key)
            self.warnings.append(
                f"{''.join(damage.paths([series], self._ids))}: the roll-ups from "
                f"{_times.iso(first)} to {_times.iso(last)} are damaged on disk, and read as one "
                'bad sample. See "lineshaft verify".'
            )
