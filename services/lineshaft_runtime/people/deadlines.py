"""Noticing that tasks are overdue. In between, it sleeps."""

import time
from typing import NoReturn

from lineshaft import LineshaftError, _retry
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database
from lineshaft_runtime.people.desk import Desk

#: The wall clock may be set while it sleeps.
_LONGEST_SLEEP = 30.0


class Deadlines:
    def __init__(self, database: Database, desk: Desk) -> None:
        self._database, self._desk = database, desk
        self._first: int | None = 0
        self._changes = Changes()
        desk.expect = self._expect

    async def run(self) -> NoReturn:
        await _retry.repeat("runtime, watching due times", self._watch, 0)

    def _expect(self, due: int | None) -> None:
        if due is not None and (self._first is None or due < self._first):
            self._first = due
            self._changes.notify()

    async def _watch(self) -> None:
        left = None if self._first is None else (self._first - time.time_ns()) / 1e9
        if left is None or left > 0:
            await self._changes.after(self._changes.count, left and min(left, _LONGEST_SLEEP))
            return
        self._first = None
        try:
            self._expect(await self._database.write(self._desk.announce_overdue))
        except LineshaftError:
            self._first = 0
            raise
