"""All webhooks, by name."""

import asyncio
import json
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NoReturn, Self

from prometheus_client import Gauge

from lineshaft import FullError, LineshaftError, NotFoundError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import suggest
from lineshaft._link import AsyncLink
from lineshaft._model import new_id, words
from lineshaft_broker.log import Log
from lineshaft_broker.pull_point import PullPoint, State
from lineshaft_broker.schema import webhooks
from lineshaft_broker.webhooks import signing
from lineshaft_broker.webhooks.health import Health
from lineshaft_broker.webhooks.hook import Hook
from lineshaft_broker.webhooks.ledger import Ledger
from lineshaft_broker.webhooks.records import Record, Target
from lineshaft_chassis.database import Database

MAX_WEBHOOKS = 100
STATES = Gauge("lineshaft_webhooks", "Webhooks in each state.", ["state"])


class Hooks:
    def __init__(self, database: Database, log: Log, link: AsyncLink) -> None:
        self._database, self._log, self._link = database, log, link
        self._hooks: dict[str, Hook] = {}
        self._unstarted: asyncio.Queue[Hook] = asyncio.Queue()
        self._lock = asyncio.Lock()

    async def load(self) -> Self:
        for row in await self._database.read(lambda c: c.execute(webhooks.select()).all()):
            self._unstarted.put_nowait(self._enter(State.load(row.state), Record.load(row.record)))
        for word, state in words(pb.WebhookState).items():
            STATES.labels(word).set_function(partial(self._count, state))
        return self

    def __iter__(self) -> Iterator[Hook]:
        return iter([self._hooks[name] for name in sorted(self._hooks)])

    def points(self) -> list[PullPoint]:
        return [hook.ledger.point for hook in self]

    async def run(self) -> NoReturn:
        """Each webhook has a task and a connection of its own, so none waits for another."""
        async with asyncio.TaskGroup() as group:
            while True:
                group.create_task((await self._unstarted.get()).courier.run())

    def get(self, name: str) -> Hook:
        if hook := self._hooks.get(name := _paths.name(name, "webhook")):
            return hook
        hint = suggest(name, self._hooks, 'See "lineshaft webhooks list".')
        raise NotFoundError(f'there is no webhook "{name}". {hint}')

    async def set(self, request: pb.SetWebhookRequest, by: str) -> tuple[Hook, str]:
        """Also gives the secret of a new one."""
        name, now = _paths.name(request.name, "webhook"), time.time_ns()
        target, secret = Target.of(request), signing.secret(request.secret)
        _paths.event_matcher(request.filter.paths, request.filter.types)
        async with self._lock:
            cursor = State(
                id=new_id()[-8:],
                name=name,
                owner="",
                paths=list(request.filter.paths),
                types=list(request.filter.types),
                redeliver_after=0,
                expires_after=_times.LATEST,
                last_used=now,
                cursor=self._log.end,
                ahead=[],
                # An event about its own failure could fail in turn, for ever.
                ignored_source=_paths.path(f"lineshaft/webhooks/{name}"),
            )
            if hook := self._hooks.get(name):
                await hook.configure(target, cursor, by)
                return hook, ""
            record = Record(target, [secret], by, now, Health(now))
            return await self._create(cursor, record), secret.text

    async def remove(self, name: str, by: str) -> None:
        async with self._lock:
            await (hook := self.get(name)).remove(by)
            del self._hooks[hook.ledger.name]

    async def follow_revocations(self, batches: Iterable[pb.Batch], caller: Caller) -> None:
        """Before the registry gets its answer, so that after a crash it tells of them again."""
        if not self._hooks or (caller.name, caller.identity.role) != ("registry", "service"):
            return
        for event in (e for batch in batches for e in batch.events if e.type == "token.revoked"):
            name = json.loads(event.data_json)["name"]
            reason = f'the token "{name}" of its owner was revoked.'
            for hook in self:
                record = hook.ledger.record
                if record.owner == name and record.owned_since < event.time:
                    with suppress(NotFoundError):
                        await asyncio.shield(hook.pause(reason, event.actor))

    async def _create(self, cursor: State, record: Record) -> Hook:
        if len(self._hooks) >= MAX_WEBHOOKS:
            raise FullError(
                f"a site has at most {MAX_WEBHOOKS} webhooks. "
                'Remove one with "lineshaft webhooks remove NAME".'
            )
        # It holds the log from this moment, so nothing past its cursor is trimmed meanwhile.
        hook = self._enter(cursor, record)
        try:
            await hook.ledger.create(hook.setting("added", record.target, cursor, record.owner))
        except LineshaftError:
            del self._hooks[cursor.name]
            raise
        self._unstarted.put_nowait(hook)
        return hook

    def _enter(self, cursor: State, record: Record) -> Hook:
        ledger = Ledger(self._database, self._log, cursor, record)
        hook = self._hooks[cursor.name] = Hook(ledger, self._log, self._link)
        return hook

    def _count(self, state: pb.WebhookState) -> int:
        return sum(hook.ledger.record.state == state for hook in list(self._hooks.values()))
