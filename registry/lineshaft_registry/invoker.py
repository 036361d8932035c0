"""The invoker as a gRPC service."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import NoReturn

import sqlalchemy as sa

from lineshaft import InvalidError, UnavailableError, _json, _paths, _retry, _rpc, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import MAX_ERROR
from lineshaft._model import new_id, word
from lineshaft._wire import MAX_KEY
from lineshaft_chassis import metrics, paging
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry import ledger, records
from lineshaft_registry.errands import Errands
from lineshaft_registry.leases import Lease
from lineshaft_registry.ledger import QUEUED, SENT, Ledger
from lineshaft_registry.schema import calls
from lineshaft_registry.watchers import Watch, Watchers, unsettled

_c = calls.c


class Invoker:
    def __init__(
        self, database: Database, announcer: Announcer, leases: Mapping[str, Lease]
    ) -> None:
        self._database = database
        self.ledger = Ledger(announcer, leases, self._moved)
        self._watchers = Watchers()
        self._queued = Changes()
        self._clock, self._restored = new_id(), 0

    def now(self) -> pb.Moment:
        return pb.Moment(clock=self._clock, monotonic=_times.monotonic())

    async def load(self, restored: int) -> None:
        """After a restart each open call keeps the earlier of its two deadlines.

        The monotonic one holds if the wall clock was set back, and the other after a reboot.
        `restored` is the time of the first start after the latest restore, or 0.
        """
        self._restored = restored
        by_wall = _c.deadline + (_times.monotonic() - time.time_ns())
        update = calls.update().where(_c.state.in_([QUEUED, SENT]), _c.due > by_wall + 10**8)

        def work(tx: Transaction) -> None:
            tx.execute(update.values(due=by_wall))

        await self._database.write(work)

    async def run(self) -> NoReturn:
        await _retry.repeat("registry, expiring calls", self._expire, 0.05)

    async def SubmitCall(
        self, request: pb.SubmitCallRequest, caller: Caller
    ) -> pb.SubmitCallResponse:
        seconds, ended = _rpc.seconds(request.wait), asyncio.Future[pb.Call]()
        watch = Watch("", unsettled(False), partial(_settle, ended))

        def stored(call: pb.Call) -> None:
            if seconds and call.state in watch.states and not ended.done():
                watch.id = call.id
                self._watchers.add(watch)

        try:
            call = await self._submit(caller, request, stored)
            return pb.SubmitCallResponse(call=await _outcome(call, watch, ended, seconds))
        finally:
            ended.cancel()
            self._watchers.remove(watch)

    def RelayCalls(
        self, requests: AsyncIterator[pb.RelayCallsRequest], caller: Caller
    ) -> AsyncGenerator[pb.RelayCallsResponse, None]:
        return Errands(partial(self._submit, caller), self._watchers).serve(requests)

    def _submit(
        self, caller: Caller, request: pb.SubmitCallRequest, stored: Callable[[pb.Call], None]
    ) -> asyncio.Future[pb.Call]:
        """`stored` gets the call before any later change to it is told."""
        if len(request.idempotency_key) > MAX_KEY or len(request.on_behalf_of) > MAX_KEY:
            raise InvalidError(f"an idempotency key has at most {MAX_KEY} characters.")
        if not 0 <= request.start_within <= _times.MAX_DURATION:
            raise InvalidError("a call's deadline is between now and five years from now.")
        request.path = _paths.path(request.path)
        due = _times.monotonic() + (request.start_within or _times.MINUTE)
        if request.HasField("start_by"):
            if request.start_by.clock != self._clock:
                raise UnavailableError("the registry has restarted. Ask it for its clock again.")
            due = min(due, max(request.start_by.monotonic, 0))
        if self._restored and request.age > abs(time.time_ns() - self._restored):
            request.doubtful = True
        key = f"{caller.name} {request.idempotency_key}" if request.idempotency_key else None
        actor = caller.acting_for(request.on_behalf_of)

        def work(tx: Transaction) -> pb.Call:
            tx.after(partial(stored, call := self.ledger.submit(request, key, actor, due, tx)))
            return call

        return self._database.write(work, brief=True)

    async def GetCall(self, request: pb.GetCallRequest, caller: Caller) -> pb.GetCallResponse:
        seconds, ended = _rpc.seconds(request.wait), asyncio.Future[pb.Call]()
        watch = Watch(request.id, unsettled(request.until_known), partial(_settle, ended))
        self._watchers.add(watch)
        try:
            row = await self._database.read(lambda connection: records.find(connection, request.id))
            return pb.GetCallResponse(
                call=await _outcome(records.unpack(row), watch, ended, seconds)
            )
        finally:
            self._watchers.remove(watch)

    async def ListCalls(self, request: pb.ListCallsRequest, caller: Caller) -> pb.ListCallsResponse:
        return await self._database.read(partial(_page, request))

    async def CancelCall(
        self, request: pb.CancelCallRequest, caller: Caller
    ) -> pb.CancelCallResponse:
        call = await self._database.write(partial(self.ledger.cancel, request.id, caller.name))
        return pb.CancelCallResponse(call=call)

    async def ResolveCall(
        self, request: pb.ResolveCallRequest, caller: Caller
    ) -> pb.ResolveCallResponse:
        if request.state not in (ledger.SUCCEEDED, ledger.FAILED):
            raise InvalidError("a call is resolved as succeeded or as failed.")
        if len(request.note) > MAX_ERROR:
            raise InvalidError(f"a note has at most {MAX_ERROR:,} characters.")
        _json.loads(request.result_json, "the result")
        call = await self._database.write(partial(self.ledger.resolve, request, caller.name))
        return pb.ResolveCallResponse(call=call)

    def _moved(self, call: pb.Call) -> None:
        metrics.count_call(word(pb.CallState, call.state))
        self._watchers.tell(call)
        if call.state == QUEUED:
            self._queued.notify()

    async def _expire(self) -> None:
        seen = self._queued.count
        query = sa.select(sa.func.min(_c.due)).where(_c.state == QUEUED)
        due = await self._database.read(lambda connection: connection.scalar(query))
        if due is not None and due <= _times.monotonic():
            await self._database.write(self.ledger.expire)
        else:
            await self._queued.after(
                seen, None if due is None else (due - _times.monotonic()) / 1e9
            )


def _settle(ended: asyncio.Future[pb.Call], call: pb.Call) -> None:
    if not ended.done():
        ended.set_result(call)


async def _outcome(
    call: pb.Call, watch: Watch, ended: asyncio.Future[pb.Call], seconds: float
) -> pb.Call:
    if not seconds or call.state not in watch.states:
        return call
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            return await ended
    return watch.latest or call


def _page(request: pb.ListCallsRequest, connection: sa.Connection) -> pb.ListCallsResponse:
    matches = _paths.matcher([_paths.subtree(request.path or "#")])
    page, token = paging.newest_first(
        connection,
        calls,
        [_c.state.in_(set(request.states))] if request.states else [],
        request.page_token,
        lambda row: records.unpack(row) if matches(row["path"]) else None,
        request.page_size,
    )
    return pb.ListCallsResponse(calls=page, next_page_token=token)
