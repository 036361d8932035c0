"""Taking entries from the log: samples into the head, and events into the archive."""

import asyncio
import time
from collections import ChainMap
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from functools import partial
from typing import NoReturn, Self

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from lineshaft import LineshaftError, _retry, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_chassis.path_lists import PathLists
from lineshaft_historian import archive, chunks, damage, renames, rollups, schema, sealing
from lineshaft_historian.chunks import Rewrite
from lineshaft_historian.editor import Editor
from lineshaft_historian.head import Batch, Head
from lineshaft_historian.reader import Reader
from lineshaft_historian.retention.remains import Remains
from lineshaft_historian.rows import ROW_BYTES, Rows

#: The head is sealed at about a million numbers. Many series raise that, so that each has some.
HEAD_BYTES, MAX_HEAD_BYTES = 24 << 20, 80 << 20
_ROWS_OF_A_SERIES = 32
HEAD_SECONDS = 600.0
#: It is also sealed once nothing has come for this long, and for a millisecond for each series.
QUIET_SECONDS = 3.0
#: Entries that come within this time share a transaction, unless a query waits for them.
_LINGER = _times.SECOND // 10
SOURCE = "lineshaft/historian"
_INSERT_HEAD = schema.head.insert()

#: Publishes an event once the transaction is on disk.
Announce = Callable[[Transaction, pb.Event], object]


