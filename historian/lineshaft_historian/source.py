"""Series as a query reads them: in plain code, on a thread, a slice of time after another."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Generator, Iterator
from dataclasses import dataclass
from typing import TypeVar

import sqlalchemy as sa

from lineshaft import _times
from lineshaft_chassis.database import Database
from lineshaft_historian.reader import FOREVER, Reader
from lineshaft_historian.rows import Rows

T = TypeVar("T")
#: Work that ends with a result. Wherever it yields, it may be paused or given up.
Steps = Generator[None, None, T]

#: One slice holds a thread and the database for about this long, or until it has made this much.
_SLICE_SECONDS, _SLICE_BYTES = 0.05, 2 << 20
#: The rows of the first look back, since a slope takes two, and of the longest.
_FIRST_TAIL, _LONGEST_TAIL = 2, 65_536
_NONE = Rows.join([])


class Reading:
    """Runs a generator that reads from Sources.

    It goes from series to series without a change of thread, and never holds up the event loop.
    """

    #: That of the slice that runs.
    connection: sa.Connection

    def __init__(self, database: Database, reader: Reader) -> None:
        self._database, self.reader = database, reader

    async def run(
        self, work: Iterator[T | None], size: Callable[[T], int]
    ) -> AsyncGenerator[T, None]:
        """Gives all that the work yields but None. The next slice is made while one is sent."""

        def one_slice(connection: sa.Connection) -> tuple[list[T], bool]:
            self.connection = connection
            made, room, until = [], _SLICE_BYTES, time.monotonic() + _SLICE_SECONDS
            for item in work:
                if item is not None:
                    made.append(item)
                    room -= size(item)
                if room <= 0 or time.monotonic() > until:
                    return made, True
            return made, False

        made, more = await self._database.read(one_slice)
        while more:
            ahead = asyncio.ensure_future(self._database.read(one_slice))
            try:
                for item in made:
                    yield item
                made, more = await ahead
            finally:
                if not ahead.cancel() and not ahead.cancelled():
                    ahead.exception()  # nobody is left to hear of it
        for item in made:
            yield item


@dataclass
class Source:
    """One series. It remembers its last page, so that a short one is read only once."""

    reading: Reading
    id: int
    path: str
    #: All rows from `_start` up to `_end`.
    _page: Rows = _NONE
    _start: int = FOREVER
    _end: int = FOREVER

    def pages(self, start: int, end: int) -> Iterator[Rows]:
        """The rows from `start` up to but without `end`. No page is empty."""
        while start < (end := min(end, FOREVER)):
            if not self._start <= start < self._end:
                found = self.reading.reader.page(self.id, start, end, self.reading.connection)
                self._start, (self._page, self._end) = start, found
            rows, start = self._page.between(start, end), self._end
            if len(rows):
                yield rows

    def tail(self, start: int, end: int, count: int) -> Rows:
        """The last rows of a range."""
        if end <= (start := max(start, _times.EARLIEST)):
            return _NONE
        if self._start < end <= self._end:
            rows = self._page.between(start, end)[-count:]
            if len(rows) == count or self._start <= start:
                return rows
        return self.reading.reader.tail(self.id, start, end, count, self.reading.connection)

    def backward(self, start: int, end: int) -> Iterator[Rows]:
        """As `pages`, the last page first. The first are short, and each is in order of time."""
        count = _FIRST_TAIL
        while len(rows := self.tail(start, end, count)):
            yield rows
            if len(rows) < count:
                return
            end, count = int(rows.times[0]), min(64 * count, _LONGEST_TAIL)

    def first(self, start: int, end: int) -> int | None:
        """The time of the first row in a range."""
        return next((int(rows.times[0]) for rows in self.pages(start, end)), None)

    def last(self, start: int, end: int) -> int | None:
        return next(iter(self.tail(start, end, 1).times.tolist()), None)
