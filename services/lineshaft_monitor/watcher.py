"""Feeding the log to the monitors, and storing what comes of it with the place in the log.

There are two places. Up to `_told`, all alarms and derived samples are stored. What has been
learnt is saved more rarely, so after a crash the log is read again from `kept`, in silence.
"""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import Self

import sqlalchemy as sa

from lineshaft import _paths, _retry, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.service import Node
from lineshaft_definitions.monitors import DERIVED
from lineshaft_definitions.plant import Plant
from lineshaft_monitor import compiling, devices, wording, worker
from lineshaft_monitor.alarms import Book, Condition, Origin, records
from lineshaft_monitor.alarms.offline import OFFLINE, ONLINE
from lineshaft_monitor.alarms.signals import Units
from lineshaft_monitor.hearing import Hearing
from lineshaft_monitor.roster import Batch, Roster
from lineshaft_monitor.rotation import Key, Rotation
from lineshaft_monitor.schema import alarms, facts, groups
from lineshaft_monitor.warming import Warming
from lineshaft_monitor.watch import COMMON, Output, Watch

MAX_SIGNALS = 100_000
#: Alarms are stored at once, and derived samples this often or when so many messages wait.
_STORE_SECONDS, _STORE_MESSAGES = 0.5, 100
_REVIEW_SECONDS = 0.25
_LINGER = _times.SECOND // 10
_MOVES = moves.RENAMED, moves.RETIRED
_DELETE = groups.delete().where(
    groups.c.monitor == sa.bindparam("monitor"), groups.c.name == sa.bindparam("name")
)


class OutdatedError(Exception):
    """The monitors have changed, so the log has to be read on with another subscription."""


