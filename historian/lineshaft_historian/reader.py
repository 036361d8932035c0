"""One reader over the head and the chunks."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import sqlalchemy as sa

from lineshaft import _times
from lineshaft_chassis.database import Database
from lineshaft_historian import chunks, schema
from lineshaft_historian.rows import Rows, overlay

if TYPE_CHECKING:
    from lineshaft_historian.store import Store

#: The end of a range that has none.
FOREVER = _times.LATEST + 1
#: The decoded bytes that one step of a read holds.
_PAGE_SIZE = 4 * chunks.MAX_SIZE

_c = schema.chunks.c
_own = _c.series == sa.bindparam("series")
_at_start = sa.select(sa.func.max(_c.first)).where(_own, _c.first <= sa.bindparam("start"))
_within = sa.select(_c.first, _c.last, _c.size, _c.data).where(
    _own,
    _c.first >= sa.func.coalesce(_at_start.scalar_subquery(), sa.bindparam("start")),
    _c.first < sa.bindparam("end"),
    _c.last >= sa.bindparam("start"),
)
_FORWARD, _BACKWARD = _within.order_by(_c.first), _within.order_by(_c.first.desc())


class Reader:
    """Some series as they are now. Each read holds the database only for a page at a time."""

    def __init__(self, database: Database, unsealed: Rows) -> None:
        self._database, self._unsealed = database, unsealed
        #: What it has met that the user should know of.
        self.warnings: list[str] = []

    @classmethod
    async def of(cls, store: "Store", ids: Sequence[int]) -> Self:
        def select(heads: list[Rows]) -> Rows:
            return Rows.join([rows[np.isin(rows.series, ids)] for rows in heads]).settled()

        return cls(store.database, await asyncio.to_thread(select, store.unsealed()))

    async def pages(self, series: int, start: int, end: int) -> AsyncIterator[Rows]:
        """The rows from `start` up to but without `end`. No page is empty."""
        while start < end:
            rows, start = await self._database.read(partial(self._page, series, start, end))
            if len(rows):
                yield rows

    async def backward(self, series: int, start: int, end: int) -> AsyncIterator[Rows]:
        """As `pages`, the last page first. The first are short, and each is in order of time."""
        count = 16
        while len(rows := (await self.tails([series], start, end, count))[0]):
            yield rows
            end, count = int(rows.times[0]), min(16 * count, 65_536)

    async def tails(self, ids: Sequence[int], start: int, end: int, count: int) -> list[Rows]:
        """The last `count` rows of each series in the range."""
        return await self._database.read(
            lambda connection: [self._tail(id, start, end, count, connection) for id in ids]
        )

    def _page(
        self, series: int, start: int, end: int, connection: sa.Connection
    ) -> tuple[Rows, int]:
        layers, size = [], 0
        with connection.execute(_FORWARD, {"series": series, "start": start, "end": end}) as found:
            for chunk in found:
                layers.append(chunks.decode(series, chunk.data).between(start, end))
                if (size := size + chunk.size) >= _PAGE_SIZE:
                    end = min(end, chunk.last + 1)
                    break
        return overlay(*layers, self._unsealed.of_series(series).between(start, end)), end

    def _tail(
        self, series: int, start: int, end: int, count: int, connection: sa.Connection
    ) -> Rows:
        layers = [self._unsealed.of_series(series).between(start, end)]
        rows = overlay(*layers)
        with connection.execute(_BACKWARD, {"series": series, "start": start, "end": end}) as found:
            for chunk in found:
                if len(rows.between(chunk.last + 1, end)) >= count:
                    break
                layers.insert(0, chunks.decode(series, chunk.data).between(start, end))
                rows = overlay(*layers)
        return rows[-count:]
