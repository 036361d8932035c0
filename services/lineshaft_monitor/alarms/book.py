"""The book of alarms. A change, its events and the source's place in the log are stored together.

All of its state is in the database, so a transaction that is run again does no harm.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NoReturn

import sqlalchemy as sa

from lineshaft import _retry
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_monitor.alarms import records
from lineshaft_monitor.alarms.conditions import Condition, Origin
from lineshaft_monitor.alarms.floods import Floods
from lineshaft_monitor.alarms.states import Action, Alarm, State
from lineshaft_monitor.schema import alarms, facts

SOURCE = "lineshaft/monitor"
#: The timers that end in one transaction.
_AT_ONCE = 1000
#: It looks at the clock this often while a timer runs, since the clock may be set.
_LONGEST_SLEEP = 60.0
_c = alarms.c


class Book:
    def __init__(
        self, database: Database, announcer: Announcer, clock: Callable[[], int] = time.time_ns
    ) -> None:
        self.database, self.clock, self._announcer = database, clock, announcer
        #: By origin, a time before which none of its delays ends. None if none is running.
        self._wakes: dict[Origin, int | None] = dict.fromkeys(Origin, 0)
        self._deadlines = Changes()

    def report(self, tx: Transaction, condition: Condition, active: bool | None) -> None:
        """Says that a condition holds, does not, or is not known. Saying it twice does nothing."""
        self.report_all(tx, [(condition, active)])

    def report_all(self, tx: Transaction, reports: Iterable[tuple[Condition, bool | None]]) -> None:
        with self._page(tx) as page:
            for condition, active in reports:
                if not (alarm := records.find(tx, condition)):
                    if not active:
                        continue
                    alarm = Alarm(condition, suppressed=page.suppresses(condition))
                    records.number(tx, alarm)
                alarm.report(condition, active, page.now)
                page.enter(alarm)

    async def caught_up(self, origin: Origin) -> None:
        """Ends the delays that have run out. It costs nothing while none has.

        A source calls this whenever it has reached the end of the log and stored its reports.
        Until then, the sample that ends a condition in time may still be on its way.
        """
        while (wake := self._wakes[origin]) is not None and wake <= self.clock():
            await self.database.write(partial(self._end_delays, origin))

    def withdraw(
        self, tx: Transaction, origin: Origin, reason: str, which: Callable[[Condition], bool]
    ) -> None:
        """Clears alarms whose source no longer watches them. They need no acknowledgement."""
        self.revise(tx, origin, reason, lambda each: None if which(each) else each)

    def follow(
        self, tx: Transaction, origin: Origin, event: pb.Event, keeps: Callable[[Condition], bool]
    ) -> None:
        """For a rename or a retirement. `keeps` says whether a moved condition is still watched."""
        move, renamed = moves.Move.of(event), event.type == moves.RENAMED
        reason = f"its device was {'renamed' if renamed else 'retired'}"

        def change(condition: Condition) -> Condition | None:
            moved = condition.moved(move)
            concerned = move.apply(condition.path)
            return moved if not concerned or (renamed and keeps(moved)) else None

        self.revise(tx, origin, reason, change, move)

    def revise(
        self,
        tx: Transaction,
        origin: Origin,
        reason: str,
        change: Callable[[Condition], Condition | None],
        move: moves.Move | None = None,
    ) -> None:
        """Gives alarms other details, such as a new priority. None withdraws one, for `reason`."""
        with self._page(tx) as page:
            for alarm in records.where(tx.connection, _c.origin == origin):
                if (new := change(alarm.condition)) == alarm.condition:
                    continue
                other = records.find(tx, new) if new and new.key != alarm.condition.key else None
                if other and not other.announced:
                    other.withdraw(reason, page.now)
                    page.enter(other)
                    other = None
                if new is None or other:
                    alarm.withdraw(reason, page.now)
                    # The history of the device has moved, and this event belongs with it.
                    page.enter(alarm, move.apply(alarm.condition.path) if move else None)
                    continue
                alarm.condition = new
                if pending := alarm.pending:
                    alarm.pending = replace(pending, condition=change(pending.condition) or new)
                page.enter(alarm)

    def suppress(self, tx: Transaction, origin: Origin, monitor: str, on: bool, at: int) -> None:
        """Suppresses all alarms of a monitor or a rule by design, as while a machine is off."""
        names, name = set(facts.get(tx.connection, "suppressed", [])), f"{origin} {monitor}"
        if (name in names) == on:
            return
        facts.set(tx, "suppressed", sorted(names ^ {name}))
        with self._page(tx) as page:
            for alarm in records.where(tx.connection, _c.origin == origin, _c.monitor == monitor):
                alarm.suppress(on, at, page.now)
                page.enter(alarm)

    def suppressed(self, tx: Transaction, origin: Origin) -> list[str]:
        """The names of the monitors or rules."""
        pairs = (name.split(" ", 1) for name in facts.get(tx.connection, "suppressed", []))
        return [monitor for its_origin, monitor in pairs if its_origin == origin]

    def handle(
        self, tx: Transaction, found: Iterable[Alarm], act: Callable[[Alarm, int], None]
    ) -> list[Alarm]:
        """Does what an operator asks, and gives the alarms that it has changed."""
        changed = []
        with self._page(tx) as page:
            for alarm in found:
                act(alarm, page.now)
                if alarm.steps:
                    page.enter(alarm)
                    changed.append(alarm)
        return changed

    def tell(self, event: pb.Event, tx: Transaction) -> None:
        self._announcer.add(tx, event)

    def expire(self, tx: Transaction) -> None:
        """Ends the shelves and the flood whose time has come."""
        with self._page(tx) as page:
            page.end_flood()
            for alarm in records.where(tx.connection, _c.until <= page.now, limit=_AT_ONCE):
                alarm.expire(page.now)
                page.enter(alarm)

    async def run(self) -> NoReturn:
        await _retry.repeat("monitor, ending shelves", self._await_deadline, 0)

    async def _await_deadline(self) -> None:
        seen = self._deadlines.count
        if (deadline := await self.database.read(_next_deadline)) is None:
            await self._deadlines.after(seen)
        elif (seconds := (deadline - self.clock()) / 1e9) > 0:
            await self._deadlines.after(seen, min(seconds, _LONGEST_SLEEP))
        else:
            await self.database.write(self.expire)

    def _end_delays(self, origin: Origin, tx: Transaction) -> None:
        own = _c.origin == origin
        with self._page(tx) as page:
            for alarm in records.where(tx.connection, own, _c.wake <= page.now, limit=_AT_ONCE):
                alarm.end_delay(page.now)
                page.enter(alarm)
        wake = tx.scalar(sa.select(sa.func.min(_c.wake)).where(own))
        tx.after(lambda: self._wakes.update({origin: wake}))

    @contextmanager
    def _page(self, tx: Transaction) -> Iterator["_Page"]:
        yield (page := _Page(tx, self.clock()))
        if page.floods:
            facts.set(tx, "floods", asdict(page.floods))
        if page.events:
            self._announcer.add(tx, *page.events)
            tx.after(self._deadlines.notify)
        for origin, wake in page.wakes.items():
            tx.after(partial(self._wake_by, origin, wake))

    def _wake_by(self, origin: Origin, wake: int) -> None:
        known = self._wakes[origin]
        self._wakes[origin] = wake if known is None else min(known, wake)


class _Page:
    """The changes of one call to the book."""

    def __init__(self, tx: Transaction, now: int) -> None:
        self._tx, self.now = tx, now
        self.events: list[pb.Event] = []
        self.wakes: dict[Origin, int] = {}
        #: Read only when they are needed.
        self.floods: Floods | None = None
        self._suppressed: list[str] | None = None

    def suppresses(self, condition: Condition) -> bool:
        if self._suppressed is None:
            self._suppressed = facts.get(self._tx.connection, "suppressed", [])
        return f"{condition.origin} {condition.monitor}" in self._suppressed

    def enter(self, alarm: Alarm, path: str | None = None) -> None:
        for step in alarm.steps:
            if step.action is Action.RAISE:
                alarm.group = self._group(alarm)
            source, data = path or step.condition.path, alarm.data(step)
            self.events.append(
                new_event(f"alarm.{step.action}", source, data, step.actor, step.time)
            )
        alarm.steps = []
        records.store(self._tx, alarm)
        if alarm.pending:
            origin, wake = alarm.condition.origin, alarm.pending.wake
            self.wakes[origin] = min(self.wakes.get(origin, wake), wake)

    def end_flood(self) -> Floods:
        floods = self.floods = self.floods or read_floods(self._tx.connection)
        if floods.began and floods.ends <= self.now:
            self._tell("alarm.flood_ended", floods)
            floods.end()
        return floods

    def _group(self, alarm: Alarm) -> int:
        floods = self.end_flood()
        began, first = floods.began, floods.first
        group = floods.add(alarm.id, alarm.condition, self.now)
        if floods.first != first:
            others = set(floods.members()) - {alarm.id}
            for earlier in records.where(self._tx.connection, _c.id.in_(others)):
                if not earlier.suppressed and earlier.state is not State.SHELVED:
                    earlier.group = floods.first
                    records.store(self._tx, earlier)
        if floods.began != began:
            self._tell("alarm.flood_began", floods)
        return group

    def _tell(self, type: str, floods: Floods) -> None:
        data: dict[str, Any] = {"group": floods.first or None, "alarms": floods.count}
        self.events.append(new_event(type, SOURCE, data, at=self.now))


def read_floods(connection: sa.Connection) -> Floods:
    return Floods(**facts.get(connection, "floods", {}))


def _next_deadline(connection: sa.Connection) -> int | None:
    ends = connection.scalar(sa.select(sa.func.min(_c.until))), read_floods(connection).ends
    return min(filter(None, ends), default=None)