class Watcher:
    def __init__(self, node: Node, link: AsyncLink, book: Book, announcer: Announcer) -> None:
        self._node, self._link, self._book, self._announcer = node, link, book, announcer
        self._database = book.database
        #: The plant file that is wanted, that the subscription goes by, and that is in effect.
        self._wanted = self._subscribed = node.plant
        self._plant: Plant | None = None
        self._watches: dict[str, Watch] = {}
        self._described: dict[str, str] = {}
        self._devices, self._warming, self._units = devices.Devices(link), Warming(link), Units()
        self._hearing, self._full = Hearing(), _retry.Trouble("monitor", quiet=0)
        #: What is not stored yet.
        self._output, self._states = Output(), dict[Key, bytes]()
        self._jobs: list[Callable[[Transaction], object]] = []
        self._store_at = self._review_at = 0.0
        self._storing = self._compiled = False

    async def load(self) -> Self:
        self.kept = self._seen = await self._database.read(lambda c: facts.get(c, "position", 0))
        self._told = await self._database.read(lambda c: facts.get(c, "told", 0))
        self._rotation = Rotation(self.kept)
        return self

    def change(self, plant: Plant) -> list[str]:
        """Gives the names of the monitors that are added, changed or removed."""
        old, new, self._wanted = _described(self._wanted), _described(plant), plant
        return [name for name in {**old, **new} if old.get(name) != new.get(name)]

    def subscription(self) -> pb.SubscribeRequest:
        self._subscribed, self._opening = self._wanted, True
        signals: set[str] = set()
        for monitor in self._subscribed.settings.monitors.values():
            signals.update(monitor.signals, filter(None, (stop.signal for stop in monitor.stop)))
        return pb.SubscribeRequest(
            signals=_paths.covering(signals, "#"),
            events=pb.EventFilter() if signals else None,
            after=self._seen,
            linger=_LINGER,
        )

    async def take(self, answer: pb.SubscribeResponse) -> None:
        if self._storing:
            await self._store()
        if self._opening:
            # It is empty, and start-up waits for nothing more than that it has come.
            self._opening = False
            if answer.gap:
                self._start_over()
            return
        if self._plant is not self._subscribed:
            await self._adopt(self._subscribed)
        if self._wanted is not self._subscribed:
            raise OutdatedError
        if answer.gap and self._watches:
            data = {"reason": "the log was full while the monitor was behind"}
            event = new_event("samples.dropped", DERIVED, data)
            self._jobs.append(lambda tx: self._announcer.add(tx, event))
        await self._prime(answer.entries)
        for entries in _between_moves(answer.entries):
            await self._take_entries(entries)
        self._seen = answer.position
        reviewing = answer.caught_up and time.monotonic() >= self._review_at
        if reviewing and self._watches:
            self._review_at = time.monotonic() + _REVIEW_SECONDS
            await worker.run(self._review, answer.caught_up)
        urgent = self._jobs or self._output.reports or len(self._output.samples) > _STORE_MESSAGES
        if urgent or time.monotonic() >= self._store_at:
            await self._store()
        if reviewing:
            await self._book.caught_up(Origin.MONITOR)

    def _start_over(self) -> None:
        self.kept = self._seen = self._told = 0
        self._rotation = Rotation(0)
        for watch in self._watches.values():
            watch.start_over()

    async def _adopt(self, plant: Plant) -> None:
        """What was learnt holds for as long as the monitor has that signal and that period."""
        settings, before, now = plant.settings, self._described, _described(plant)
        zone, old = _times.zone(settings.timezone or self._link.timezone), self._watches
        watches = {
            name: old[name]
            if before.get(name) == text
            else Watch(name, settings.monitors[name], settings.shifts, zone, plant.models[name])
            for name, text in now.items()
        }
        if old:
            await worker.run(_carry_over, old, watches, self._seen)
        elif watches:
            await self._database.read(partial(self._restore, watches))
        self._watches, self._described = watches, now
        self._jobs.append(self._revise)
        self._listeners = lru_cache(10_000)(
            lambda source, type_: [w for w in watches.values() if w.wants(source, type_)]
        )
        self._renew_roster()
        self._on_change = await worker.run(devices.sending_changes, plant)
        for watch in watches.values():
            await worker.run(self._mark, watch, list(watch.members.devices))
        await self._store()
        own = alarms.c.origin == Origin.MONITOR
        for watch in watches.values():
            watch.standing = {}
        for alarm in await self._database.read(lambda c: records.where(c, own)):
            if alarm.reported:
                found = alarm.pending.condition if alarm.pending else alarm.condition
                watches[found.monitor].standing[found.path, found.kind] = found.time
        self._plant = plant

    def _restore(self, watches: dict[str, Watch], connection: sa.Connection) -> None:
        for name, group, state in connection.execute(groups.select()):
            if name in watches:
                watches[name].restore(group, state)
        for watch in () if self.kept or self._told else watches.values():
            watch.start_over()

    def _revise(self, tx: Transaction) -> None:
        def revised(condition: Condition) -> Condition | None:
            if not self._keeps(condition):
                return None
            return wording.ranked(condition, self._watches[condition.monitor].settings)

        self._book.revise(tx, Origin.MONITOR, "the monitor was changed or removed", revised)
        tx.execute(groups.delete().where(groups.c.monitor.not_in(self._watches)))

    def _keeps(self, condition: Condition) -> bool:
        return bool((watch := self._watches.get(condition.monitor)) and watch.keeps(condition))

    def _renew_roster(self) -> None:
        self._roster = Roster({path for w in self._watches.values() for path in w.stops.signals})
        for watch in self._watches.values():
            watch.forget_roster()

    def _mark(self, watch: Watch, numbers: Sequence[int]) -> None:
        members = watch.members
        members.records["on_change"][numbers] = [
            not self._on_change.isdisjoint((members.paths[n], members.devices[n])) for n in numbers
        ]

    async def _prime(self, entries: Sequence[pb.Entry]) -> None:
        """Entries wait in the log meanwhile, and start-up goes first."""
        now = time.time_ns()
        while self._watches and not self._node.ready and not self._compiled:
            await asyncio.sleep(0.05)
        for watch in (each for each in self._watches.values() if not each.primed):
            times = (e.received if e.samples else min(e.event.time, e.received) for e in entries)
            await self._warming.prime(watch, min(times, default=now))
        if self._watches and not self._compiled:
            await compiling.load()
            await worker.give_back_memory()
            self._compiled = True

    async def _take_entries(self, entries: list[pb.Entry]) -> None:
        """Only the last of them may be a rename or a retirement."""
        batch, newcomers = await worker.run(self._gather, entries)
        for watch, rows in newcomers:
            own = await self._devices.of(rows)
            firsts = await worker.run(self._admit, watch, batch, rows, own)
            await self._warming.warm(watch, firsts)
        await worker.run(self._feed, batch, entries)
        self._seen, event = entries[-1].position, entries[-1].event
        if event.type in _MOVES:
            await worker.run(self._follow, event)
            await self._store()

    def _gather(self, entries: list[pb.Entry]) -> tuple[Batch, list[tuple[Watch, dict[str, int]]]]:
        """Stops and known events come first, since they may follow the samples they explain."""
        if self._roster.full:
            self._renew_roster()
        batch, switches = self._roster.gather(entries)
        for watch in self._watches.values():
            for switch in (each for each in switches if each[0] in watch.stops.signals):
                watch.stops.read(*switch)
        for entry in entries:
            self._hearing.note(entry)
            if (event := entry.event).type in (ONLINE, moves.RENAMED):
                self._devices.known.add(event.source)
                self._units.clear()
            if event.type and not entry.backfill:
                for watch in self._listeners(event.source, event.type):
                    watch.hear(event, max(entry.received - entry.held, 1), entry.position)
        found = [(w, w.newcomers(batch, self._roster)) for w in self._watches.values() if batch]
        return batch, [each for each in found if each[1]]

    def _admit(
        self, watch: Watch, batch: Batch, rows: dict[str, int], own: dict[str, str]
    ) -> dict[int, int]:
        room = MAX_SIGNALS - sum(len(each.members.numbers) for each in self._watches.values())
        if len(rows) > room:
            self._full.note(OverflowError(f"it watches at most {MAX_SIGNALS:,} signals"))
        firsts = {
            watch.admit(path, own[path], batch, row): int(batch.times[row])
            for path, row in islice(rows.items(), max(room, 0))
        }
        self._mark(watch, list(firsts))
        return firsts

    def _feed(self, batch: Batch, entries: list[pb.Entry]) -> None:
        presences = [entry for entry in entries if entry.event.type in (ONLINE, OFFLINE)]
        for watch in self._watches.values():
            if batch:
                watch.feed(batch, self._told, self._output)
            for entry in presences:
                watch.presence(entry, entry.event.type == ONLINE)

    def _follow(self, event: pb.Event) -> None:
        """What was learnt goes with a renamed signal where its monitor does, and otherwise ends."""
        move = moves.Move.of(event)

        def renamed(path: str) -> str | None:
            new = move.apply(path)
            return (new if event.type == moves.RENAMED else None) if new else path

        for watch in self._watches.values():
            watch.follow(renamed, self._seen, self._told)
        if self._seen > self._told:
            self._jobs.append(lambda tx: self._book.follow(tx, Origin.MONITOR, event, self._keeps))

    def _review(self, now: int) -> None:
        least = 2 * self._subscribed.settings.limits.lease
        deaf, since = self._hearing.caught_up(now, least)
        for watch in self._watches.values():
            watch.members.records["excused"] += deaf
            watch.review(now, since, least, self._output)

    async def _store(self) -> None:
        """If it fails, nothing more is taken from the log until it has worked."""
        if not self._storing:
            due = partial(self._rotation.next, self._watches, self._seen, time.monotonic())
            self._states = await worker.run(due) if self._watches else due()
        output, position = self._output, self._rotation.position
        self._store_at = time.monotonic() + _STORE_SECONDS
        if self._jobs or self._states or output.reports or output.samples or position != self.kept:
            self._storing, told = True, max(self._told, self._seen)
            paths = {s.path for condition, _ in output.reports for s in condition.signals}
            await self._units.learn(self._link, paths)
            reports = [(wording.with_units(c, self._units), holds) for c, holds in output.reports]
            await self._database.write(partial(self._write, reports, position, told))
            self._output, self._states, self._jobs = Output(), {}, []
            self.kept, self._told, self._storing = position, told, False

    def _write(
        self, reports: list[tuple[Condition, bool]], position: int, told: int, tx: Transaction
    ) -> None:
        self._book.report_all(tx, reports)
        for job in self._jobs:
            job(tx)
        self._announcer.add(tx, samples=self._output.samples)
        if rows := [{"monitor": m, "name": g, "state": s} for (m, g), s in self._states.items()]:
            tx.execute(_DELETE, rows)
        if rows := [row for row in rows if row["state"]]:
            tx.execute(groups.insert(), rows)
        facts.set(tx, "position", position)
        facts.set(tx, "told", told)


def _described(plant: Plant) -> dict[str, str]:
    settings = plant.settings
    calendar = repr((settings.timezone, settings.shifts))
    return {
        name: each.key
        + repr([*map(hash, plant.models[name].values())])
        + calendar * any(stop.outside for stop in each.stop)
        for name, each in settings.monitors.items()
    }


def _carry_over(old: dict[str, Watch], new: dict[str, Watch], position: int) -> None:
    for name in (name for name in old.keys() & new.keys() if old[name] is not new[name]):
        new[name].restore(COMMON, old[name].dump(COMMON, position))
        for group in old[name].members.groups:
            new[name].restore(group, old[name].members.dump(group, position))


def _between_moves(entries: Sequence[pb.Entry]) -> Iterator[list[pb.Entry]]:
    part = []
    for entry in entries:
        part.append(entry)
        if entry.event.type in _MOVES:
            yield part
            part = []
    if part:
        yield part
