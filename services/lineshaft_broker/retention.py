"""Trimming what all have consumed, and keeping the log within its limit."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, Self

from lineshaft import FullError, InvalidError, _paths, _retry
from lineshaft_broker.log import Kind, Log
from lineshaft_broker.pull_point import PullPoint
from lineshaft_broker.schema import facts
from lineshaft_broker.subscriptions import Subscription
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database

#: The one consumer that is never skipped, even before its first start.
HISTORIAN = "historian"
MAX_CONSUMERS = 100
#: Seconds for which a publisher is held back by a full log before it is refused.
_ROOM_WAIT = 5.0
#: Seconds after a start in which live subscribers can return to where they were.
_GRACE = 3.0
_CROWDED = 0.8


class Retention:
    def __init__(
        self, database: Database, log: Log, points: Callable[[], Iterable[PullPoint]], limit: int
    ) -> None:
        self._database, self._log, self._points, self.limit = database, log, points, limit
        self.consumers: dict[str, int] = {}
        self._saved: dict[str, int] = {}
        self._subscriptions: set[Subscription] = set()
        self._trimmed = Changes()

    async def load(self) -> Self:
        self._saved = await facts.establish(self._database, "consumers", {HISTORIAN: 0})
        self.consumers = dict(self._saved)
        return self

    async def commit(self, consumer: str, position: int) -> None:
        if consumer not in self.consumers and len(self.consumers) >= MAX_CONSUMERS:
            raise FullError(f"the log has at most {MAX_CONSUMERS} consumers.")
        if not 0 <= position <= self._log.end:
            raise InvalidError(f"the log has no position {position}.")
        self.consumers[_paths.name(consumer, "consumer")] = position
        # A place that is forgotten in a crash only keeps more. A forgotten consumer loses entries.
        if self.consumers.keys() - self._saved.keys():
            await self._save_consumers()

    @contextmanager
    def holding(self, subscription: Subscription) -> Iterator[None]:
        self._subscriptions.add(subscription)
        try:
            yield
        finally:
            self._subscriptions.discard(subscription)

    async def wait_for_room(self) -> None:
        if self._log.size >= self.limit and not await self._trimmed.until(
            lambda: self._log.size < self.limit, _ROOM_WAIT
        ):
            raise FullError(
                f"the broker's log is full ({self.limit:,} bytes) of data that the historian has "
                'not stored yet. Start the historian, or raise "limits: {log: ...}".'
            )

    async def run(self) -> NoReturn:
        await asyncio.sleep(_GRACE)
        await _retry.repeat("broker, trimming the log", self.tidy, 0.5)

    async def tidy(self) -> None:
        now = time.time_ns()
        await _all([point.tidy(now) for point in self._points()])
        await self._save_consumers()
        for kind in Kind:
            await self._log.trim(kind, self._consumed(kind))
        while self._log.size > _CROWDED * self.limit and await self._skip_laggards():
            pass
        self._trimmed.notify()

    def _consumed(self, kind: Kind) -> int:
        positions = [*self.consumers.values()]
        positions += (each.position for each in self._subscriptions if kind in each.kinds)
        if kind is Kind.EVENTS:
            positions += (p.state.cursor for p in self._points() if not p.state.expired)
        return min(positions)

    async def _skip_laggards(self) -> bool:
        """Drops the oldest quarter of what the historian has, and tells whether that helped."""
        kind, before = max(Kind, key=self._log.sizes.__getitem__), self._log.size
        through, stored = self._log.floors[kind], self.consumers[HISTORIAN]
        step = max((stored - through) // 4, 1)
        while self._log.size >= before and through < stored:
            through = min(through + step, stored)
            if kind is Kind.EVENTS:
                await _all([point.drop(through) for point in self._points()])
            await self._log.trim(kind, through)
        # A service that is gone for good must not keep the log full. One that returns is told.
        floor = self._log.floors[kind]
        self.consumers = {
            n: at for n, at in self.consumers.items() if at >= floor or n == HISTORIAN
        }
        return self._log.size < before

    async def _save_consumers(self) -> None:
        if (consumers := dict(self.consumers)) != self._saved:
            await self._database.write(lambda tx: facts.set(tx, "consumers", consumers))
            self._saved = consumers


async def _all(work: list[Coroutine[Any, Any, None]]) -> None:
    """Together, so that one fsync serves all."""
    for outcome in await asyncio.gather(*work, return_exceptions=True):
        if outcome is not None:
            raise outcome
