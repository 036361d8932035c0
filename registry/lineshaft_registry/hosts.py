"""The registry's end of each host's stream."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator
from functools import partial
from typing import NoReturn

from lineshaft import (
    ConflictError,
    InvalidError,
    LineshaftError,
    UnavailableError,
    _json,
    _retry,
    _times,
)
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import MAX_ERROR
from lineshaft._host import BEATS
from lineshaft_chassis.database import Database, Transaction
from lineshaft_registry import leases, ledger
from lineshaft_registry.leases import Lease
from lineshaft_registry.ownership import Ownership
from lineshaft_registry.schema import hosts

MAX_NAME = 300
#: A host's messages that may be on their way to the disk at once.
MAX_PENDING = 256
_OUTCOMES = (ledger.SUCCEEDED, ledger.FAILED, ledger.UNKNOWN, ledger.QUEUED)


class Hosts:
    def __init__(
        self,
        database: Database,
        held: dict[str, Lease],
        ownership: Ownership,
        calls: ledger.Ledger,
        term: int,
    ) -> None:
        self._database, self._held, self._term = database, held, term
        self._ownership, self._ledger = ownership, calls
        self._swept, self._amnesty = _times.monotonic(), 0

    async def load(self) -> None:
        """The hosts that held a lease before a restart get one term in which to return."""
        for row in await self._database.read(lambda c: c.execute(hosts.select()).all()):
            hello = pb.Hello(host_id=row.id, instance=row.instance, durable=row.durable)
            now = _times.monotonic()
            self._held[row.id] = Lease(hello, self._term, (now, 0, time.time_ns()), closed=now)

    async def run(self) -> NoReturn:
        await _retry.repeat("registry, ending leases", self._sweep, self._term / 1e9 / 20)

    async def attach(
        self, requests: AsyncIterator[pb.AttachRequest], caller: Caller
    ) -> AsyncGenerator[pb.AttachResponse, None]:
        first = await anext(requests, None)
        lease = self._admit(first or pb.AttachRequest(), caller)
        reader = asyncio.create_task(self._read(lease, requests, caller))
        try:
            async for response in lease.responses():
                yield response
        finally:
            lease.close(_times.monotonic())
            reader.cancel()

    def _admit(self, request: pb.AttachRequest, caller: Caller) -> Lease:
        hello, now = request.hello, _times.monotonic()
        if not all(
            0 < len(text) <= MAX_NAME for text in (hello.host_id, hello.instance, hello.name)
        ):
            raise InvalidError("a host starts with a Hello that has an id, an instance and a name.")
        if old := self._held.get(hello.host_id):
            alive = not old.closed and now - old.heard < 2 * self._term // BEATS
            if alive and old.hello.instance != hello.instance:
                raise ConflictError(
                    f"{old.hello.name} is attached with the same id. "
                    "Each gateway needs a data folder of its own, and not a copy."
                )
            if old.hello.instance == hello.instance and request.monotonic < old.stamp[1]:
                # Its list of open calls is out of date, and would have them sent again.
                raise UnavailableError("this stream is older than the one that the host has.")
            old.close(now, UnavailableError("the host has opened another stream."))
        lease = Lease(hello, self._term, _stamp(request), caller.name)
        self._held[hello.host_id] = lease
        return lease

    async def _read(
        self, lease: Lease, requests: AsyncIterator[pb.AttachRequest], caller: Caller
    ) -> None:
        def greet(tx: Transaction) -> None:
            self._ownership.greet(lease.hello, tx)
            tx.after(welcome)

        def welcome() -> None:
            lease.open = not lease.closed
            lease.send(welcome=pb.Welcome(lease=self._term, bundles=True))

        def written(write: asyncio.Future[None]) -> None:
            room.release()
            if not write.cancelled() and (error := write.exception()):
                lease.close(_times.monotonic(), error)

        room = asyncio.Semaphore(MAX_PENDING)
        try:
            await self._database.write(greet)
            async for request in (one async for r in requests for one in (r, *r.following)):
                await room.acquire()
                # What an older stream still says could undo what its successor has settled.
                if lease.closed:
                    return
                lease.stamp = _stamp(request)
                if request.HasField("goodbye"):
                    await self._release(lease, "its host stopped")
                    break
                if request.WhichOneof("body"):
                    work = partial(self._apply, lease, _checked(request), caller, lease.stamp[2])
                    brief = request.HasField("report")
                    self._database.write(work, brief=brief).add_done_callback(written)
                else:
                    room.release()
                    lease.send()
        except Exception as error:
            lease.close(_times.monotonic(), error)
        else:
            lease.close(_times.monotonic())

    def _apply(
        self, lease: Lease, request: pb.AttachRequest, caller: Caller, sent: int, tx: Transaction
    ) -> None:
        match request.WhichOneof("body"):
            case "claim":
                self._ownership.claim(lease, request.claim, caller.may(pb.RIGHT_SERVE), sent, tx)
            case "presence":
                self._ownership.presence(lease, request.presence, tx)
            case "interruption":
                self._ownership.interruption(lease, request.interruption, tx)
            case "report":
                # The receipt goes first, since the same call may be dispatched again after it.
                tx.after(partial(lease.confirm, request.report.call_id))
                self._ledger.report(request.report, lease.hello.instance, tx)

    async def _sweep(self) -> None:
        now, before = _times.monotonic(), self._swept
        self._swept = now
        if now - before > self._term // 2:
            # The registry itself stood still. What the hosts sent meanwhile is yet to be read.
            self._amnesty = now + self._term // 2
        if now >= self._amnesty:
            gone = leases.lapsed(self._held.values(), now)
            outcomes = await asyncio.gather(
                *(self._release(lease, "its host fell silent") for lease in gone),
                return_exceptions=True,
            )
            self._swept = _times.monotonic()
            for error in filter(None, outcomes):
                raise error

    async def _release(self, lease: Lease, why: str) -> None:
        now, id_ = _times.monotonic(), lease.hello.host_id
        if self._held.get(id_) is not lease:
            return
        lost_at = min(lease.host_time(now), _times.LATEST)
        lease.open = False
        del self._held[id_]
        try:
            write = self._database.write(partial(self._ownership.release, lease, why, lost_at))
            lease.closed = lease.closed or now
            await asyncio.shield(write)
        except LineshaftError:
            self._held.setdefault(id_, lease)
            raise
        finally:
            lease.close(now, UnavailableError(f"the lease has ended: {why}."))


def _stamp(request: pb.AttachRequest) -> tuple[int, int, int]:
    if abs(request.monotonic) > 2**62:
        raise InvalidError("a host's monotonic clock must stay below 2**62.")
    return (
        _times.monotonic(),
        request.monotonic,
        _times.instant(request.time or time.time_ns(), None),
    )


def _checked(request: pb.AttachRequest) -> pb.AttachRequest:
    if request.HasField("report"):
        if request.report.state not in _OUTCOMES:
            raise InvalidError("a report says succeeded, failed, unknown or queued.")
        request.report.error = request.report.error[:MAX_ERROR]
        _json.loads(request.report.result_json, "the result")
    return request
