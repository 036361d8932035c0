"""A webhook's row, changed in one transaction with the event that tells of the change."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_broker.log import Log, Submission
from lineshaft_broker.pull_point import PullPoint, State
from lineshaft_broker.schema import webhooks
from lineshaft_broker.webhooks.records import Record
from lineshaft_chassis.database import Database, Transaction


class Ledger:
    def __init__(self, database: Database, log: Log, cursor: State, record: Record) -> None:
        self._database, self._log, self.name, self.record = database, log, cursor.name, record
        self.point = PullPoint(database, log, cursor, webhooks)
        self._row = webhooks.c.name == cursor.name

    def event(self, what: str, by: str = "broker", **data: Any) -> pb.Event:
        source = self.point.state.ignored_source
        return new_event(f"webhook.{what}", source, {"webhook": self.name} | data, by)

    async def create(self, event: pb.Event) -> None:
        row = {"name": self.name, "state": self.point.state.dump(), "record": self.record.dump()}
        await self._write(lambda tx: tx.execute(webhooks.insert(), row).close(), event)

    async def save(self, record: Record, *events: pb.Event) -> None:
        def work(tx: Transaction) -> None:
            tx.execute(webhooks.update().where(self._row).values(record=record.dump()))
            tx.after(partial(setattr, self, "record", record))

        if record != self.record:
            await self._write(work, *events)

    async def delete(self, event: pb.Event) -> None:
        def work(tx: Transaction) -> None:
            tx.execute(webhooks.delete().where(self._row))
            tx.after(partial(setattr, self.point, "deleted", True))

        await self._write(work, event)

    async def _write(self, work: Callable[[Transaction], None], *events: pb.Event) -> None:
        if events:
            entries = [pb.Entry(received=time.time_ns(), event=event) for event in events]
            await self._log.append([Submission("", 0, entries, 0, [work])])
        else:
            await self._database.write(work)
