"""Reading the log for the rules. One transaction holds the place in it and the runs it started."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NoReturn, Self

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, LineshaftError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft_chassis import moves
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Database, Transaction
from lineshaft_runtime import latest
from lineshaft_runtime.interpreter import correlation
from lineshaft_runtime.library import Library
from lineshaft_runtime.rules import Edge, Firing, Key, Rule, Verdict
from lineshaft_runtime.schema import edges, facts
from lineshaft_runtime.store import Order, Store

#: Where nothing happens, the place in the log is saved this often.
_SAVE_SECONDS = 1.0
#: Seconds for which the copies of the processes wait for the repository after a start.
_REPOSITORY_WAIT = 2.0
#: A rule gives one notice, and the next only after this long without a cause for one.
_QUIET = 10 * _times.SECOND
_READ_SECONDS, _READ_PAUSE = 0.5, 5.0
_DELETE = edges.delete().where(
    edges.c.trigger == sa.bindparam("trigger"), edges.c.path == sa.bindparam("path")
)


class Triggers:
    def __init__(
        self,
        database: Database,
        announcer: Announcer,
        library: Library,
        store: Store,
        link: AsyncLink,
    ) -> None:
        self._database, self._announcer, self._link = database, announcer, link
        self._library, self._store = library, store
        self._rules: dict[str, Rule] = {}
        self._edges: dict[Key, Edge] = {}
        self._times: dict[Key, int] = {}
        self._noticed: dict[tuple[str, str], int] = {}
        self._taking = asyncio.Lock()
        self._inbox = store.inbox
        self._armed = -1, -1
        self.kept = self._seen = self._restored = 0
        self._save_at = self._retry_at = 0.0
        self._why = ""
        self.following = asyncio.Event()
        #: It has read the log to its end since the start.
        self.caught_up = asyncio.Event()

    async def load(self, restored: int) -> Self:
        """`restored` is as in Verdict."""
        self._restored = restored
        self.kept = self._seen = await self._database.read(lambda c: facts.get(c, "position", 0))
        for trigger, path, text in await self._database.read(
            lambda c: c.execute(edges.select()).all()
        ):
            self._edges[trigger, path] = Edge(**json.loads(text))
        return self

    async def library_known(self) -> None:
        """A process may have been disabled while the runtime was down."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPOSITORY_WAIT if self._library.editions else None):
                await self._library.current.wait()

    async def run(self) -> NoReturn:
        await self.library_known()
        while True:
            self._inbox.open(*(each.process for each in self._library))
            self._armed = self._filters()
            rules = (
                Rule(each, trigger) for each in self._library for trigger in each.process.triggers
            )
            self._rules = {rule.key: rule for rule in rules if not rule.trigger.cron}
            async with asyncio.TaskGroup() as group:
                reading = group.create_task(
                    consume(self._link, "runtime", self, self.following.set)
                )
                sources = zip(
                    (self._library.changes, self._inbox.changes), self._armed, strict=True
                )
                waits = [group.create_task(each.after(count)) for each, count in sources]
                await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
                async with self._taking:
                    for task in (reading, *waits):
                        task.cancel()

    def _filters(self) -> tuple[int, int]:
        return self._library.changes.count, self._inbox.changes.count

    def subscription(self) -> pb.SubscribeRequest:
        triggers = [rule.trigger for rule in self._rules.values()]
        signals = {trigger.signal for trigger in triggers if trigger.signal}
        types = {trigger.event for trigger in triggers if trigger.event}
        types |= set(map(correlation.pattern, self._inbox.channels))
        types |= {moves.RENAMED} if signals else set()
        events = pb.EventFilter(types=_paths.covering(types, "*")) if types else None
        return pb.SubscribeRequest(
            signals=_paths.covering(signals, "#"), events=events, after=self._seen
        )

    async def take(self, answer: pb.SubscribeResponse) -> None:
        async with self._taking:
            # What was filtered for older rules is read again for the new ones.
            if self._armed == self._filters():
                verdict = await self.decide(lambda each: each.judge(self._rules, answer))
                await self._commit(verdict, answer)
                if answer.caught_up:
                    self.caught_up.set()

    async def decide(self, judge: Callable[[Verdict], None]) -> Verdict:
        """Judges again after each `latest` that has to be read."""
        readings: dict[str, tuple[Any, str]] = {}
        while True:
            verdict = Verdict(self._edges, self._times, readings, time.time_ns(), self._restored)
            try:
                judge(verdict)
            except latest.UnreadError as unread:
                readings[unread.path] = await self._read(unread.path)
            else:
                return verdict

    async def _read(self, path: str) -> tuple[Any, str]:
        """All rules wait for this, so a historian that has failed is left alone for a while."""
        if time.monotonic() >= self._retry_at:
            try:
                return await latest.read(self._link, path, _READ_SECONDS)
            except LineshaftError as error:
                self._retry_at, self._why = time.monotonic() + _READ_PAUSE, str(error)
        return None, self._why

    async def _commit(self, verdict: Verdict, answer: pb.SubscribeResponse) -> None:
        for rule in self._rules.values() if answer.gap else ():
            verdict.notices[rule, "trigger.skipped"] = {"reason": "the log has dropped its input"}
        letters = self._inbox.sort(answer.entries)
        changed = verdict.edges | {key: None for key in self._edges if key[0] not in self._rules}

        def work(tx: Transaction) -> None:
            if changed:
                tx.execute(
                    _DELETE, [{"trigger": trigger, "path": path} for trigger, path in changed]
                )
            for (trigger, path), edge in changed.items():
                if edge:
                    row = {"trigger": trigger, "path": path, "edge": json.dumps(asdict(edge))}
                    tx.execute(edges.insert(), row)
            self._inbox.post(tx, letters)
            self.enact(tx, verdict)
            facts.set(tx, "position", answer.position)

        overdue = answer.position != self.kept and time.monotonic() >= self._save_at
        if verdict.firings or letters or changed or overdue or self._notices(verdict):
            await self._database.write(work)
            self.kept, self._save_at = answer.position, time.monotonic() + _SAVE_SECONDS
        if changed:
            self._edges = {key: edge for key, edge in {**self._edges, **changed}.items() if edge}
        self._seen = answer.position
        self._times |= verdict.times
        self.noticed(verdict)

    def enact(self, tx: Transaction, verdict: Verdict) -> None:
        for firing in verdict.firings:
            if reason := self._start(tx, firing):
                verdict.notices.setdefault((firing.rule, "trigger.skipped"), {"reason": reason})
        self._announcer.add(tx, *self._notices(verdict))

    def noticed(self, verdict: Verdict) -> None:
        """After the commit."""
        self._noticed |= {(rule.key, type_): verdict.now for rule, type_ in verdict.notices}

    def _start(self, tx: Transaction, firing: Firing) -> str:
        """Why no run was started, or nothing."""
        rule = firing.rule
        what = rule.edition, firing.variables, rule.path, firing.cause, firing.depth
        try:
            self._store.start(Order(*what, "", firing.position, rule.trigger.if_running), tx)
        except (FullError, ConflictError) as error:
            return str(error).rstrip(".")
        return ""

    def _notices(self, verdict: Verdict) -> list[pb.Event]:
        return [
            new_event(type_, rule.path, data)
            for (rule, type_), data in verdict.notices.items()
            if verdict.now - self._noticed.get((rule.key, type_), 0) > _QUIET
        ]
