"""Feeding the log to limit and offline alarms, whose place in it is stored with their reports."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import NoReturn

from lineshaft import _paths, _retry, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft_chassis import moves
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Transaction
from lineshaft_definitions.alarms import Rule
from lineshaft_monitor.alarms import records
from lineshaft_monitor.alarms.book import SOURCE, Book
from lineshaft_monitor.alarms.conditions import Origin
from lineshaft_monitor.alarms.limits import Limits, Report, Suppress
from lineshaft_monitor.alarms.offline import OFFLINE, ONLINE, Offline
from lineshaft_monitor.alarms.signals import Units, present_values
from lineshaft_monitor.schema import alarms, facts

#: Without reports, the place in the log is stored this often.
_SAVE_SECONDS = 2.0
_LINGER = _times.SECOND // 20
_MOVES = (moves.RENAMED, moves.RETIRED)


class _OutdatedError(Exception):
    """The rules or the paths have changed, so the log is read on with a new `Limits`."""


class Reader:
    def __init__(self, book: Book, link: AsyncLink, rules: Mapping[str, Rule]) -> None:
        self._book, self._database, self._link = book, book.database, link
        self._rules = self._wanted = rules
        self._limits, self._offline, self._units = Limits({}), Offline(book, link), Units()
        #: What has come of the log up to `_seen`, and is not stored yet.
        self._unsaved: list[Callable[[Transaction], object]] = []
        self.kept = self._seen = 0
        self._save_at = 0.0
        #: The rules that have yet to see the present values, and those once they are here.
        self._fresh: list[str] = []
        self._present: list[Block] | None = None
        self._adoptions = Changes()
        self.following = asyncio.Event()
        self.tasks = [self._read_log, self._fetch_present, self._offline.run]

    def change(self, rules: Mapping[str, Rule]) -> list[str]:
        """Gives the names of those that are added, changed or removed."""
        old, new = _described(self._wanted), _described(rules)
        if list(old.items()) != list(new.items()):
            self._wanted = rules
        return [name for name in {**old, **new} if old.get(name) != new.get(name)]

    def subscription(self) -> pb.SubscribeRequest:
        signals = _paths.covering(self._limits.patterns(self._limits.rules), "#")
        events = pb.EventFilter(types=[ONLINE, OFFLINE, *_MOVES])
        self._offline.behind()
        return pb.SubscribeRequest(signals=signals, events=events, after=self._seen, linger=_LINGER)

    async def take(self, answer: pb.SubscribeResponse) -> None:
        if self._unsaved:
            await self._save()
        if self._wanted is not self._rules:
            raise _OutdatedError
        if answer.gap and self._limits.rules:
            data = {"reason": "the log was full while the limit alarms were behind"}
            self._unsaved.append(
                partial(self._book.tell, new_event("samples.dropped", SOURCE, data))
            )
            self._want_present(list(self._limits.rules))
        for of_samples, entries in groupby(answer.entries, lambda entry: bool(entry.samples)):
            if not of_samples:
                for entry in entries:
                    self._take_event(entry)
            elif live := [entry for entry in entries if not entry.backfill]:
                blocks = [Block.unpack(samples) for entry in live for samples in entry.samples]
                await self._feed(blocks, live[-1].received)
        self._seen = answer.position
        if answer.caught_up and self._present is not None:
            await self._take_present(self._present, answer.caught_up)
        if self._unsaved or (self._seen != self.kept and time.monotonic() >= self._save_at):
            await self._save()
        if answer.caught_up:
            self._offline.caught_up()
            await self._book.caught_up(Origin.LIMIT)
            await self._book.caught_up(Origin.OFFLINE)

    async def _read_log(self) -> NoReturn:
        self.kept = self._seen = await self._database.read(
            lambda connection: facts.get(connection, "alarms_position", 0)
        )
        self._unsaved.append(self._offline.forget_delays)
        while True:
            await _retry.persist("monitor, taking up the alarms", self._adopt)
            with suppress(_OutdatedError):
                await consume(self._link, "alarms", self, self.following.set)

    async def _adopt(self) -> None:
        if self._unsaved:
            await self._save()
        self._rules = self._wanted
        self._offline.adopt(self._rules)
        self._limits = Limits(self._rules)
        self._unsaved += [self._revise, self._offline.revise]
        await self._save()
        own = alarms.c.origin == Origin.LIMIT
        self._limits = Limits(
            self._rules, await self._database.read(lambda c: records.where(c, own))
        )
        known = await self._database.read(lambda c: facts.get(c, "alarm_rules", {}))
        fresh = [n for n, text in _described(self._limits.rules).items() if known.get(n) != text]
        self._want_present(fresh)

    def _revise(self, tx: Transaction) -> None:
        rules, now = self._limits.rules, self._book.clock()
        self._book.revise(tx, Origin.LIMIT, "its rule was changed or removed", self._limits.revised)
        for name in self._book.suppressed(tx, Origin.LIMIT):
            if name not in rules or not rules[name].suppress:
                self._book.suppress(tx, Origin.LIMIT, name, False, now)
        # A new database has the whole log before it, which tells more than the present values.
        present = _described(rules)
        known = facts.get(tx.connection, "alarm_rules", present)
        facts.set(
            tx, "alarm_rules", {n: text for n, text in present.items() if known.get(n) == text}
        )

    def _take_event(self, entry: pb.Entry) -> None:
        event = entry.event
        self._offline.note(event)
        if event.type not in _MOVES:
            self._unsaved.append(partial(self._offline.take, event))
            if event.type == ONLINE:
                self._units.clear()
            return
        self._unsaved.append(partial(self._follow, event))
        self._seen = entry.position
        raise _OutdatedError

    def _follow(self, event: pb.Event, tx: Transaction) -> None:
        self._book.follow(tx, Origin.LIMIT, event, lambda each: bool(self._limits.revised(each)))
        self._offline.follow(event, tx)

    async def _feed(self, blocks: list[Block], received: int) -> None:
        if found := await asyncio.to_thread(self._limits.feed, blocks, received):
            paths = {each.condition.path for each in found if isinstance(each, Report)}
            await self._units.learn(self._link, paths)
            units = {path: self._units.get(path, "") for path in paths}
            self._unsaved.append(partial(self._report, found, units))

    def _report(
        self, found: list[Report | Suppress], units: Mapping[str, str], tx: Transaction
    ) -> None:
        reports = []
        for each in found:
            if isinstance(each, Report):
                condition = self._limits.with_unit(each.condition, units[each.condition.path])
                reports.append((condition, each.active))
            else:
                self._book.report_all(tx, reports)
                self._book.suppress(tx, Origin.LIMIT, *each)
                reports = []
        self._book.report_all(tx, reports)

    def _want_present(self, names: list[str]) -> None:
        self._fresh, self._present = names, None
        self._adoptions.notify()

    async def _fetch_present(self) -> NoReturn:
        """Beside the log, so that a historian that is away holds up no alarm."""

        async def fetch() -> None:
            seen, limits = self._adoptions.count, self._limits
            if patterns := limits.patterns(name for name in self._fresh if name in limits.rules):
                found = await present_values(
                    self._link, patterns, limits.alarmed, self._book.clock()
                )
                self._present = found if seen == self._adoptions.count else None
            await self._adoptions.after(seen)

        await _retry.repeat("monitor, reading the present values", fetch, 0)

    async def _take_present(self, blocks: list[Block], now: int) -> None:
        self._fresh, self._present, described = [], None, _described(self._limits.rules)
        unseen = [b.where([not self._limits.has_seen(path) for path in b.paths]) for b in blocks]
        await self._feed(unseen, now)
        self._unsaved.append(lambda tx: facts.set(tx, "alarm_rules", described))

    async def _save(self) -> None:
        jobs, position = self._unsaved[:], self._seen

        def save(tx: Transaction) -> None:
            for job in jobs:
                job(tx)
            facts.set(tx, "alarms_position", position)

        await self._database.write(save)
        self._unsaved, self.kept, self._save_at = [], position, time.monotonic() + _SAVE_SECONDS


def _described(rules: Mapping[str, Rule]) -> dict[str, str]:
    return {name: rule.model_dump_json(exclude_unset=True) for name, rule in rules.items()}
