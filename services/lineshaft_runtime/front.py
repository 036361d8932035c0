"""The runtime as the device `services`, whose operations are the processes."""

import asyncio
import socket
from functools import partial
from typing import NoReturn, Self

import sqlalchemy as sa

from lineshaft import NotFoundError, UnavailableError, _json, _retry
from lineshaft import v1 as pb
from lineshaft._host import Deferred, Host, Invocation
from lineshaft._link import AsyncLink
from lineshaft._model import new_id
from lineshaft_chassis.database import Database
from lineshaft_runtime.interpreter.life import OPEN, SUCCEEDED
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.library import Library
from lineshaft_runtime.schema import facts, runs
from lineshaft_runtime.store import MAX_OPEN, Order, Store

_PUBLISH_SECONDS = 10.0


class Front:
    """A run has the id of its call, so a call starts one run however often either side restarts."""

    def __init__(self, database: Database, library: Library, store: Store, link: AsyncLink) -> None:
        self._database, self._library, self._store, self._link = database, library, store, link
        self._confirmed: list[str] = []
        self._reported: set[str] = set()
        self._offered = -1
        self.refusal = ""

    async def load(self) -> Self:
        id_ = await facts.establish(self._database, "host", new_id())
        ended = sa.case((runs.c.state.in_(OPEN), None), else_=runs.c.run)
        query = sa.select(runs.c.id, ended).where(runs.c.owed == sa.true())
        owed = await self._database.read(lambda connection: connection.execute(query).all())
        name = f"the runtime on {socket.gethostname()}"
        hello = pb.Hello(host_id=id_, instance=id_, name=name, durable=True)
        hello.open_calls.extend(row[0] for row in owed)
        self.host = Host(self._link, hello, self._start, self._claimed, self._received)
        self._store.ended = self._report
        for text in filter(None, (row[1] for row in owed)):
            self._report(Run.load(text))
        self._offer()
        return self

    async def published(self) -> None:
        """Returns once the registry has answered the offer of the library's processes."""
        self._offer()
        try:
            async with asyncio.timeout(_PUBLISH_SECONDS):
                await self.host.settled.wait()
        except TimeoutError:
            raise UnavailableError("the runtime is not attached to the registry.") from None

    async def follow_library(self) -> NoReturn:
        while True:
            await self._library.changes.after(self._offered)
            self._offer()

    async def forget_confirmed(self) -> NoReturn:
        await _retry.repeat("runtime, noting receipts", self._forget, 1.0)

    def _offer(self) -> None:
        if self._offered != self._library.changes.count:
            self._offered = self._library.changes.count
            self.host.offer(self._library.device(MAX_OPEN))

    def _claimed(self, claimed: pb.Claimed) -> None:
        refusal = "".join(each.reason for each in claimed.refusals)
        if refusal and refusal != self.refusal:
            _retry.log.warning("runtime: %s", refusal)
        self.refusal = refusal

    async def _start(self, call: Invocation) -> Deferred:
        if (edition := self._library.editions.get(call.member)) is None:
            raise NotFoundError(f'the process "{call.member}" has been disabled.')
        order = Order(edition, call.arguments, call.actor, {"call": call.id}, call.depth, call.id)
        await self._database.write(partial(self._store.start, order), brief=True)
        return Deferred()

    def _report(self, run: Run) -> None:
        if run.called:
            self._reported.add(run.id)
            if run.state == SUCCEEDED:
                self.host.report(run.id, pb.CALL_STATE_SUCCEEDED, _json.dumps(run.output, "output"))
            else:
                self.host.report(run.id, pb.CALL_STATE_FAILED, error=run.error)

    def _received(self, id: str) -> None:
        if id in self._reported:
            self._reported.remove(id)
            self._confirmed.append(id)

    async def _forget(self) -> None:
        while ids := self._confirmed[:500]:
            update = runs.update().where(runs.c.id.in_(ids)).values(owed=False)
            await self._database.write(lambda tx, update=update: tx.execute(update).rowcount)  # type: ignore[misc]
            del self._confirmed[: len(ids)]
