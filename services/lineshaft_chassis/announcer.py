"""A service's own events: stored with the change that they tell of, and published from there."""

import time
from collections.abc import Iterable
from typing import NoReturn

import sqlalchemy as sa

from lineshaft import _retry
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_id
from lineshaft._publisher import fill
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import SERIAL

_REQUEST_BYTES = 1 << 20
#: Published rows are deleted together. Sending one again after a crash does no harm.
_SWEEP_SECONDS = 2.0
#: Every call and run gives these. After a burst of requests that go at once, they wait for the
#: next, which goes after this many seconds or with any other event.
_ROUTINE = {"call.queued", "call.sent", "call.succeeded", "process.started", "process.succeeded"}
_BURST, _PACE = 10, 0.1


def announcements(tables: sa.MetaData, service: str) -> sa.Table:
    return sa.Table(
        f"{service}_announcements",
        tables,
        sa.Column("sequence", SERIAL, primary_key=True),
        sa.Column("batch", sa.LargeBinary, nullable=False),
        # A number that was used twice would look like a retry to the broker.
        sqlite_autoincrement=True,
    )


def number_from(table: sa.Table, origin: int, tx: Transaction) -> None:
    """For a restored database, whose next numbers the broker may have seen already."""
    tx.execute(table.insert(), {"sequence": origin, "batch": b""})
    tx.execute(table.delete().where(table.c.sequence == origin))


class Announcer:
    def __init__(self, database: Database, table: sa.Table, facts: Facts, link: AsyncLink) -> None:
        self._database, self._table, self._facts, self._link = database, table, facts, link
        self._insert = table.insert()
        newer = table.c.sequence > sa.bindparam("sent")
        self._select = table.select().where(newer).order_by(table.c.sequence).limit(1000)
        self._changes, self._urgent, self._published = Changes(), Changes(), Changes()
        self._producer, self._sent, self._swept, self._sweep_at = "", 0, 0, 0.0
        #: When a whole burst may go again.
        self._rested = 0.0

    def add(self, tx: Transaction, *events: pb.Event, samples: Iterable[pb.Samples] = ()) -> None:
        for batch in fill([*samples, *events]):
            tx.run(self._insert, {"batch": batch.SerializeToString()})
            tx.after(self._changes.notify)
            if batch.samples or any(event.type not in _ROUTINE for event in events):
                tx.after(self._urgent.notify)

    async def drain(self, seconds: float) -> None:
        """Waits until the broker has all that was added so far."""
        query = sa.select(sa.func.max(self._table.c.sequence))
        last = await self._database.read(lambda connection: connection.scalar(query)) or 0
        self._urgent.notify()
        await self._published.until(lambda: self._sent >= last, seconds)

    async def run(self) -> NoReturn:
        await _retry.repeat(f"{self._table.name.split('_')[0]}, publishing", self._relay, 0)

    async def _relay(self) -> None:
        if not self._producer:
            self._producer = await self._facts.establish(self._database, "producer", new_id())
        seen, urgent = self._changes.count, self._urgent.count
        request, whole = await self._database.read(self._unsent)
        if request.batches:
            await self._link.ask(request, pb.PublishResponse)
            self._sent = request.batches[-1].sequence
            self._published.notify()
            now = time.monotonic()
            self._rested = min(max(self._rested, now) + _PACE, now + (_BURST + 1) * _PACE)
        if self._swept < self._sent and time.monotonic() >= self._sweep_at:
            self._sweep_at = time.monotonic() + _SWEEP_SECONDS
            published = self._table.delete().where(self._table.c.sequence <= self._sent)
            await self._database.write(lambda tx: tx.execute(published).rowcount)
            self._swept = self._sent
        if whole:
            if (pause := self._rested - _BURST * _PACE - time.monotonic()) > 0:
                await self._urgent.after(urgent, pause)
            await self._changes.after(seen, _SWEEP_SECONDS if self._swept < self._sent else None)

    def _unsent(self, connection: sa.Connection) -> tuple[pb.PublishRequest, bool]:
        request, size = pb.PublishRequest(), 0
        with connection.execute(self._select, {"sent": self._sent}) as rows:
            for sequence, body in rows:
                request.batches.add(producer=self._producer, sequence=sequence).MergeFromString(
                    body
                )
                if (size := size + len(body)) > _REQUEST_BYTES:
                    return request, False
        return request, len(request.batches) < 1000
