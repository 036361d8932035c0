"""Giving a turn to each run whose time or event has come. In between, it sleeps."""

import sqlite3
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

import sqlalchemy as sa

from lineshaft import LineshaftError, _retry
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_runtime.schema import runs
from lineshaft_runtime.store import Store, report_broken

#: One job takes about this long at most, so that other writes get in between.
_JOB_SECONDS, _JOB_RUNS = 0.005, 50
#: The wall clock may be set while it sleeps.
_LONGEST_SLEEP = 5.0

_timed = runs.c.due.is_not(None)
_DUE = sa.select(runs.c.id).where(_timed, runs.c.due <= sa.bindparam("now")).limit(_JOB_RUNS)
_OLDEST, _NEWEST = _DUE.order_by(runs.c.due), _DUE.order_by(runs.c.due.desc())
_FIRST = sa.select(sa.func.min(runs.c.due).label("due")).where(_timed)


class _BrokenRunError(Exception):
    """With the run's id and the cause."""


class Clock:
    def __init__(self, database: Database, store: Store) -> None:
        self._database, self._store = database, store
        self._next: int | None = 0
        self._sooner = Changes()

    def expect(self, due: int | None) -> None:
        if due is not None and (self._next is None or due < self._next):
            self._next = due
            self._sooner.notify()

    async def run(self, ready: Callable[[], Awaitable[object]]) -> NoReturn:
        await ready()
        self._store.timers = True
        await _retry.repeat("runtime, keeping time", self._tick, 0)

    async def _tick(self) -> None:
        if self._next is None:
            await self._sooner.after(self._sooner.count)
        elif (left := (self._next - time.time_ns()) / 1e9) > 0:
            await self._sooner.after(self._sooner.count, min(left, _LONGEST_SLEEP))
        else:
            self._next = None
            try:
                self.expect(await self._database.write(self._turns, brief=True))
            except _BrokenRunError as broken:
                self._next = 0
                aside = runs.update().where(runs.c.id == broken.args[0]).values(due=None)
                await self._database.write(lambda tx: tx.execute(aside).rowcount)
                report_broken(*broken.args)
            except LineshaftError:
                self._next = 0
                raise

    def _turns(self, tx: Transaction) -> int | None:
        now, stop = {"now": time.time_ns()}, time.monotonic() + _JOB_SECONDS
        due = [row["id"] for row in tx.rows(_OLDEST, now)]
        if len(due) == _JOB_RUNS:
            # One event may wake a hundred thousand runs. No other run waits behind them all.
            pairs = zip((row["id"] for row in tx.rows(_NEWEST, now)), due, strict=True)
            due = list(dict.fromkeys(id_ for pair in pairs for id_ in pair))
        for count, id_ in enumerate(due):
            if count > 1 and time.monotonic() > stop:
                break
            try:
                self._store.apply(id_, None, tx)
            except (sa.exc.OperationalError, sqlite3.OperationalError):
                raise
            except Exception as error:
                raise _BrokenRunError(id_, error) from None
        first: int | None = tx.rows(_FIRST, {})[0]["due"]
        return first
