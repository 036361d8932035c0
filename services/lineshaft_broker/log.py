"""The log in SQLite. Positions grow, and need not be consecutive."""

import bisect
import heapq
import itertools
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Self

import sqlalchemy as sa

from lineshaft import v1 as pb
from lineshaft_broker import receipts, schema
from lineshaft_chassis import metrics
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction

PAGE_BYTES = 1 << 20
PAGE_ENTRIES = 2000
#: The newest entries stay in memory, where consumers that keep up find them.
_TAIL_BYTES = 8 << 20
#: About what an entry costs in memory beyond its bytes.
_ENTRY_OVERHEAD = 600
#: One transaction trims no more than this, so that no publisher waits long behind it.
_TRIM_BYTES = 8 << 20


class Kind(Enum):
    SAMPLES = schema.samples
    EVENTS = schema.events


def kind_of(entry: pb.Entry) -> Kind:
    return Kind.SAMPLES if entry.samples else Kind.EVENTS


@dataclass(frozen=True, slots=True)
class Submission:
    """A checked batch."""

    producer: str
    sequence: int
    entries: Sequence[pb.Entry]
    samples: int
    #: Done in the transaction that stores the batch, and so not for a retry.
    effects: Sequence[Callable[[Transaction], None]] = ()


@dataclass(frozen=True, slots=True)
class Page:
    entries: list[pb.Entry]
    #: The page covers the log up to here.
    position: int
    #: Entries before these have been trimmed.
    gap: bool


_INSERT_SAMPLES, _INSERT_EVENTS = schema.samples.insert(), schema.events.insert()


