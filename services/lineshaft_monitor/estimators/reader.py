"""Feeding the log to the estimators. One transaction stores their state, results and place."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import NoReturn

import numpy as np

from lineshaft import _paths, _retry, _samples, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._samples import Block
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions.estimators import Estimator
from lineshaft_monitor import compiling
from lineshaft_monitor.estimators import kernels
from lineshaft_monitor.estimators.sensor import Sensor, ended
from lineshaft_monitor.schema import estimators, facts

_CONSUMER, _POSITION = "estimators", "estimators_position"
#: Without results, the place in the log is stored this often.
_SAVE_SECONDS = 2.0
_LINGER = _times.SECOND // 10


class _OutdatedError(Exception):
    """The estimators have changed, so the log is read on with another subscription."""


class Estimators:
    def __init__(
        self,
        database: Database,
        announcer: Announcer,
        link: AsyncLink,
        settings: Mapping[str, Estimator],
    ) -> None:
        self._database, self._announcer, self._link = database, announcer, link
        self._settings = self._wanted = settings
        self._sensors: dict[str, Sensor] = {}
        #: For each path, who takes it, and as which of its inputs.
        self._takers: dict[str, list[tuple[Sensor, int]]] = {}
        #: When each new one must have heard from all its inputs, by `time.monotonic_ns`.
        self._expected: dict[str, int] = {}
        #: What has come of the log up to `_seen`, and is not stored yet.
        self._unsaved: set[str] = set()
        self._results: list[Block] = []
        self.kept = self._seen = 0
        self._save_at = 0.0
        self._changes = Changes()
        self.following = asyncio.Event()

    def change(self, settings: Mapping[str, Estimator]) -> list[str]:
        """Gives the paths of those that are added, changed or removed."""
        old = self._wanted
        if paths := [path for path in {**old, **settings} if old.get(path) != settings.get(path)]:
            self._wanted = settings
            self._changes.notify()
        return paths

    async def run(self) -> NoReturn:
        position = await self._database.read(lambda c: facts.get(c, _POSITION))
        self.kept = self._seen = position or 0
        # A site that has never had an estimator spends nothing on them.
        if position is None and not self._wanted:
            self.following.set()
            await self._changes.until(lambda: bool(self._wanted), None)
        if position is None:
            await _retry.persist("estimators, joining the log", self._join)
        self.following.set()
        while True:
            await _retry.persist("estimators, starting", self._adopt)
            with suppress(_OutdatedError):
                await consume(self._link, _CONSUMER, self)

    def subscription(self) -> pb.SubscribeRequest:
        signals = _paths.covering(self._takers, "#")
        return pb.SubscribeRequest(signals=signals, after=self._seen, linger=_LINGER)

    async def take(self, answer: pb.SubscribeResponse) -> None:
        if self._results:
            await self._save()
        if self._wanted is not self._settings:
            raise _OutdatedError
        if answer.gap and self._seen:
            _retry.log.warning("the log was full, and the estimators have missed samples.")
        if self._sensors:
            await asyncio.to_thread(self._feed, answer)
        if answer.caught_up:
            self._warn_of_unheard(time.monotonic_ns())
        self._seen = answer.position
        if self._results or (self._seen != self.kept and time.monotonic() >= self._save_at):
            await self._save()

    async def _join(self) -> None:
        """From now on the log keeps what comes, however long compiling takes."""
        await self._save()
        await self._link.ask(pb.CommitRequest(consumer=_CONSUMER), pb.CommitResponse)

    async def _adopt(self) -> None:
        if self._unsaved:
            await self._save()
        wanted = self._wanted
        if wanted:
            await compiling.load(kernels.prepare)
        rows = await self._database.read(lambda c: c.execute(estimators.select()).all())
        await asyncio.to_thread(self._rebuild, wanted, {row.path: row.state for row in rows})
        await self._save()

    def _rebuild(self, wanted: Mapping[str, Estimator], saved: Mapping[str, str]) -> None:
        before, self._sensors, self._takers, self._settings = self._sensors, {}, {}, wanted
        for path in saved.keys() - wanted.keys():
            self._results += ended(path, saved[path])
            self._unsaved.add(path)
        for path, settings in wanted.items():
            if not (sensor := before.get(path)) or sensor.settings != settings:
                sensor = Sensor(path, settings)
                self._results += sensor.load(saved[path]) if path in saved else ()
                self._unsaved.add(path)
                self._expected[path] = time.monotonic_ns() + settings.silence
            self._sensors[path] = sensor
            for index, signal in enumerate(settings.inputs):
                self._takers.setdefault(signal, []).append((sensor, index))

    def _warn_of_unheard(self, now: int) -> None:
        """Only now does a slip in a path show, since any program may publish to any path."""
        for path in [path for path, due in self._expected.items() if due <= now]:
            del self._expected[path]
            if path in self._sensors and (inputs := self._sensors[path].unheard):
                message = "estimator %s has had no live sample of %s. Check the path."
                _retry.log.warning(message, path, " or ".join(inputs))

    def _feed(self, answer: pb.SubscribeResponse) -> None:
        for entry in (entry for entry in answer.entries if not entry.backfill):
            for samples in entry.samples:
                if samples.type != _samples.ERASED:
                    self._share(Block.unpack(samples), entry.received)
        # While it is behind, the time is that of the log, in which nothing has timed out yet.
        now = answer.caught_up or (answer.entries[-1].received if answer.entries else 0)
        for path, sensor in self._sensors.items():
            if sensor.is_due(now):
                self._results += sensor.advance(now)
                self._unsaved.add(path)

    def _share(self, block: Block, received: int) -> None:
        order, paths = np.argsort(block.series, kind="stable"), list(block.paths)
        for rows in (order[run] for run in _samples.runs(block.series[order])):
            for sensor, index in self._takers.get(paths[block.series[rows[0]]], ()):
                sensor.add(index, block, rows, received)

    async def _save(self) -> None:
        states, samples = await asyncio.to_thread(self._pack)
        await self._database.write(partial(self._store, states, samples))
        self._unsaved, self._results = set(), []
        self.kept, self._save_at = self._seen, time.monotonic() + _SAVE_SECONDS

    def _pack(self) -> tuple[list[dict[str, str]], list[pb.Samples]]:
        alive = self._unsaved & self._sensors.keys()
        blocks = _samples.join(block for block in self._results if len(block))
        return (
            [{"path": path, "state": self._sensors[path].save()} for path in alive],
            [piece.pack() for block in blocks for piece in block.split()],
        )

    def _store(
        self, states: list[dict[str, str]], samples: list[pb.Samples], tx: Transaction
    ) -> None:
        tx.execute(estimators.delete().where(estimators.c.path.in_(self._unsaved)))
        if states:
            tx.execute(estimators.insert(), states)
        self._announcer.add(tx, samples=samples)
        facts.set(tx, _POSITION, self._seen)
