"""Alarms about devices that are offline."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NoReturn

from lineshaft import _paths, _retry
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis import moves
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.devices import list_devices
from lineshaft_definitions.alarms import Rule
from lineshaft_monitor.alarms import records
from lineshaft_monitor.alarms.book import Book
from lineshaft_monitor.alarms.conditions import Condition, Origin, Reading
from lineshaft_monitor.schema import alarms

ONLINE, OFFLINE = "device.online", "device.offline"
#: For the devices that no rule names.
_DEFAULT = ("offline", Rule(device=["#"]))
#: The registry's reason for a device that was taken out of its plant file or program.
_REMOVED = "its host no longer has it"
#: No event tells of a device that never comes online, so it asks the registry this often,
_LOOK_SECONDS = 2.0
#: or less often, so that asking takes no more than this share of the time.
_SHARE = 0.02
_OWN = alarms.c.origin == Origin.OFFLINE


class Offline:
    def __init__(self, book: Book, link: AsyncLink) -> None:
        self._book, self._link = book, link
        self._rules: list[tuple[str, Rule, _paths.Matcher]] = []
        #: The devices with an event since it asked the registry, whose answer may be older.
        self._touched: set[str] = set()
        #: Those with an alarm that the last answer lacked. An event should soon say why.
        self._missed: set[str] = set()
        self._current, self._wanted = False, Changes()

    def adopt(self, rules: Mapping[str, Rule]) -> None:
        named = [*((name, rule) for name, rule in rules.items() if rule.device), _DEFAULT]
        self._rules = [(name, rule, _paths.matcher(rule.device)) for name, rule in named]
        self._current = False

    def revise(self, tx: Transaction) -> None:
        self._book.revise(tx, Origin.OFFLINE, "its rule was changed", self._revised)

    def forget_delays(self, tx: Transaction) -> None:
        """After a time without the log, devices get their whole delay to come back."""
        for alarm in records.where(tx.connection, _OWN, alarms.c.wake.is_not(None)):
            self._book.report(tx, replace(alarm.condition, time=0), None)

    def note(self, event: pb.Event) -> None:
        old = moves.Move.of(event).old if event.type == moves.RENAMED else event.source
        self._touched |= {old, event.source}

    def behind(self) -> None:
        self._current = False

    def caught_up(self) -> None:
        if not self._current:
            self._current = True
            self._wanted.notify()

    def take(self, event: pb.Event, tx: Transaction) -> None:
        """For `device.online` and `device.offline`."""
        data = json.loads(event.data_json or "{}")
        data = data if isinstance(data, dict) else {}
        host, reason = str(data.get("host", "")), str(data.get("reason", ""))
        if reason == _REMOVED or not (condition := self._condition(event.source, host, reason)):
            return
        if event.type == ONLINE:
            self._report_online(tx, condition, event.time)
        else:
            # A delay counts from now, so that a backlog of short outages raises nothing.
            at = condition.time if condition.delay else event.time
            self._book.report(tx, replace(condition, time=at), True)

    def follow(self, event: pb.Event, tx: Transaction) -> None:
        self._book.follow(tx, Origin.OFFLINE, event, lambda _: True)
        self.revise(tx)

    async def run(self) -> NoReturn:
        await _retry.repeat("monitor, looking for offline devices", self._look_and_rest, 0)

    async def _look_and_rest(self) -> None:
        await self._wanted.until(lambda: self._current)
        seen, began, self._touched = self._wanted.count, time.monotonic(), set()
        request = pb.ListDevicesRequest(state=pb.DEVICE_STATE_OFFLINE)
        offline = {d.path: (d.host, d.reason) async for d in list_devices(self._link, request)}
        spent = time.monotonic() - began
        standing = await self._book.database.read(lambda c: records.where(c, _OWN))
        known = {alarm.condition.path: alarm.condition for alarm in standing if alarm.reported}
        removed = {path for path, (_, reason) in offline.items() if reason == _REMOVED}
        unheard = offline.keys() - known.keys() - removed - self._touched
        new = [each for path in sorted(unheard) if (each := self._condition(path, *offline[path]))]
        missed = known.keys() - offline.keys() - self._touched
        back, self._missed = [known[path] for path in missed & self._missed], missed
        removed = (removed & known.keys()) - self._touched
        if self._current and (new or back or removed):
            await self._book.database.write(partial(self._correct, new, back, removed))
        await self._wanted.after(seen, min(max(_LOOK_SECONDS, spent / _SHARE), 60))

    def _correct(
        self, new: list[Condition], back: list[Condition], removed: set[str], tx: Transaction
    ) -> None:
        self._book.report_all(tx, ((condition, True) for condition in new))
        for condition in back:
            self._report_online(tx, condition, self._book.clock())
        if removed:
            self._book.withdraw(tx, Origin.OFFLINE, _REMOVED, lambda each: each.path in removed)

    def _report_online(self, tx: Transaction, condition: Condition, at: int) -> None:
        reading = Reading(condition.path, "online", "online")
        online = replace(condition, time=at, signals=(reading,), message="It is online again.")
        alarm = records.find(tx, condition)
        if alarm and not alarm.active:
            # A device that is back raises nothing, however long this news was on its way.
            self._book.report(tx, replace(online, time=0), None)
        elif alarm:
            self._book.report(tx, online, False)

    def _revised(self, old: Condition) -> Condition | None:
        if not (new := self._condition(old.path, old.cause, "")):
            return None
        rule = next(rule for _, rule, matches in self._rules if matches(old.path))
        return replace(new, time=old.time, message=rule.message or old.message)

    def _condition(self, path: str, host: str, reason: str) -> Condition | None:
        name, rule = next((name, rule) for name, rule, matches in self._rules if matches(path))
        if not rule.enabled:
            return None
        why = reason[:500].rstrip(".")
        return Condition(
            origin=Origin.OFFLINE,
            monitor=name,
            kind="offline",
            path=path,
            time=self._book.clock(),
            signals=(Reading(path, "online", "offline"),),
            message=rule.message or (f"It is offline: {why}." if why else "It is offline."),
            priority=rule.priority,
            delay=rule.on_delay,
            off_delay=rule.off_delay,
            cause=host[:200],
        )