class Log:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.changes = Changes()
        #: Only for events, so that samples wake nobody who has no use for them.
        self.event_changes = Changes()
        self.end = self.last_event = 0
        #: The end as it was last told to anybody, who may now wait for a consumer to get there.
        self.awaited = 0
        #: The bytes that have been added since the start.
        self.appended = 0
        self.sizes = dict.fromkeys(Kind, 0)
        #: The last trimmed position of each kind.
        self.floors = dict.fromkeys(Kind, 0)
        self._tail: list[tuple[int, int, pb.Entry]] = []
        self._tail_bytes = self._tail_after = 0

    async def open(self) -> Self:
        # A new log starts above any position that a consumer may remember from a deleted one.
        origin = time.time_ns() // 1000
        for kind in Kind:
            self.floors[kind] = await schema.facts.establish(self._database, kind.name, origin)
            columns = kind.value.c
            query = sa.select(
                sa.func.max(columns.position), sa.func.sum(sa.func.length(columns.entry))
            )
            last, size = await self._database.read(lambda c, q=query: c.execute(q).one())  # type: ignore[misc]
            self.end, self.sizes[kind] = max(self.end, last or 0, self.floors[kind]), size or 0
        self._tail_after, self._positions = self.end, itertools.count(self.end + 1)
        self.last_event = self.end
        return self

    @property
    def size(self) -> int:
        return sum(self.sizes.values())

    def await_end(self) -> int:
        if self.awaited < self.end:
            self.awaited = self.end
            self.changes.notify()
        return self.end

    async def append(self, submissions: Sequence[Submission]) -> None:
        """Stores those that it has not seen, and returns once they are on disk."""

        def work(tx: Transaction) -> None:
            sampled: list[dict[str, object]] = []
            told: list[dict[str, object]] = []
            stored, samples = [], 0
            for each in _unseen(tx, submissions):
                samples += each.samples
                for effect in each.effects:
                    effect(tx)
                for entry in each.entries:
                    entry.position = position = next(self._positions)
                    body = entry.SerializeToString()
                    (sampled if entry.samples else told).append(
                        {"position": position, "entry": body}
                    )
                    stored.append((position, len(body), entry))
            tx.run_many(_INSERT_SAMPLES, sampled)
            tx.run_many(_INSERT_EVENTS, told)
            if stored:
                tx.after(partial(self._appended, stored, samples, len(told)))

        await self._database.write(work)

    async def read(self, after: int, kinds: Collection[Kind]) -> Page:
        """The next entries. 0 reads from the oldest."""
        if after < self._tail_after:
            return await self._database.read(partial(self._read_stored, after, kinds, self.end))
        start = bisect.bisect_right(self._tail, after, key=lambda item: item[0])
        items = self._tail[start : start + PAGE_ENTRIES]
        page = _fitting(items)
        entries = [entry for _, _, entry in page if kind_of(entry) in kinds]
        return Page(entries, page[-1][0] if page else after, gap=False)

    async def trim(self, kind: Kind, through: int) -> None:
        while self.sizes[kind] and await self._database.write(partial(self._trim, kind, through)):
            pass

    def _appended(self, stored: list[tuple[int, int, pb.Entry]], samples: int, events: int) -> None:
        for position, size, entry in stored:
            self.sizes[kind := kind_of(entry)] += size
            self.last_event = position if kind is Kind.EVENTS else self.last_event
            self.appended += size
            self._tail_bytes += size + _ENTRY_OVERHEAD
        self._tail += stored
        self.end = stored[-1][0]
        if self._tail_bytes > _TAIL_BYTES:
            count = 0
            while self._tail_bytes > _TAIL_BYTES * 3 // 4:
                self._tail_after, size, _ = self._tail[count]
                self._tail_bytes, count = self._tail_bytes - size - _ENTRY_OVERHEAD, count + 1
            del self._tail[:count]
        metrics.SAMPLES.inc(samples)
        if events:
            metrics.EVENTS.inc(events)
            self.event_changes.notify()
        self.changes.notify()

    def _read_stored(
        self, after: int, kinds: Collection[Kind], end: int, connection: sa.Connection
    ) -> Page:
        gap = any(0 < after < schema.facts.get(connection, kind.name) for kind in kinds)
        results = [
            connection.execute(
                table.select()
                .where(table.c.position > after, table.c.position <= end)
                .order_by(table.c.position)
                .limit(PAGE_ENTRIES + 1)
            )
            for table in (kind.value for kind in kinds)
        ]
        rows = ((at, len(body), pb.Entry.FromString(body)) for at, body in heapq.merge(*results))
        page = _fitting(rows)
        position = end if next(rows, None) is None else page[-1][0]
        for result in results:
            result.close()
        return Page([entry for _, _, entry in page], position, gap)

    def _trim(self, kind: Kind, through: int, tx: Transaction) -> bool:
        """Whether there may be more to trim."""
        columns = kind.value.c
        query = sa.select(columns.position, sa.func.length(columns.entry))
        last = freed = cost = 0
        with tx.execute(
            query.where(columns.position <= through).order_by(columns.position)
        ) as rows:
            for position, size in rows:
                last, freed, cost = position, freed + size, cost + size + _ENTRY_OVERHEAD
                if cost >= _TRIM_BYTES:
                    break
        if last:
            tx.execute(kind.value.delete().where(columns.position <= last))
            schema.facts.set(tx, kind.name, last)
            tx.after(partial(self._trimmed, kind, last, freed))
        return cost >= _TRIM_BYTES

    def _trimmed(self, kind: Kind, floor: int, freed: int) -> None:
        self.floors[kind] = floor
        self.sizes[kind] -= freed


def _unseen(tx: Transaction, submissions: Sequence[Submission]) -> Sequence[Submission]:
    """Notes their arrival. Usually they are the next of one producer."""
    if len(submissions) > 1:
        producer, first = submissions[0].producer, submissions[0].sequence
        in_a_row = all(
            each.producer == producer and each.sequence == number
            for number, each in enumerate(submissions, first)
        )
        if in_a_row and receipts.follow(tx, producer, first, submissions[-1].sequence):
            return submissions
    return [
        each
        for each in submissions
        if not each.producer or receipts.is_new(tx, each.producer, each.sequence)
    ]


def _fitting(items: Iterable[tuple[int, int, pb.Entry]]) -> list[tuple[int, int, pb.Entry]]:
    page, size = [], 0
    for item in items:
        page.append(item)
        if (size := size + item[1]) >= PAGE_BYTES or len(page) >= PAGE_ENTRIES:
            break
    return page
