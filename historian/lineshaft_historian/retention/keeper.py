"""The task that finds what has grown too old, and has it dropped or rolled up."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import tzinfo
from functools import partial
from itertools import groupby
from typing import NamedTuple, NoReturn

import numpy as np

from lineshaft import _retry, _times
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft._times import DAY, HOUR, MINUTE, SECOND
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Transaction
from lineshaft_chassis.service import Apply
from lineshaft_definitions.history import Rollup, policy_for
from lineshaft_definitions.plant import Plant, Settings
from lineshaft_historian import schema
from lineshaft_historian.chunks import GROUP
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.retention import audit, blocks, steps
from lineshaft_historian.retention.clock import PROBATION, Belief
from lineshaft_historian.retention.steps import Order
from lineshaft_historian.retention.thinning import Steps
from lineshaft_historian.rows import Rows
from lineshaft_historian.store import HEAD_SECONDS, SOURCE, Store

#: Rounds are this many seconds apart, and longer for each series, since a round looks at all.
_PAUSE, _PAUSE_A_SERIES = 2.0, 0.003
#: A series is left alone until it is overdue by this much, so that each step is worth its cost.
_SLACK, _SLACK_A_SERIES, _MAX_SLACK = MINUTE, SECOND, DAY
#: The least time between two events of one type, and between two notes of the time.
_SELDOM = HOUR


class _Terms(NamedTuple):
    keep: int
    every: int | None = None
    rollup_keep: int | None = None

    @classmethod
    def of(cls, keep: int, rollup: Rollup | None) -> "_Terms":
        if rollup is None:
            return cls(keep)
        return cls(keep, rollup.every, rollup.keep and max(rollup.keep, keep))


class Keeper:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._reloads = Changes()
        self._terms: dict[str, _Terms | None] = {}
        self._belief: Belief | None = None
        #: When the belief was formed, on the clock that nobody sets.
        self._believed = 0
        #: When some things were last done, on the same clock.
        self._done: dict[str, int] = {}
        #: By series: its overdue samples in the head, and since when they have been coming.
        self._arriving: dict[int, tuple[int, float]] = {}

    def prepare(self, plant: Plant) -> Apply:
        async def apply() -> dict[str, list[str]]:
            old, new = self._settings.history, plant.settings.history
            self._settings, self._terms = plant.settings, {}
            if changed := [each for each in old | new if old.get(each) != new.get(each)]:
                self._done.clear()
                self._reloads.notify()
            return {"history": changed}

        return apply

    async def run(self, link: AsyncLink, connected: asyncio.Event) -> NoReturn:
        async def one_round() -> None:
            now = await self.now(time.time_ns(), _times.monotonic())
            await self.enforce(now, _times.zone(link.timezone))

        await connected.wait()  # the plant's zone is known only then
        while True:
            reloads = self._reloads.count
            await _retry.persist("historian, retention", one_round)
            await self._reloads.after(reloads, _PAUSE + _PAUSE_A_SERIES * len(self._store.ids))

    async def now(self, wall: int, monotonic: int) -> int:
        """The time by which samples age. It is kept up without any retention too, for later."""
        database, old = self._store.database, self._belief
        if old is None:
            stored = await schema.facts.establish(database, "clock", asdict(Belief(wall)))
            belief = Belief(**stored).after(0, wall, restarted=True)
        else:
            belief = old.after(monotonic - self._believed, wall, restarted=False)
        self._belief, self._believed = belief, monotonic
        doubt = belief.doubted and not (old and old.doubted)

        def note(tx: Transaction) -> None:
            schema.facts.set(tx, "clock", asdict(belief))
            if doubt and self._drops:
                times = {"clock": _times.iso(wall), "expected": _times.iso(belief.time)}
                self._store.announce(tx, new_event("history.clock_doubted", SOURCE, times))
                tx.after(partial(_warn_of_clock, *times.values()))

        if doubt or self._is_time_for("clock", monotonic):
            await database.write(note)
        return min(wall, belief.time)

    async def enforce(self, now: int, zone: tzinfo) -> None:
        """One round over all series."""
        reloads, store = self._reloads.count, self._store
        for order, series in await self._due(now, zone) if self._drops else []:
            # A series that was renamed or is being read waits for the next round.
            while self._reloads.count == reloads and (
                series := {
                    id: path
                    for id, path in series.items()
                    if store.ids.get(path) == id and id not in store.pinned
                }
            ):
                started = time.monotonic()
                for id in await steps.step(store, order, series):
                    del series[id]
                # Half of the time is left to sealing, and to all else.
                await asyncio.sleep(time.monotonic() - started)
        for type in await store.database.read(audit.untold):
            if self._is_time_for(type, _times.monotonic()):
                await store.database.write(partial(self._tell, type))

    @property
    def _drops(self) -> bool:
        return any(policy.keep for policy in self._settings.history.values())

    def _is_time_for(self, what: str, monotonic: int) -> bool:
        if what in self._done and monotonic < self._done[what] + _SELDOM:
            return False
        self._done[what] = monotonic
        return True

    def _tell(self, type: str, tx: Transaction) -> None:
        self._store.announce(tx, audit.take(tx, type))

    async def _due(self, now: int, zone: tzinfo) -> list[tuple[Order, dict[int, str]]]:
        """The work of a round, for a group of series at a time."""
        store, shifts = self._store, self._settings.shifts
        kept = await asyncio.to_thread(self._by_terms, dict(store.ids))
        ids = [id for series in kept.values() for id in series]
        raw = await store.oldest(ids) if ids else {}
        expiring = any(terms.rollup_keep for terms in kept)
        rolled = await store.database.read(blocks.oldest) if expiring else {}
        slack = min(max(_SLACK, _SLACK_A_SERIES * len(ids)), _MAX_SLACK)
        heads, before, self._arriving = store.unsealed(), self._arriving, {}

        def work() -> Iterator[tuple[Order, dict[int, str]]]:
            for terms, series in kept.items():
                grid = Steps(terms.every, zone, shifts) if terms.every else None
                patience = min(HEAD_SECONDS, terms.keep / SECOND)
                for order, limit in _orders(terms, grid, now, min(slack, terms.keep)):
                    oldest = [raw, rolled] if order.expires else [raw]
                    due = {i for each in oldest for i in series if each.get(i, FOREVER) < limit}
                    due -= self._still_arriving(heads, due, order.end, patience, before)
                    for _, group in groupby(sorted(due), lambda id: id // GROUP):
                        yield order, {id: series[id] for id in group}

        return await asyncio.to_thread(list, work())

    def _by_terms(self, ids: Mapping[str, int]) -> dict[_Terms, dict[int, str]]:
        known, policies = self._terms, self._settings.history
        found: dict[_Terms, dict[int, str]] = {}
        for path, id in ids.items():
            if path not in known:
                policy = policy_for(policies, path)
                known[path] = _Terms.of(policy.keep, policy.rollup) if policy.keep else None
            if terms := known[path]:
                found.setdefault(terms, {})[id] = path
        return found

    def _still_arriving(
        self,
        heads: list[Rows],
        due: set[int],
        end: int,
        patience: float,
        before: Mapping[int, tuple[int, float]],
    ) -> set[int]:
        """An import in any order of time is rolled up whole, if it is left to finish first."""
        counts: Counter[int] = Counter()
        for rows in heads if due else []:
            ids, each = np.unique(rows.series[rows.times < end], return_counts=True)
            counts.update(dict(zip(ids.tolist(), each.tolist(), strict=True)))
        waiting, now = set(), time.monotonic()
        for id in due & counts.keys():
            count, since = before.get(id, (0, now))
            self._arriving[id] = counts[id], since
            if count != counts[id] and now < since + patience:
                waiting.add(id)
        return waiting


def _orders(terms: _Terms, grid: Steps | None, now: int, slack: int) -> list[tuple[Order, int]]:
    """Each with the time before which a series must have something, to be due for it."""
    if grid is None:
        return [(Order(now - terms.keep), now - terms.keep - slack)]
    found = [(Order(grid.floor(now - terms.keep), grid), grid.floor(now - terms.keep - slack))]
    if keep := terms.rollup_keep:
        expiry = Order(grid.floor(now - keep), expires=True)
        found.insert(0, (expiry, grid.floor(now - keep - slack)))
    return found


def _warn_of_clock(wall: str, expected: str) -> None:
    _retry.log.warning(
        "the clock has jumped to %s. Retention takes it to be %s, and follows the clock again once "
        "it is set back or has run like this for %s.",
        *(wall, expected, _times.describe(PROBATION)),
    )
