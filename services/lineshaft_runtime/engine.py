"""Keeping runs on disk, and doing what each is waiting for."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, NotFoundError, _paths, _retry, _schemas
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_id, word
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions.process import Process
from lineshaft_runtime import calls, latest
from lineshaft_runtime.interpreter import advance
from lineshaft_runtime.library import Edition, Library
from lineshaft_runtime.run import (
    OPEN,
    Answer,
    Done,
    ForAbort,
    ForCall,
    ForTime,
    ForValue,
    Input,
    Run,
    Start,
    Steer,
    Wait,
)
from lineshaft_runtime.schema import runs

MAX_OPEN = 10_000
_INSERT = runs.insert()
_UPDATE = runs.update().where(runs.c.id == sa.bindparam("which"))


@dataclass
class _Open:
    run: Run
    process: Process
    #: One change at a time.
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    task: asyncio.Task[Any] | None = None


class Engine:
    def __init__(
        self, database: Database, announcer: Announcer, library: Library, link: AsyncLink
    ) -> None:
        self._database, self._announcer = database, announcer
        self._library, self._link = library, link
        self._open: dict[str, _Open] = {}
        self._changes = Changes()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._failure: asyncio.Future[None] = asyncio.Future()
        #: Hears of each run that has ended.
        self.ended: Callable[[Run], None] = lambda run: None

    async def load(self) -> None:
        query = sa.select(runs.c.run).where(runs.c.state.in_(OPEN))
        for text in await self._database.read(lambda connection: connection.scalars(query).all()):
            run = Run.load(text)
            self._open[run.id] = _Open(run, await self._library.get(run.definition))

    async def run(self) -> None:
        """Owns the task of every waiting run, and raises if one of them does."""
        try:
            for entry in self._open.values():
                if entry.task is None:
                    self._attend(entry)
            await self._failure
        finally:
            self._failure.cancel()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def prepare(
        self,
        edition: Edition,
        variables: dict[str, Any],
        actor: str,
        cause: dict[str, Any],
        depth: int,
        call: str = "",
        pending: int = 0,
    ) -> Callable[[Transaction], None]:
        """A new run, as a job for the transaction that also stores what started it."""
        if len(self._open) + pending >= MAX_OPEN:
            raise FullError(f"{MAX_OPEN:,} runs are open, which is the limit. Abort some.")
        process, now = edition.process, time.time_ns()
        variables = _schemas.defaults(process.inputs) | variables
        identity = call or new_id(), process.name, edition.version, edition.key, actor
        new = Run(*identity, called=bool(call), started=now, variables=variables, depth=depth)
        run, events = advance(process, new, Start(cause), now)
        return partial(self._store, _Open(new, process), run, events, True)

    async def steer(self, id: str, steer: Steer) -> Run:
        if entry := self._open.get(id):
            await self._apply(entry, steer)
            await self._changes.until(lambda: not _withdrawing(entry), 5.0)
            return entry.run
        query = sa.select(runs.c.state).where(runs.c.id == id)
        if state := await self._database.read(lambda connection: connection.scalar(query)):
            raise ConflictError(f"run {id} has already ended as {word(pb.RunState, state)}.")
        raise NotFoundError(
            f'"{id[:60]}" is no run, and no process with an open run. See "lineshaft process runs".'
        )

    async def _apply(self, entry: _Open, input: Input, answers: Wait | None = None) -> None:
        async def change() -> None:
            async with entry.lock:
                if answers is None or entry.run.waiting is answers:
                    run, events = advance(entry.process, entry.run, input, time.time_ns())
                    await self._database.write(partial(self._store, entry, run, events, False))

        # The lock must be held until the commit, whatever happens to the one who asked.
        await asyncio.shield(change())

    def _store(
        self, entry: _Open, run: Run, events: list[pb.Event], new: bool, tx: Transaction
    ) -> None:
        row = {"state": run.state, "run": run.dump()}
        if new:
            tx.execute(_INSERT, row | {"id": run.id, "process": run.process, "owed": run.called})
        else:
            tx.execute(_UPDATE, row | {"which": run.id})
        self._announcer.add(tx, *events)
        tx.after(partial(self._stored, entry, run))

    def _stored(self, entry: _Open, run: Run) -> None:
        before, entry.run = entry.run.waiting, run
        self._open[run.id] = entry
        if run.waiting is not before:
            if entry.task:
                entry.task.cancel()
            self._attend(entry)
        if run.state not in OPEN:
            del self._open[run.id]
            self.ended(run)
        self._changes.notify()

    def _attend(self, entry: _Open) -> None:
        async def attend(waiting: Wait) -> None:
            input = await _retry.persist(
                f"run {entry.run.id}", partial(self._wait, entry.run, waiting)
            )
            await _retry.persist(f"run {entry.run.id}", partial(self._apply, entry, input, waiting))

        waiting = entry.run.waiting
        entry.task = self._spawn(attend(waiting)) if waiting and not self._failure.done() else None

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()) and not self._failure.done():
                self._failure.set_exception(error)

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(done)
        return task

    async def _wait(self, run: Run, waiting: Wait) -> Input:
        match waiting:
            case ForTime(until):
                await asyncio.sleep((until - time.time_ns()) / 1e9)
            case ForValue(path):
                return await latest.read(self._link, path)
            case ForAbort(process, undo, began):
                others = (each for each in self._open.values() if each.run.id != run.id)
                meant = [e for e in others if e.run.process == process and e.run.started <= began]
                await self._abort(meant, undo, run.actor, run.path)
            case ForCall(withdraw=False):
                return Answer(await calls.outcome(self._link, waiting, run))
            case ForCall():
                return Answer(await self._withdraw(run, waiting))
        return Done()

    async def _withdraw(self, run: Run, waiting: ForCall) -> pb.Call:
        call = await calls.withdraw(self._link, waiting, run)
        if waiting.path.partition("/")[0] == _paths.SERVICES:
            # A process that this one called stops with it. Its run may be a moment from starting.
            while call.state == pb.CALL_STATE_SENT and call.id not in self._open:
                call = await calls.poll(self._link, call.id, 0.05)
            if child := self._open.get(call.id):
                await self._abort([child], waiting.undo, run.ended_by, run.path)
        return call

    async def _abort(self, entries: Iterable[_Open], undo: bool, by: str, through: str) -> None:
        """Returns once none of them can start another step, so that a `stop` comes last."""
        action = pb.RUN_ACTION_ABORT_AND_UNDO if undo else pb.RUN_ACTION_ABORT

        async def abort(entry: _Open) -> None:
            with suppress(ConflictError):  # it has just ended by itself
                await self._apply(entry, Steer(action, by, through))
            await self._changes.until(lambda: not _withdrawing(entry))

        await asyncio.gather(*map(abort, entries))


def _withdrawing(entry: _Open) -> bool:
    return isinstance(entry.run.waiting, ForCall) and entry.run.waiting.withdraw