class Store:
    def __init__(self, database: Database, announce: Announce = lambda tx, event: None) -> None:
        self.database, self.announce = database, announce
        #: Series ids by path.
        self.ids: dict[str, int] = {}
        #: The series that may have roll-ups or a horizon, and those that retention leaves alone.
        self.thinned: set[int] = set()
        self.pinned: list[int] = []
        self._lists = PathLists(self._look_up)
        self.kept = 0
        self.changes = Changes()
        #: Why the last entries could not be stored.
        self.failure: LineshaftError | None = None
        #: The one being sealed, if any, and the open one.
        self._heads = [Head()]
        self._number = 0
        #: The ids that have been given out.
        self._series = 0
        #: Held while chunks change, and while entries are taken. The second may wait for the first.
        self._rewriting, self._taking = asyncio.Lock(), asyncio.Lock()

    async def load(self) -> Self:
        def work(connection: sa.Connection) -> None:
            rows = connection.execute(schema.series.select()).all()
            self.ids, self._series = {path: id for id, path in rows if path}, len(rows)
            self.thinned = rollups.holders(connection)
            self.kept = schema.facts.get(connection, "position", 0)
            for number in connection.scalars(
                sa.select(schema.head.c.number).order_by("number")
            ).all():
                self._heads[-1].append(damage.head_rows(connection, number, lost), number)
                self._number = number

        lost: list[int] = []
        await self.database.read(work)
        with suppress(LineshaftError):  # a full disk must not keep the history from being read
            if lost:
                await self.database.write(partial(self._drop_head_rows, lost))
            if self._series > len(self.ids):
                await self.database.write(renames.sweep)
        return self

    def _drop_head_rows(self, numbers: list[int], tx: Transaction) -> None:
        tx.execute(schema.head.delete().where(schema.head.c.number.in_(numbers)))
        self._tell_of_loss(tx, {"batches": len(numbers)})

    def _tell_of_loss(self, tx: Transaction, what: dict[str, object]) -> None:
        self.announce(tx, new_event("history.lost", SOURCE, what))
        tx.after(
            partial(_retry.log.warning, "samples that were damaged on disk are lost: %s", what)
        )

    def unsealed(self) -> list[Rows]:
        """Taken before chunks are read, these and the chunks hold everything."""
        return [head.view() for head in self._heads]

    def subscription(self) -> pb.SubscribeRequest:
        return pb.SubscribeRequest(
            signals=["#"], events=pb.EventFilter(), after=self.kept, linger=_LINGER
        )

    async def take(self, answer: pb.SubscribeResponse) -> None:
        if answer.position == self.kept and not answer.gap:
            return
        try:
            async with self._taking:
                await self._take(answer)
        except LineshaftError as error:
            self.failure = error
            self.changes.notify()
            raise

    async def _take(self, answer: pb.SubscribeResponse) -> None:
        entries = []
        if answer.gap:
            data = {"reason": "the broker's log was replaced, and what it alone held is missing"}
            entries.append(pb.Entry(event=new_event("events.dropped", SOURCE, data)))
        for entry in answer.entries:
            if entry.event.type == moves.RENAMED:
                await self._add(entries, entry.position - 1)
                await self._rename(entry)
                entries = []
            else:
                entries.append(entry)
        await self._add(entries, answer.position)

    async def _add(self, entries: Sequence[pb.Entry], position: int) -> None:
        new: dict[str, int] = {}
        batch = Batch()
        for samples in (samples for entry in entries for samples in entry.samples):
            batch.add(samples, partial(self._numbered, new))
        events = [entry.event for entry in entries if not entry.samples]
        await self._write(batch, new, events, position)

    async def _write(
        self, batch: Batch, new: dict[str, int], events: Sequence[pb.Event], position: int
    ) -> None:
        def work(tx: Transaction) -> None:
            if new:
                tx.execute(schema.series.insert(), [{"id": i, "path": p} for p, i in new.items()])
            if batch.rows:
                tx.execute(_INSERT_HEAD, {"number": self._number + 1, "rows": batch.to_bytes()})
            archive.add(tx, events)
            schema.facts.set(tx, "position", position)
            tx.after(partial(self._taken, new, batch.rows, position))

        await self.changes.until(lambda: self._heads[-1].size < 1.5 * self._head_limit)
        await self.database.write(work)

    async def _rename(self, entry: pb.Entry) -> None:
        """The paths change in the transaction that moves past the event, after all copying."""
        move = moves.Move.of(entry.event)
        plan = await self.database.read(partial(renames.Plan.of, move, self.ids))
        async for batch in plan.copied(await Reader.of(self, list(plan.copies))):
            await self._write(batch, {}, [], self.kept)

        def work(tx: Transaction) -> None:
            plan.apply(tx)
            for source, target in plan.copies.items():
                if source in self.thinned:
                    self.thinned.add(target)
                    rollups.join(tx, source, target)
            archive.add_rename(tx, entry.event)
            schema.facts.set(tx, "position", entry.position)
            tx.after(renamed)

        def renamed() -> None:
            self._unnamed(plan.old)
            self.ids.update(plan.new)
            self._taken({}, [], entry.position)

        async with self._rewriting if plan.copies else nullcontext():
            await _to_the_end(self.database.write(work))

    async def run(self) -> NoReturn:
        await _retry.repeat("historian, sealing chunks", self._seal_when_due, 0)

    async def seal(self) -> None:
        """Moves all that has been taken so far into chunks."""
        async with self._rewriting:
            await self._seal()

    @asynccontextmanager
    async def editing(
        self, ids: Sequence[int], start: int, end: int, seal: bool = True
    ) -> AsyncIterator[Editor]:
        """Keeps other rewrites out. Without `seal`, what is in the head is left alone."""
        async with self._rewriting:
            if seal and await asyncio.to_thread(_any_within, self.unsealed(), ids, start, end):
                await self._seal()
            editor = Editor(self, ids, start, end)
            await editor.prepare()
            yield editor

    async def oldest(self, ids: Sequence[int]) -> dict[int, int]:
        """For each of these series that has samples, a time before which it has none."""
        heads = self.unsealed()

        def work(connection: sa.Connection) -> dict[int, int]:
            firsts = chunks.firsts(connection, self._series)
            for rows in heads:
                np.minimum.at(firsts, rows.series, rows.times)
            return {id: int(firsts[id]) for id in ids if firsts[id] <= _times.LATEST}

        return await self.database.read(work)

    async def forget(
        self, series: Mapping[str, int], first: Callable[[list[str]], Awaitable[object]]
    ) -> None:
        """Drops the paths of those that have no samples, once `first` has been told of them."""

        async def empty(paths: list[str]) -> list[str]:
            ids = [series[path] for path in paths]
            held = set((await (await Remains.of(self, ids)).newest(ids)).series.tolist())
            return [p for p in paths if series[p] not in held and self.ids.get(p) == series[p]]

        def work(tx: Transaction) -> None:
            renames.unname(tx, [series[path] for path in paths])
            tx.after(partial(self._unnamed, paths))

        if paths := await empty(list(series)):
            await first(paths)
            async with self._taking:
                paths = await empty(paths)
                await self.database.write(work)

    async def rewrite(
        self, rewrite: Rewrite, also: Callable[[Transaction], object] = lambda tx: None
    ) -> None:
        def work(tx: Transaction) -> None:
            rewrite.apply(tx)
            for chunk in rewrite.damaged:
                self._tell_of_loss(tx, damage.describe(chunk, self.ids))
            also(tx)

        await _to_the_end(self.database.write(work))

    async def _seal(self, open_head: bool = True) -> None:
        if open_head and self._heads[-1].size:
            self._heads.append(Head())
            self.changes.notify()
        for head in self._heads[:-1]:
            groups = await asyncio.to_thread(sealing.by_group, head.view())
            while rewrite := await self.database.read(partial(sealing.plan, groups)):
                await self.rewrite(rewrite)
            await _to_the_end(self.database.write(partial(self._drop_head, head)))

    def _drop_head(self, head: Head, tx: Transaction) -> None:
        tx.execute(schema.head.delete().where(schema.head.c.number <= head.last_number))
        tx.after(partial(self._heads.remove, head))

    @property
    def _head_limit(self) -> int:
        return min(max(len(self.ids) * _ROWS_OF_A_SERIES * ROW_BYTES, HEAD_BYTES), MAX_HEAD_BYTES)

    def _until_due(self) -> float | None:
        """The seconds until the next seal, where there is anything to seal."""
        head = self._heads[-1]
        if len(self._heads) > 1 or head.size >= self._head_limit:
            return 0
        due = min(head.opened + HEAD_SECONDS, head.fed + QUIET_SECONDS + len(self.ids) / 1000)
        return max(due - time.monotonic(), 0) if head.size else None

    async def _seal_when_due(self) -> None:
        while (left := self._until_due()) != 0:
            await self.changes.after(self.changes.count, left)
        async with self._rewriting:
            # While a seal fails, as on a full disk, no further heads may pile up behind it.
            await self._seal(len(self._heads) == 1)

    def _numbered(self, new: dict[str, int], paths: Sequence[str]) -> NDArray[np.uint32]:
        """The ids of paths. Those that have none yet go into `new`."""
        if (ids := self._lists.get(paths)) is not None:
            return ids
        known = ChainMap(new, self.ids)
        return np.array([known.setdefault(p, self._series + len(new)) for p in paths], np.uint32)

    def _look_up(self, paths: Sequence[str]) -> NDArray[np.uint32] | None:
        with suppress(KeyError):
            return np.fromiter(map(self.ids.__getitem__, paths), np.uint32, len(paths))
        return None

    def _unnamed(self, paths: Iterable[str]) -> None:
        for path in paths:
            del self.ids[path]
        self._lists.clear()

    def _taken(self, new: dict[str, int], parts: Sequence[Rows], position: int) -> None:
        self.ids.update(new)
        self._series += len(new)
        self._number += bool(parts)
        for rows in parts:
            self._heads[-1].append(rows, self._number)
        self.kept, self.failure = position, None
        self.changes.notify()


def _any_within(heads: list[Rows], ids: Sequence[int], start: int, end: int) -> bool:
    return any(
        np.isin(rows.series[(rows.times >= start) & (rows.times < end)], ids).any()
        for rows in heads
    )


async def _to_the_end(write: asyncio.Future[None]) -> None:
    """A caller that is cancelled keeps its lock until the write is done, or the next would plan
    from chunks that are about to change."""
    try:
        await asyncio.shield(write)
    except asyncio.CancelledError:
        await asyncio.wait([write])
        raise
