"""One reader over the head and the chunks."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from lineshaft import _times
from lineshaft._samples import runs
from lineshaft_chassis.database import Database
from lineshaft_historian import chunks, damage
from lineshaft_historian.chunks import GROUP, Chunk
from lineshaft_historian.rows import Rows, overlay

if TYPE_CHECKING:
    from lineshaft_historian.store import Store

#: The end of a range that has none.
FOREVER = _times.LATEST + 1
#: The decoded bytes that one step of a read holds.
_PAGE_SIZE = 4 * chunks.MAX_SIZE
#: The decoded bytes of shared chunks that a reader remembers for the next series.
_REMEMBERED = 32 << 20
#: Up to this many rows are picked from the head without a thread.
_FEW_ROWS = 20_000


class Extent(NamedTuple):
    samples: int = 0
    first: int = FOREVER
    last: int = _times.EARLIEST

    def plus(self, other: "Extent") -> "Extent":
        first, last = min(self.first, other.first), max(self.last, other.last)
        return Extent(self.samples + other.samples, first, last)


class Reader:
    """Some series as they are now. Each read holds the database only for a page at a time."""

    def __init__(self, database: Database, unsealed: Rows, ids: Mapping[str, int]) -> None:
        self._database, self._unsealed, self._ids = database, unsealed, ids
        self._damaged: set[tuple[int, int]] = set()
        self._remembered: dict[int, tuple[Rows, bool]] = {}
        self._remembered_size = 0
        self._listed: tuple[sa.Connection | None, dict[int, list[Chunk]]] = None, {}
        #: What it has met that the user should know of.
        self.warnings: list[str] = []

    @classmethod
    async def of(cls, store: "Store", ids: Sequence[int]) -> Self:
        heads = store.unsealed()

        def select() -> Rows:
            return Rows.join([rows[np.isin(rows.series, ids)] for rows in heads]).settled()

        few = sum(map(len, heads)) + len(ids) <= _FEW_ROWS
        return cls(store.database, select() if few else await asyncio.to_thread(select), store.ids)

    async def pages(self, series: int, start: int, end: int) -> AsyncIterator[Rows]:
        """The rows from `start` up to but without `end`. No page is empty."""
        while start < end:
            rows, start = await self._database.read(partial(self.page, series, start, end))
            if len(rows):
                yield rows

    async def newest(self, ids: Sequence[int]) -> Rows:
        """The last row of each series that has one, by id."""

        def read(connection: sa.Connection) -> Rows:
            sure = self._newest_together(np.unique(np.array(ids, np.uint32)), connection)
            others = set(ids).difference(sure.series.tolist())
            tails = (self.tail(id, _times.EARLIEST, FOREVER, 1, connection) for id in others)
            return Rows.join([sure, *tails]).settled()

        return await self._database.read(read)

    def _newest_together(self, ids: NDArray[np.uint32], connection: sa.Connection) -> Rows:
        """For those whose last row is in the head or a shared chunk, as a live signal's is."""
        if not len(ids):
            return Rows.join([])
        layers, times = list[Rows](), np.full(len(ids), _times.EARLIEST)

        def add(rows: Rows) -> None:
            rows = rows.last_of_each()
            layers.insert(0, rows := rows[np.isin(rows.series, ids)])
            np.maximum.at(times, ids.searchsorted(rows.series), rows.times)

        head = self._unsealed
        add(head[slice(*head.series.searchsorted(np.array([ids[0], ids[-1] + 1], np.uint32)))])
        for group in runs(ids // GROUP):
            for chunk in reversed(chunks.of_group(connection, int(ids[group][0]) // GROUP)):
                if any(map(chunk.holds, ids[group][times[group] <= chunk.last].tolist())):
                    add(self._decoded(chunk, connection)[0])
        rows = Rows.join(layers).settled().last_of_each().present()
        ends = chunks.lasts(connection, ids.tolist())
        own = [ends.get(id, _times.EARLIEST) for id in rows.series.tolist()]
        return rows[rows.times > np.array(own, np.int64)]

    def page(
        self, series: int, start: int, end: int, connection: sa.Connection
    ) -> tuple[Rows, int]:
        """The first rows of a range, and where the next page starts."""
        own, size = [], 0
        with closing(chunks.of_series(connection, series, start, end)) as found:
            for chunk in found:
                own.append(chunk)
                if (size := size + chunk.size) >= _PAGE_SIZE:
                    end = min(end, chunk.last + 1)
                    break
        sealed = self._own(series, own, connection).between(start, end)
        newer = [
            self._shared(series, chunk, connection).between(start, end)
            for chunk in self._sharing(series, start, end, connection)
        ]
        newer.append(self._unsealed.of_series(series).between(start, end))
        return overlay(sealed, *newer) if any(map(len, newer)) else sealed, end

    def tail(
        self, series: int, start: int, end: int, count: int, connection: sa.Connection
    ) -> Rows:
        """The last rows of a range."""
        layers = [self._unsealed.of_series(series).between(start, end)]
        rows = overlay(*layers)

        def enough(last: int) -> bool:
            return len(rows) >= count and rows.times[-count] > last

        shared = self._sharing(series, start, end, connection)
        for chunk in reversed(shared):
            if not enough(chunk.last):
                layers.insert(0, self._shared(series, chunk, connection).between(start, end))
                rows = overlay(*layers)
        with closing(chunks.of_series(connection, series, start, end, backward=True)) as found:
            for chunk in found:
                if enough(chunk.last):
                    break
                layers.insert(0, self._own(series, [chunk], connection).between(start, end))
                rows = overlay(*layers)
        return rows[-count:]

    def extent(self, series: int, start: int, end: int, connection: sa.Connection) -> Extent:
        """What a range holds. Chunks that lie within it, and under no newer rows, stay unread."""
        newer = [chunk.first for chunk in self._sharing(series, start, end, connection)]
        newer += self._unsealed.of_series(series).between(start, end).times[:1].tolist()
        whole, limit = Extent(), min([end, *newer])
        with closing(chunks.of_series(connection, series, start, limit)) as found:
            for chunk in found:
                if start <= chunk.first and chunk.last < limit:
                    whole = whole.plus(Extent(chunk.samples, chunk.first, chunk.last))
        edges = [(start, whole.first), (whole.last + 1, end)] if whole.samples else [(start, end)]
        for at, until in edges:
            while at < until:
                rows, at = self.page(series, at, until, connection)
                if len(rows):
                    whole = whole.plus(Extent(len(rows), int(rows.times[0]), int(rows.times[-1])))
        return whole

    def _own(self, series: int, wanted: list[Chunk], connection: sa.Connection) -> Rows:
        damaged: list[Chunk] = []
        found = chunks.read(connection, wanted, damaged)
        for chunk in damaged:
            self._warn(series, chunk)
        return found

    def _sharing(self, series: int, start: int, end: int, connection: sa.Connection) -> list[Chunk]:
        # Each read has a connection of its own, and sees one moment.
        if self._listed[0] is not connection:
            self._listed = connection, {}
        if (shared := self._listed[1].get(group := series // GROUP)) is None:
            shared = self._listed[1][group] = chunks.of_group(connection, group)
        return [chunk for chunk in shared if chunk.holds(series) and chunk.meets(start, end)]

    def _shared(self, series: int, chunk: Chunk, connection: sa.Connection) -> Rows:
        rows, damaged = self._decoded(chunk, connection)
        if damaged:
            self._warn(series, chunk)
        return rows.of_series(series)

    def _decoded(self, chunk: Chunk, connection: sa.Connection) -> tuple[Rows, bool]:
        """A shared chunk's rows, and whether it is damaged."""
        if (known := self._remembered.get(chunk.blob)) is None:
            if self._remembered_size > _REMEMBERED:
                self._remembered, self._remembered_size = {}, 0
            damaged: list[Chunk] = []
            rows = chunks.read(connection, [chunk], damaged)
            known = self._remembered[chunk.blob] = rows, bool(damaged)
            self._remembered_size += chunk.size
        return known

    def _warn(self, series: int, chunk: Chunk) -> None:
        key = series, chunk.blob
        if key not in self._damaged and len(self._damaged) < damage.MAX_WARNINGS:
            self._damaged.add(key)
            self.warnings.append(damage.warning(series, chunk, self._ids))
