"""Doing what runs wait for outside the runtime. Each errand is safe to begin again."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from lineshaft import _retry
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_runtime import calls, latest
from lineshaft_runtime.holds import Holds
from lineshaft_runtime.interpreter.life import OPEN
from lineshaft_runtime.interpreter.messages import (
    HALT,
    UNDO,
    Abort,
    ForAbort,
    ForCall,
    ForDevice,
    ForNotice,
    ForValue,
    Mail,
    Reply,
    Wait,
)
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.schema import runs
from lineshaft_runtime.store import Store, errands, find, report_broken

_ABORTS_AT_ONCE = 100

#: Makes one attempt to send a notice for a frame of a run.
Notify = Callable[[Run, int, ForNotice], Awaitable[Reply]]


@dataclass(frozen=True)
class _Errand:
    wait: Wait
    task: asyncio.Task[None]


class Errands:
    notify: Notify

    def __init__(self, database: Database, store: Store, link: AsyncLink) -> None:
        self._database, self._store, self._link = database, store, link
        self._holds = Holds(link)
        self._errands: dict[str, dict[int, _Errand]] = {}
        #: For each run with calls that the registry has yet to take back, its family.
        self._withdrawing: dict[str, set[str]] = {}
        self._changes = Changes()
        self._closed = False
        self._tasks: set[asyncio.Task[None]] = set()

    async def load(self) -> None:
        query = sa.select(runs.c.run).where(runs.c.state.in_(OPEN), runs.c.busy == sa.true())
        texts = await self._database.read(lambda connection: connection.scalars(query).all())
        found = [_slim(Run.load(text)) for text in texts]
        # Calls first, since a new hold waits for those under way; then the queues in their order.
        for run, waits in sorted(found, key=lambda each: _queued_since(each[1])):
            self._follow(run, waits)

    async def run(self) -> None:
        """Owns the task of every errand."""
        try:
            await asyncio.Future()
        finally:
            self._closed = True
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def follow(self, run: Run) -> None:
        """After each change to a run."""
        self._follow(*_slim(run))

    async def withdrawn(self, ids: set[str], seconds: float | None = None) -> None:
        """Returns once neither these runs nor their children can start a call that was queued."""
        families = self._withdrawing.values()
        await self._changes.until(lambda: all(map(ids.isdisjoint, families)), seconds)

    def _follow(self, run: Run, waits: dict[int, Wait]) -> None:
        self._holds.follow(run)
        kept = {}
        for frame, errand in self._errands.pop(run.id, {}).items():
            if waits.get(frame) == errand.wait:
                kept[frame] = errand
            else:
                errand.task.cancel()
        for frame, wait in waits.items():
            if frame not in kept and not self._closed:
                self._tasks.add(task := asyncio.create_task(self._persist(run, frame, wait)))
                task.add_done_callback(self._tasks.discard)
                kept[frame] = _Errand(wait, task)
        if kept:
            self._errands[run.id] = kept
        if any(isinstance(wait, ForCall) and wait.withdraw for wait in waits.values()):
            self._withdrawing[run.id] = {*run.ancestors, run.id}
        elif self._withdrawing.pop(run.id, None):
            self._changes.notify()

    async def _persist(self, run: Run, frame: int, wait: Wait) -> None:
        try:
            await _retry.persist(f"run {run.id}", partial(self._attend, run, frame, wait))
        except Exception as error:
            report_broken(run.id, error)

    async def _attend(self, run: Run, frame: int, wait: Wait) -> None:
        tell = partial(self._tell, run, wait)
        match wait:
            case ForCall():
                async with self._holds.using(run, wait) as holder:
                    attempt = partial(calls.answer, self._link, frame, wait, run)
                    answer = await _retry.persist(f"runtime, calling {wait.path}", attempt)
                    if holder and answer.state == pb.CALL_STATE_EXPIRED:
                        answer = replace(answer, error=f"its device is held by run {holder}.")
                    await tell(answer)
            case ForDevice():
                async with self._holds.binding(run, frame, wait) as reply:
                    await tell(reply)
            case ForValue():
                await tell(Reply(frame, *await latest.read(self._link, wait.path)))
            case ForAbort():
                await tell(Reply(frame, await self._abort(run, wait)))
            case ForNotice():
                await tell(await self.notify(run, frame, wait))

    async def _tell(self, run: Run, wait: Wait, mail: Mail) -> None:
        job = partial(self._store.deliver, run.id, wait, mail)
        await _retry.persist(f"run {run.id}", partial(self._database.write, job, brief=True))

    async def _abort(self, run: Run, wait: ForAbort) -> int:
        """Returns once none of them can start another step, so that a `stop` comes last."""
        query = sa.select(runs.c.id).where(runs.c.state.in_(OPEN), runs.c.process == wait.process)
        # Those that only wait to start go first, or each end would start the next.
        query = query.where(runs.c.owner == "").order_by(runs.c.number.desc())
        found = await self._database.read(lambda connection: connection.scalars(query).all())
        family = (*run.ancestors, run.id)
        ids = [id_ for id_ in found if id_ not in family]
        order = Abort(run.actor, UNDO if wait.undo else HALT, run.path)

        def abort(some: list[str], tx: Transaction) -> list[list[str]]:
            found = (find(tx.connection, id_) for id_ in some)
            meant = (each.id for each in found if each.state in OPEN and each.started <= wait.began)
            return [self._store.abort(id_, order, tx, family) for id_ in meant]

        stopped: list[list[str]] = []
        for first in range(0, len(ids), _ABORTS_AT_ONCE):
            stopped += await self._database.write(partial(abort, ids[first:][:_ABORTS_AT_ONCE]))
        await self.withdrawn(set(ids).union(*stopped))
        return len(stopped)


def _slim(run: Run) -> tuple[Run, dict[int, Wait]]:
    """An errand may last long, and needs to know only whose it is."""
    who = Run(run.id, run.process, run.version, actor=run.actor, ancestors=run.ancestors)
    who.depth, who.owner, who.holds = run.depth, run.owner, run.holds
    return who, errands(run.waits())


def _queued_since(waits: dict[int, Wait]) -> int:
    return min((w.since for w in waits.values() if isinstance(w, ForDevice)), default=0)
