"""Firing `cron` triggers. One transaction holds a schedule's mark and the runs that it started."""

import asyncio
import time
from dataclasses import replace
from functools import partial
from typing import NoReturn, Self

import sqlalchemy as sa

from lineshaft import _retry, _times
from lineshaft._link import AsyncLink
from lineshaft_chassis.database import Database, Transaction
from lineshaft_runtime import timetable
from lineshaft_runtime.library import Library
from lineshaft_runtime.rules import Verdict
from lineshaft_runtime.schema import facts, marks
from lineshaft_runtime.timetable import MAX_SET_BACK, Due, Key, Schedule
from lineshaft_runtime.triggers import Triggers

#: The wall clock may be set while it sleeps.
_LONGEST_SLEEP = 5.0
#: In one transaction, so that other writes get in between.
_AT_ONCE = 20
_DELETE = marks.delete().where(*(each == sa.bindparam(each.name) for each in marks.primary_key))


class Schedules:
    def __init__(
        self, database: Database, library: Library, triggers: Triggers, link: AsyncLink
    ) -> None:
        self._database, self._library, self._link = database, library, link
        self._triggers = triggers
        self._marks: dict[Key, int] = {}
        self._schedules: dict[Key, Schedule] = {}
        self._next: dict[Key, int] = {}
        self._armed, self._restored = -1, 0
        #: The plant's, as the registry last gave it.
        self._zone = ""

    async def load(self, restored: int) -> Self:
        """`restored` is as in Verdict."""
        rows = await self._database.read(lambda c: c.execute(marks.select()).all())
        self._marks = {(row.process, row.enabled_since, row.schedule): row.mark for row in rows}
        self._zone = await self._database.read(lambda c: facts.get(c, "timezone", ""))
        self._restored = restored
        return self

    async def run(self) -> NoReturn:
        await self._triggers.library_known()
        if not self._zone:
            await self._library.current.wait()
        await _retry.repeat("runtime, keeping schedules", self._tick, 0)

    async def _tick(self) -> None:
        changes, now = self._library.changes, time.time_ns()
        # The link has been told the zone before it found the repository.
        zone = self._link.timezone if self._library.current.is_set() else self._zone
        ahead = max(self._marks.values(), default=now) > now + MAX_SET_BACK
        if self._armed != changes.count or zone != self._zone or ahead:
            await self._arm(zone, now)
        elif (first := min(self._next.values(), default=None)) is None:
            await changes.after(self._armed)
        elif first > now:
            await changes.after(self._armed, min((first - now) / 1e9, _LONGEST_SLEEP))
        else:
            due = sorted((at, key) for key, at in self._next.items() if at <= now)
            await self._fire([key for _, key in due[:_AT_ONCE]], now)

    async def _arm(self, zone: str, now: int) -> None:
        count, moved = self._library.changes.count, self._zone not in ("", zone)

        def plan() -> tuple[dict[Key, Schedule], dict[Key, int]]:
            found, local = timetable.schedules(editions, self._marks), _times.zone(zone)
            for key, each in found.items():
                # In another zone, times that have passed were never due.
                if each.mark > now + MAX_SET_BACK or (moved and each.mark < now):
                    found[key] = replace(each, mark=now)
            return found, {key: s.cron.following(s.mark, local) for key, s in found.items()}

        editions = list(self._library)
        found, following = await asyncio.to_thread(plan)
        new = {key: each.mark for key, each in found.items()}
        changed = {k: new.get(k) for k in self._marks | new if new.get(k) != self._marks.get(k)}

        def work(tx: Transaction) -> None:
            _keep(tx, changed)
            facts.set(tx, "timezone", zone)

        if changed or zone != self._zone:
            await self._database.write(work)
        self._schedules, self._marks, self._next = found, new, following
        self._armed, self._zone = count, zone

    async def _fire(self, keys: list[Key], now: int) -> None:
        zone = _times.zone(self._zone)

        def plan(key: Key) -> tuple[Due, int]:
            schedule = self._schedules[key]
            due = timetable.due(schedule, now, zone, self._restored)
            return due, schedule.cron.following(now, zone)

        def judge(verdict: Verdict) -> None:
            for key, (due, _) in plans.items():
                rule = self._schedules[key].rule
                if due.skipped:
                    verdict.notices[rule, "trigger.skipped"] = due.skipped
                for moment in due.times:
                    verdict.on_schedule(rule, moment, zone)

        def work(verdict: Verdict, tx: Transaction) -> None:
            _keep(tx, dict.fromkeys(keys, now))
            self._triggers.enact(tx, verdict)

        plans = await asyncio.to_thread(lambda: {key: plan(key) for key in keys})
        verdict = await self._triggers.decide(judge)
        if self._armed == self._library.changes.count:
            await self._database.write(partial(work, verdict))
            self._triggers.noticed(verdict)
            for key, (_, following) in plans.items():
                self._schedules[key] = replace(self._schedules[key], mark=now)
                self._marks[key], self._next[key] = now, following


def _keep(tx: Transaction, changed: dict[Key, int | None]) -> None:
    for (process, since, schedule), mark in changed.items():
        row = {"process": process, "enabled_since": since, "schedule": schedule}
        tx.execute(_DELETE, row)
        if mark is not None:
            tx.execute(marks.insert(), row | {"mark": mark})
