"""Delivering one webhook's events: one request at a time, and the oldest event first."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from random import SystemRandom

from prometheus_client import Counter

from lineshaft import LineshaftError, _retry, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_broker.log import Log
from lineshaft_broker.pull_point import MAX_PULL
from lineshaft_broker.webhooks.health import Health
from lineshaft_broker.webhooks.ledger import Ledger
from lineshaft_broker.webhooks.records import MAX_BATCH, Record
from lineshaft_broker.webhooks.replays import Reader
from lineshaft_broker.webhooks.sender import Sender
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.outbound import UnsentError

logger = logging.getLogger("lineshaft")

ATTEMPTS = Counter("lineshaft_webhook_attempts", "Requests to webhooks' receivers.", ["outcome"])
#: Seconds of sending whose progress shares one fsync. A crash repeats at most that much.
_ROUND = 0.2
#: Seconds for which an admin's change waits for an answer that is under way.
_GRACE = 2.0
_jitter = SystemRandom()


class Courier:
    """Works in rounds. Between two of them, others may take a turn and change the webhook."""

    def __init__(self, ledger: Ledger, log: Log, link: AsyncLink) -> None:
        self._ledger, self._log, self._link = ledger, log, link
        self._what = f'webhook "{ledger.name}"'
        self._sender = Sender(ledger.record.target)
        self._turn, self._wanted, self._changes = asyncio.Lock(), 0, Changes()
        self._patience: asyncio.Timeout | None = None
        self._reader: Reader | None = None
        self._receipts: list[str] = []
        #: The most events in the next batch.
        self._size = MAX_BATCH

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Nothing is being sent within it."""
        self._wanted += 1
        if self._patience and self._patience.when() is None:
            self._patience.reschedule(asyncio.get_running_loop().time() + _GRACE)
        try:
            async with self._turn:
                try:
                    yield
                finally:
                    self._reader = None  # the replay may be another now
        finally:
            self._wanted -= 1
            self._changes.notify()
            self._log.event_changes.notify()  # what an idle courier waits for

    async def owed(self) -> list[pb.Event]:
        if replay := self._ledger.record.replay:
            self._reader = self._reader or Reader(self._link, self._log, self._ledger.point)
            return await self._reader.owed(replay)
        # Each pull reads a whole page of the log, so it takes about what a round can send.
        most = MAX_PULL if self._ledger.record.target.batch else MAX_BATCH
        deliveries = await self._ledger.point.pull(most, 0)
        self._receipts = [each.receipt for each in deliveries]
        return [each.event for each in deliveries]

    def passing(self, record: Record, count: int) -> tuple[Record, list[pb.Event], list[str]]:
        """What to store, to publish and to acknowledge, to be done with `count` owed events."""
        if not (record.replay and self._reader):
            return record, [], self._receipts[:count]
        if replay := self._reader.passed(record.replay, count):
            return replace(record, replay=replay), [], []
        self._reader = None
        ended = self._ledger.event("replayed", count=record.replay.sent + count)
        return replace(record, replay=None), [ended], []

    async def run(self) -> None:
        """Until the webhook is removed."""
        try:
            while not self._ledger.point.deleted and not _retry.is_cancelled():
                await _retry.persist(self._what, self._step)
        finally:
            await self._sender.aclose()

    async def _step(self) -> None:
        changes, events = self._changes.count, self._log.event_changes.count
        async with self._turn:
            record, now = self._ledger.record, time.time_ns()
            life = record.health.life(record.target.dead_after, now)
            wait = record.health.wait(now)
            if self._ledger.point.deleted:
                return
            if life == 0 and not record.paused:
                await self._declare_dead()
                return
            due = not (record.paused or record.health.gone or wait)
            if due and await self._round():
                return
        if due:
            await self._log.event_changes.after(events)
        elif record.paused or record.health.gone:
            await self._changes.after(changes)
        else:
            await self._changes.after(changes, min(wait, life or wait) / 1e9)

    async def _round(self) -> bool:
        """False if there was nothing to do."""
        record, taken, failure = self._ledger.record, 0, None
        events: list[pb.Event] | None = None
        if self._sender.target != record.target:
            await self._sender.aclose()
            self._sender = Sender(record.target)
        try:
            async with asyncio.timeout(_GRACE if self._wanted else None) as self._patience:
                events = await self.owed()
                until = time.monotonic() + _ROUND
                while taken < len(events) and not self._wanted and time.monotonic() < until:
                    taken += await self._attempt(events[taken:])
        except TimeoutError:
            pass  # somebody wants a turn, and the receiver is not to blame
        except UnsentError as error:
            failure = error
        except asyncio.CancelledError:
            self._patience = None
            if taken:  # so that a clean stop repeats only the request that it cuts off
                with suppress(LineshaftError):
                    await self._store(*self._outcome(events, taken, None))
            raise
        finally:
            self._patience = None
        outcome = self._outcome(events, taken, failure)
        # On a full disk it waits here, rather than send the same events again and again.
        await _retry.persist(self._what, partial(self._store, *outcome))
        return events != [] or bool(record.replay)

    async def _attempt(self, events: list[pb.Event]) -> int:
        """Gives how many of the events the receiver took."""
        record = self._ledger.record
        parcel = events[: min(record.target.batch or 1, self._size)]
        try:
            await self._sender.send(parcel, record.secrets)
        except UnsentError as error:
            ATTEMPTS.labels("failed").inc()
            # Halving finds the one event that a receiver refuses, or the size that it takes.
            if error.status in (400, 413, 422) and len(parcel) > 1:
                self._size = len(parcel) // 2
                return 0
            self._size = len(parcel)  # the retry is the same message
            raise
        ATTEMPTS.labels("delivered").inc()
        self._size = min(2 * self._size, MAX_BATCH)
        return len(parcel)

    def _outcome(
        self, events: list[pb.Event] | None, taken: int, failure: UnsentError | None
    ) -> tuple[Record, list[pb.Event], list[str]]:
        record, now = self._ledger.record, time.time_ns()
        news, receipts = list[pb.Event](), list[str]()
        if record.health.error and (taken or (events == [] and not record.replay)):
            if record.health.dead:
                logger.info("%s: working again.", self._what)
                news.append(self._ledger.event("recovered", since=_times.iso(record.health.since)))
            record = replace(record, health=Health(now), stuck_at=None)
        if taken:
            record = replace(record, delivered=record.delivered + taken, last_delivery=now)
        if taken or events == []:
            record, ended, receipts = self.passing(record, taken)
            news += ended
        if failure:
            health = record.health.failed(failure, now, _jitter.uniform(0.7, 1.0))
            facts = ("id", "type", "source", "time")
            stuck = {name: getattr(events[taken], name) for name in facts} if events else None
            record = replace(record, health=health, stuck_at=stuck)
        return record, news, receipts

    async def _store(self, record: Record, news: list[pb.Event], receipts: list[str]) -> None:
        saving = self._ledger.save(record, *news)
        if receipts:  # together, so that one fsync serves both
            await asyncio.gather(saving, self._ledger.point.acknowledge(receipts))
        else:
            await saving

    async def _declare_dead(self) -> None:
        record = self._ledger.record
        health, target = replace(record.health, dead=True), record.target.origin
        since = _times.iso(health.since)
        event = self._ledger.event("dead", target=target, error=health.error, since=since)
        await self._ledger.save(replace(record, health=health), event)
        logger.warning("%s is dead: %s", self._what, health.error)
