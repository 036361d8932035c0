"""Taking entries from the log: samples into the head, and events into the archive."""

import asyncio
import time
from collections import ChainMap
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NoReturn, Self

import numpy as np
import sqlalchemy as sa

from lineshaft import FullError, LineshaftError, _retry
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft_chassis import moves
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_historian import archive, renames, schema, sealing
from lineshaft_historian.head import Head
from lineshaft_historian.reader import Reader
from lineshaft_historian.rows import Rows

#: About a million numbers.
HEAD_BYTES = 24 << 20
HEAD_SECONDS = 600.0
_INSERT_HEAD = schema.head.insert()


class Store:
    def __init__(self, database: Database) -> None:
        self.database = database
        #: Series ids by path.
        self.ids: dict[str, int] = {}
        self.kept = 0
        self.changes = Changes()
        #: Why the last entries could not be stored.
        self.failure: LineshaftError | None = None
        #: The one being sealed, if any, and the open one.
        self._heads = [Head()]
        self._number = 0
        #: The ids that have been given out.
        self._series = 0

    async def load(self) -> Self:
        def work(connection: sa.Connection) -> None:
            rows = connection.execute(schema.series.select()).all()
            self.ids, self._series = {path: id for id, path in rows if path}, len(rows)
            self.kept = schema.facts.get(connection, "position", 0)
            for number, data in connection.execute(schema.head.select().order_by("number")):
                self._heads[-1].append(Rows.from_bytes(data), number)
                self._number = number

        await self.database.read(work)
        if self._series > len(self.ids):
            with suppress(FullError):
                await self.database.write(renames.sweep)
        return self

    def unsealed(self) -> list[Rows]:
        """Taken before chunks are read, these and the chunks hold everything."""
        return [head.view() for head in self._heads]

    def subscription(self) -> pb.SubscribeRequest:
        return pb.SubscribeRequest(signals=["#"], events=pb.EventFilter(), after=self.kept)

    async def take(self, answer: pb.SubscribeResponse) -> None:
        if answer.position == self.kept and not answer.gap:
            return
        try:
            if answer.gap:
                data = {
                    "reason": "the broker's log was replaced, and what it alone held is missing"
                }
                notice = pb.Entry(event=new_event("events.dropped", "lineshaft/historian", data))
            entries = [notice] if answer.gap else []
            for entry in answer.entries:
                if entry.event.type == moves.RENAMED:
                    await self._add(entries, entry.position - 1)
                    await self._rename(entry)
                    entries = []
                else:
                    entries.append(entry)
            await self._add(entries, answer.position)
        except LineshaftError as error:
            self.failure = error
            self.changes.notify()
            raise

    async def _add(self, entries: Sequence[pb.Entry], position: int) -> None:
        new: dict[str, int] = {}
        blocks = (Block.unpack(samples) for entry in entries for samples in entry.samples)
        rows = Rows.join([self._rows(block, new) for block in blocks])
        events = [entry.event for entry in entries if not entry.samples]
        await self._write(rows, new, events, position)

    async def _write(
        self, rows: Rows, new: dict[str, int], events: Sequence[pb.Event], position: int
    ) -> None:
        def work(tx: Transaction) -> None:
            if new:
                tx.execute(schema.series.insert(), [{"id": i, "path": p} for p, i in new.items()])
            if len(rows):
                tx.execute(_INSERT_HEAD, {"number": self._number + 1, "rows": rows.to_bytes()})
            archive.add(tx, events)
            schema.facts.set(tx, "position", position)
            tx.after(partial(self._taken, new, rows, position))

        await self.changes.until(lambda: self._heads[-1].size < 2 * HEAD_BYTES)
        await self.database.write(work)

    async def _rename(self, entry: pb.Entry) -> None:
        """The paths change in the transaction that moves past the event, after all copying."""
        move = moves.Move.of(entry.event)
        plan = await self.database.read(partial(renames.Plan.of, move, self.ids))
        async for rows in plan.copied(await Reader.of(self, list(plan.copies))):
            await self._write(rows, {}, [], self.kept)

        def work(tx: Transaction) -> None:
            plan.apply(tx)
            archive.add_rename(tx, entry.event)
            schema.facts.set(tx, "position", entry.position)
            tx.after(renamed)

        def renamed() -> None:
            for path in plan.old:
                del self.ids[path]
            self.ids.update(plan.new)
            self._taken({}, Rows.join([]), entry.position)

        await self.database.write(work)

    async def run(self) -> NoReturn:
        await _retry.repeat("historian, sealing chunks", self._seal_when_due, 0)

    async def seal(self) -> None:
        if len(self._heads) == 1:
            self._heads.append(Head())
            self.changes.notify()
        head = self._heads[0]
        for portion in sealing.portions(await asyncio.to_thread(head.view().settled)):
            rewrite = await self.database.read(partial(sealing.plan, portion))
            await self.database.write(rewrite.apply)

        def work(tx: Transaction) -> None:
            tx.execute(schema.head.delete().where(schema.head.c.number <= head.last_number))
            tx.after(partial(self._heads.remove, head))

        await self.database.write(work)

    async def _seal_when_due(self) -> None:
        head = self._heads[0]
        if len(self._heads) == 1:
            left = head.opened + HEAD_SECONDS - time.monotonic()
            await self.changes.until(lambda: head.size >= HEAD_BYTES, left)
        await self.seal()

    def _rows(self, block: Block, new: dict[str, int]) -> Rows:
        ids = list(map(self.ids.get, block.paths))
        if None in ids:
            known = ChainMap(new, self.ids)
            ids = [known.setdefault(path, self._series + len(new)) for path in block.paths]
        series = np.array(ids, np.uint32)[block.series]
        return Rows.of(series, block.type, block.times, block.values, block.status)

    def _taken(self, new: dict[str, int], rows: Rows, position: int) -> None:
        self.ids.update(new)
        self._series += len(new)
        if len(rows):
            self._number += 1
            self._heads[-1].append(rows, self._number)
        self.kept, self.failure = position, None
        self.changes.notify()
