"""Every event, in the order of the log."""

from collections.abc import AsyncIterator, Sequence
from functools import partial

import sqlalchemy as sa

from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft_chassis.database import Database, Transaction
from lineshaft_historian.event_tables import events, renames
from lineshaft_historian.renames import Sources

_PAGE_BYTES = 1 << 20
#: The rows that one step of a query looks at.
_PAGE_ROWS = 5000
_INSERT = events.insert()
_c = events.c


def add(tx: Transaction, new: Sequence[pb.Event]) -> None:
    if new:
        rows = [
            {"time": e.time, "type": e.type, "source": e.source, "event": e.SerializeToString()}
            for e in new
        ]
        tx.execute(_INSERT, rows)


def add_rename(tx: Transaction, event: pb.Event) -> None:
    add(tx, [event])
    tx.execute(renames.insert().from_select(["number"], sa.select(sa.func.max(_c.number))))


def _sources(connection: sa.Connection) -> Sources:
    query = sa.select(_c.number, _c.event).where(_c.number.in_(renames.select()))
    return Sources(connection.execute(query.order_by(_c.number)).tuples().all())


class Query:
    def __init__(
        self, database: Database, request: pb.ReadEventsRequest, start: int, end: int
    ) -> None:
        self._database, self._request, filter = database, request, request.filter
        self._matches = _paths.event_matcher(filter.paths, filter.types)
        self._start, self._end = start, end

    async def responses(self) -> AsyncIterator[pb.ReadEventsResponse]:
        last = self._request.last
        in_range = sa.and_(_c.time >= self._start, _c.time < self._end)
        span = sa.select(sa.func.min(_c.number), sa.func.max(_c.number)).where(in_range)
        low, high = await self._database.read(lambda connection: connection.execute(span).one())
        if low is None:
            return
        self._present = (await self._database.read(_sources)).present
        if last:
            low = await self._start_of_last(low, high, last)
        while low <= high:
            page, low = await self._database.read(partial(self._page, low, high))
            if page:
                yield pb.ReadEventsResponse(events=page)

    async def _start_of_last(self, low: int, high: int, count: int) -> int:
        while high >= low:
            first = max(low, high - _PAGE_ROWS + 1)
            numbers = await self._database.read(partial(self._numbers, first, high))
            if len(numbers) >= count:
                return numbers[-count]
            count, high = count - len(numbers), first - 1
        return low

    def _numbers(self, low: int, high: int, connection: sa.Connection) -> list[int]:
        query = sa.select(_c.number, _c.time, _c.source, _c.type)
        rows = connection.execute(query.where(_c.number.between(low, high)).order_by(_c.number))
        return [number for number, *facts in rows if self._wanted(number, *facts)]

    def _page(self, low: int, high: int, connection: sa.Connection) -> tuple[list[pb.Event], int]:
        page, size, high = [], 0, min(high, low + _PAGE_ROWS - 1)
        query = sa.select(_c.number, _c.event, _c.time, _c.source, _c.type)
        with connection.execute(
            query.where(_c.number.between(low, high)).order_by(_c.number)
        ) as rows:
            for number, body, *facts in rows:
                if source := self._wanted(number, *facts):
                    page.append(pb.Event.FromString(body))
                    page[-1].source = source
                    if (size := size + len(body)) >= _PAGE_BYTES:
                        return page, number + 1
        return page, high + 1

    def _wanted(self, number: int, time: int, source: str, type: str) -> str | None:
        """The present path of its source, if the event is wanted."""
        source = self._present(source, number)
        return source if self._start <= time < self._end and self._matches(source, type) else None
