"""Every event, in the order of the log."""

import re
import zlib
from collections.abc import AsyncIterator, Sequence
from functools import partial

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft_chassis.database import Database, Transaction
from lineshaft_historian.event_search import Condition, Search, words
from lineshaft_historian.event_tables import events, renames

_STEP_BYTES = 1 << 20
#: The rows that one step of a query looks at.
_STEP_ROWS = 4000
#: The most numbers that are taken from an index at once.
_MAX_NUMBERS = 1 << 20
_ALL = 2**63 - 1
_INSERT = events.insert()
_c = events.c

Numbers = range | NDArray[np.int64]
Found = list[tuple[int, pb.Event]]


def add(tx: Transaction, new: Sequence[pb.Event]) -> None:
    if new:
        rows = [
            {"time": e.time, "type": e.type, "source": e.source, "words": words(e)}
            | {"event": e.SerializeToString()}
            for e in new
        ]
        tx.run_many(_INSERT, rows)


def add_rename(tx: Transaction, event: pb.Event) -> None:
    add(tx, [event])
    tx.execute(renames.insert().from_select(["number"], sa.select(sa.func.max(_c.number))))


class Query:
    def __init__(
        self, database: Database, request: pb.ReadEventsRequest, start: int, end: int
    ) -> None:
        if request.page_size < 0:
            raise InvalidError("a page cannot have a negative size.")
        self._read, self._request = database.read, request
        self._search = Search(request, start, end)
        #: The numbers of the first and the last event that may still be sent.
        self._low, self._high = self._from_token() if request.page_token else (1, _ALL)

    async def responses(self) -> AsyncIterator[pb.ReadEventsResponse]:
        request, newest = self._request, await self._read(self._prepare)
        if request.last and not request.page_token:
            self._high = newest
            self._low = await self._start_of_last(request.last)
        left = request.page_size or _ALL
        numbers = range(self._low, min(self._high, newest) + 1)
        backwards = request.newest_first
        # One more than the page holds tells whether another follows.
        async for found in self._walk(numbers[::-1] if backwards else numbers, left + 1):
            token = ""
            if len(found) > left:
                edge = found[left][0]
                token = self._token(*((self._low, edge) if backwards else (edge, self._high)))
            page = [event for _, event in found[:left]]
            yield pb.ReadEventsResponse(events=page, next_page_token=token)
            left -= len(page)

    def _prepare(self, connection: sa.Connection) -> int:
        self._search.prepare(connection)
        return connection.scalar(sa.select(sa.func.max(_c.number))) or 0

    def _token(self, low: int, high: int) -> str:
        """The range is no part of its check, since "-1h" is another time for each page."""
        asked = self._request
        facts = sorted(asked.filter.paths), sorted(asked.filter.types), sorted(asked.fields.items())
        place = f"{low}" if high == _ALL else f"{low}-{high}"
        whole = place, asked.text, asked.actor, asked.newest_first, facts
        return f"{place}.{zlib.crc32(ascii(whole).encode()):08x}"

    def _from_token(self) -> tuple[int, int]:
        token = self._request.page_token
        if match := re.match(r"(\d{1,18})(?:-(\d{1,18}))?", token):
            place = int(match[1]), int(match[2] or _ALL)
            if self._token(*place) == token:
                return place
        raise InvalidError(
            "the page token does not belong to this query. Give the token of the page before, "
            "with the same filters and order, or leave it out for the first page."
        )

    async def _start_of_last(self, count: int) -> int:
        first = self._high + 1
        async for found in self._walk(range(self._high, 0, -1), count):
            first = found[-1][0]
        return first

    async def _walk(self, numbers: range, count: int) -> AsyncIterator[Found]:
        """Up to `count` wanted events, in the order of the numbers."""
        async for some in self._candidates(numbers):
            while len(some):
                found, done = await self._read(partial(self._step, some[:_STEP_ROWS], count))
                if found:
                    yield found
                if not (count := count - len(found)):
                    return
                some = some[done:]

    async def _candidates(self, numbers: range) -> AsyncIterator[Numbers]:
        # Most pages end within the nearest rows, however much an index has on offer.
        yield numbers[:_STEP_ROWS]
        numbers, limit = numbers[_STEP_ROWS:], _STEP_ROWS
        if not numbers or not self._search.indexed:
            yield numbers
            return
        condition = await self._read(partial(_narrowest, self._search.indexed))
        while numbers:
            yield (some := await self._read(partial(_matching, condition, numbers, limit)))
            if len(some) < limit:
                return
            numbers = numbers[numbers.index(int(some[-1])) + 1 :]
            limit = min(8 * limit, _MAX_NUMBERS)

    def _step(self, numbers: Numbers, count: int, connection: sa.Connection) -> tuple[Found, int]:
        """Also says how many of the numbers it has dealt with."""
        first, last = int(numbers[0]), int(numbers[-1])
        if isinstance(numbers, range) or abs(last - first) < 2 * len(numbers):
            among = _c.number.between(min(first, last), max(first, last))
        else:
            among = _c.number.in_(numbers.tolist())
        query = self._search.select(among).order_by(_c.number if first < last else _c.number.desc())
        found, size = [], 0
        with connection.execute(query) as rows:
            for row in rows:
                if event := self._search.wanted(row):
                    found.append((row.number, event))
                    if (size := size + len(row.event)) >= _STEP_BYTES or len(found) == count:
                        passed = abs(np.asarray(numbers) - first) <= abs(row.number - first)
                        return found, int(passed.sum())
        return found, len(numbers)


def _narrowest(conditions: Sequence[Condition], connection: sa.Connection) -> Condition:
    """The one with the fewest events, at a cost in proportion to those."""
    limit = _STEP_ROWS
    while len(conditions) > 1:
        some = (sa.select(_c.number).where(each).limit(limit).subquery() for each in conditions)
        counts = [connection.scalar(sa.select(sa.func.count()).select_from(s)) or 0 for s in some]
        if min(counts) < limit:
            return conditions[counts.index(min(counts))]
        limit *= 4
    return conditions[0]


def _matching(
    condition: Condition, numbers: range, limit: int, connection: sa.Connection
) -> NDArray[np.int64]:
    # Given the bare column, a database would walk the whole table to save itself the sorting.
    number = _c.number + 0
    low, high = sorted((numbers[0], numbers[-1]))
    query = sa.select(_c.number).where(condition, number.between(low, high))
    query = query.order_by(number if numbers.step > 0 else number.desc()).limit(limit)
    return np.fromiter(connection.scalars(query), np.int64)
