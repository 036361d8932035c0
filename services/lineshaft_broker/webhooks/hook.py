"""One webhook, and what an admin does with it."""

import time
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace

from lineshaft import ConflictError, InvalidError, NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_broker.log import Log
from lineshaft_broker.pull_point import State
from lineshaft_broker.webhooks import signing
from lineshaft_broker.webhooks.backlog import Backlog
from lineshaft_broker.webhooks.courier import Courier
from lineshaft_broker.webhooks.ledger import Ledger
from lineshaft_broker.webhooks.records import Record, Replay, Target
from lineshaft_broker.webhooks.sender import Sender
from lineshaft_chassis.outbound import UnsentError

MAX_OVERLAP = 30 * _times.DAY
#: A test ends before its caller gives up on it.
_TEST_TIMEOUT = 20 * _times.SECOND


class Hook:
    def __init__(self, ledger: Ledger, log: Log, link: AsyncLink) -> None:
        self.ledger, self._log = ledger, log
        self.courier = Courier(ledger, log, link)
        self._backlog = Backlog(log, ledger.point)

    async def describe(self) -> pb.Webhook:
        backlog, more = await self._backlog.count()
        webhook, point = self.ledger.record.describe(), self.ledger.point
        webhook.name, webhook.backlog, webhook.backlog_is_more = self.ledger.name, backlog, more
        webhook.filter.CopyFrom(point.describe().filter)
        if notice := point.notice():
            webhook.gap.CopyFrom(notice)
        return webhook

    async def configure(self, target: Target, cursor: State, by: str) -> None:
        async with self._turn() as (record, now):
            point = self.ledger.point
            refilter = (cursor.paths, cursor.types) != (point.state.paths, point.state.types)
            if refilter and record.replay:
                raise ConflictError(
                    f'the filter of "{self.ledger.name}" cannot change during a replay. '
                    "Wait for its end, or cancel it."
                )
            if refilter or (target, by) != (record.target, record.owner):
                health = record.health.hastened(now)
                record = replace(record, target=target, owner=by, owned_since=now, health=health)
                await self.ledger.save(record, self.setting("changed", target, cursor, by))
            if refilter:
                await point.configure(cursor)
                self._backlog = Backlog(self._log, point)

    def setting(self, what: str, target: Target, cursor: State, by: str) -> pb.Event:
        facts = {"target": target.origin, "paths": cursor.paths, "types": cursor.types}
        return self.ledger.event(what, by, **facts)

    async def remove(self, by: str) -> None:
        async with self._turn():
            await self.ledger.delete(self.ledger.event("removed", by))

    async def pause(self, reason: str, by: str) -> None:
        async with self._turn() as (record, now):
            event = self.ledger.event("paused", by, reason=reason)
            await self.ledger.save(record.pausing(reason, now), event)

    async def resume(self, by: str) -> None:
        async with self._turn() as (record, now):
            if record.paused or record.health.error or record.owner != by:
                record = replace(record.resuming(now), owner=by, owned_since=now)
                await self.ledger.save(record, self.ledger.event("resumed", by))

    async def skip(self, id: str, by: str) -> None:
        async with self._turn() as (record, now):
            stuck = record.stuck_at and record.stuck_at["id"] == id
            if id and id == record.skipped and not stuck:
                return
            try:
                owed = await self.courier.owed() if stuck else []
            except UnsentError as error:
                raise ConflictError(str(error)) from None
            if not owed or owed[0].id != id:
                raise ConflictError(
                    f'the webhook "{self.ledger.name}" is not stuck at that event. '
                    f'See "lineshaft webhooks show {self.ledger.name}".'
                )
            facts = {"id": id, "type": owed[0].type, "source": owed[0].source}
            event = self.ledger.event("skipped", by, **facts, error=record.health.error)
            record = replace(record, health=record.health.hastened(now), stuck_at=None, skipped=id)
            record, ended, receipts = self.courier.passing(record, 1)
            # The event comes first, so that no crash makes a skip silent.
            await self.ledger.save(record, event, *ended)
            await self.ledger.point.acknowledge(receipts)

    async def replay(self, start: int, end: int | None, by: str) -> None:
        async with self._turn() as (record, now):
            start, end = _times.instant(start, None), now if end is None else end
            if start >= _times.instant(end, None):
                raise InvalidError("a replay starts before its end, which is now unless given.")
            span = {"from": _times.iso(start), "to": _times.iso(end)}
            health = record.health.hastened(now)
            record = replace(record, replay=Replay(start, end), health=health, stuck_at=None)
            await self.ledger.save(record, self.ledger.event("replaying", by, **span))

    async def cancel_replay(self, by: str) -> None:
        async with self._turn() as (record, now):
            if record.replay:
                event = self.ledger.event("replay_cancelled", by, count=record.replay.sent)
                health = record.health.hastened(now)
                record = replace(record, replay=None, health=health, stuck_at=None)
                await self.ledger.save(record, event)

    async def rotate(self, secret: signing.Secret, overlap: int, by: str) -> None:
        if not 0 <= overlap <= MAX_OVERLAP:
            raise InvalidError("an overlap is 0 to 30 days.")
        async with self._turn() as (record, now):
            secrets = signing.rotated(record.secrets, secret, overlap, now)
            event = self.ledger.event("rotated", by, overlap=overlap / 1e9)
            await self.ledger.save(replace(record, secrets=secrets), event)

    async def test(self, by: str) -> pb.TestWebhookResponse:
        record, started = self.ledger.record, time.monotonic_ns()
        target = replace(record.target, timeout=min(record.target.timeout, _TEST_TIMEOUT))
        async with aclosing(Sender(target)) as sender:
            try:
                status, why = await sender.send([self.ledger.event("test", by)], record.secrets), ""
            except UnsentError as error:
                status, why = error.status, str(error)
        return pb.TestWebhookResponse(status=status, error=why, took=time.monotonic_ns() - started)

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[tuple[Record, int]]:
        async with self.courier.turn():
            if self.ledger.point.deleted:
                raise NotFoundError(f'the webhook "{self.ledger.name}" has been removed.')
            yield self.ledger.record, time.time_ns()
