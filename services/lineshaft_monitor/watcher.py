"""Feeding the log to the detectors, and keeping their state with the place in the log."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import groupby
from typing import Self

import numpy as np
import sqlalchemy as sa

from lineshaft import _paths, _retry, _samples, _status, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft_chassis import moves
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions.plant import Monitor
from lineshaft_monitor.detector import Change, Detector
from lineshaft_monitor.schema import detectors, facts

MAX_DETECTORS = 100_000
#: After a crash the log is read again from the last save, with the same result.
_SAVE_SECONDS = 2.0
_DELETE = detectors.delete().where(
    detectors.c.monitor == sa.bindparam("monitor"), detectors.c.path == sa.bindparam("path")
)

Key = tuple[str, str]


class OutdatedError(Exception):
    """The monitors have changed, so the log has to be read on with another subscription."""


class Watcher:
    def __init__(
        self, database: Database, announcer: Announcer, monitors: Mapping[str, Monitor]
    ) -> None:
        self._database, self._announcer, self._monitors = database, announcer, monitors
        self._matchers = _matchers(monitors)
        #: They take effect between two subscriptions, while no thread feeds the detectors.
        self._wanted = monitors
        self._detectors: dict[Key, Detector] = {}
        self._unsaved: set[Key] = set()
        self._events: list[pb.Event] = []
        self._full = _retry.Trouble("monitor", quiet=0)
        self.kept = self._seen = 0
        self._save_at = 0.0

    async def load(self) -> Self:
        self.kept = self._seen = await self._database.read(lambda c: facts.get(c, "position", 0))
        for row in await self._database.read(lambda c: c.execute(detectors.select()).all()):
            settings = Monitor.model_validate_json(row.settings)
            self._carry_over((row.monitor, row.path), settings, row.facts, row.state)
        return self

    def change(self, monitors: Mapping[str, Monitor]) -> list[str]:
        """Gives the names of those that are added, changed or removed."""
        if names := _differing(self._wanted, monitors):
            self._wanted = monitors
        return names

    def alarms(self) -> list[pb.Alarm]:
        standing = [
            pb.Alarm(
                path=path,
                monitor=name,
                raised=a.time,
                expected=a.expected,
                seen=a.seen,
                score=a.score,
            )
            for (name, path), detector in list(self._detectors.items())
            if (a := detector.alarm)
        ]
        return sorted(standing, key=lambda alarm: alarm.raised)

    def subscription(self) -> pb.SubscribeRequest:
        self._adopt_wanted()
        signals = {pattern for each in self._monitors.values() for pattern in each.signals}
        events = pb.EventFilter(types=[moves.RENAMED, moves.RETIRED]) if signals else None
        return pb.SubscribeRequest(
            signals=_paths.covering(signals, "#"), events=events, after=self._seen
        )

    async def take(self, answer: pb.SubscribeResponse) -> None:
        if self._wanted is not self._monitors:
            raise OutdatedError
        if answer.gap:
            data = {"reason": "the log was full while the monitor was behind"}
            self._events.append(new_event("samples.dropped", "lineshaft/monitor", data))
        for of_samples, entries in groupby(answer.entries, lambda entry: bool(entry.samples)):
            await asyncio.to_thread(self._feed if of_samples else self._follow, list(entries))
        self._seen = answer.position
        if self._events or (self._seen != self.kept and time.monotonic() >= self._save_at):
            await self._database.write(partial(self._save, self._seen))
            self._unsaved, self._events = set(), []
            self.kept, self._save_at = self._seen, time.monotonic() + _SAVE_SECONDS

    def _adopt_wanted(self) -> None:
        before, self._monitors = self._monitors, self._wanted
        self._matchers, changed = _matchers(self._monitors), set(_differing(before, self._monitors))
        for key in [key for key in self._detectors if key[0] in changed]:
            self._carry_over(key, before[key[0]], *self._detectors.pop(key).dump())

    def _carry_over(self, key: Key, before: Monitor, text: str, state: bytes) -> None:
        """What was learnt holds for as long as the monitor has that signal and that period."""
        (name, path), now = key, self._monitors.get(key[0])
        if now and now.period == before.period and self._matchers[name](path):
            self._detectors[key] = Detector.load(now, text, state)
            return
        self._unsaved.add(key)
        if Detector.load(before, text, state).alarm:
            data = {"monitor": name, "reason": "the monitor was changed or removed"}
            self._events.append(new_event("alarm.cleared", path, data))

    def _follow(self, entries: list[pb.Entry]) -> None:
        """A detector goes with a renamed signal where its monitor does, and otherwise ends."""
        for event in (entry.event for entry in entries):
            move = moves.Move.of(event)
            for name, path in list(self._detectors):
                if not (new := move.apply(path)):
                    continue
                detector = self._detectors.pop((name, path))
                self._unsaved |= {(name, path), (name, new)}
                renamed = event.type == moves.RENAMED
                if renamed and self._matchers[name](new) and (name, new) not in self._detectors:
                    self._detectors[name, new] = detector
                elif detector.alarm:
                    reason = f"its device was {'renamed' if renamed else 'retired'}"
                    data = {"monitor": name, "reason": reason}
                    self._events.append(new_event("alarm.cleared", new, data))

    def _feed(self, entries: list[pb.Entry]) -> None:
        live = (samples for entry in entries if not entry.backfill for samples in entry.samples)
        numeric = (Block.unpack(s) for s in live if s.type in (_samples.FLOAT, _samples.INTEGER))
        floats = (
            Block(_samples.FLOAT, b.paths, b.series, b.times, b.values.astype(float), b.status)
            for b in numeric
        )
        now = entries[-1].received + _times.MINUTE
        for block in _samples.join(floats):
            order = np.argsort(block.series, kind="stable")
            values = np.where(block.status < _status.BAD, block.values, np.nan)[order]
            series, times = block.series[order], block.times[order]
            for rows in _samples.runs(series):
                for key, detector in self._watching(block.paths[series[rows.start]]):
                    self._unsaved.add(key)
                    changes = detector.update(times[rows], values[rows], now)
                    self._events += (_event(*key, change) for change in changes)

    def _watching(self, path: str) -> Iterator[tuple[Key, Detector]]:
        for name, matches in self._matchers.items():
            if (key := (name, path)) not in self._detectors and matches(path):
                if len(self._detectors) >= MAX_DETECTORS:
                    self._full.note(OverflowError(f"it watches at most {MAX_DETECTORS:,} signals"))
                    continue
                self._detectors[key] = Detector(self._monitors[name])
            if key in self._detectors:
                yield key, self._detectors[key]

    def _save(self, position: int, tx: Transaction) -> None:
        rows = []
        for name, path in self._unsaved & self._detectors.keys():
            text, state = self._detectors[name, path].dump()
            settings = self._monitors[name].model_dump_json()
            rows.append(
                {"monitor": name, "path": path, "settings": settings, "facts": text, "state": state}
            )
        if self._unsaved:
            tx.execute(_DELETE, [{"monitor": name, "path": path} for name, path in self._unsaved])
        if rows:
            tx.execute(detectors.insert(), rows)
        self._announcer.add(tx, *self._events)
        facts.set(tx, "position", position)


def _matchers(monitors: Mapping[str, Monitor]) -> dict[str, Callable[[str], bool]]:
    return {name: _paths.matcher(each.signals) for name, each in monitors.items()}


def _differing(old: Mapping[str, Monitor], new: Mapping[str, Monitor]) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]


def _event(monitor: str, path: str, change: Change) -> pb.Event:
    data = {"monitor": monitor, "expected": float(f"{change.expected:.6g}"), "seen": change.seen}
    data["score"] = round(change.score, 2)
    # With the sample's own time, an alarm about a backlog is as old as the backlog.
    return new_event(
        "alarm.raised" if change.raised else "alarm.cleared", path, data, at=change.time
    )
