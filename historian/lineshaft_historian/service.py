"""The historian as a gRPC service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from lineshaft import FullError, UnavailableError
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Node, Service, Task
from lineshaft_historian import archive, queries, schema, verifying
from lineshaft_historian.deleting import Deletion
from lineshaft_historian.imports import service as importing
from lineshaft_historian.retention.keeper import Keeper
from lineshaft_historian.store import Store

#: Seconds for which a query waits for a historian that makes no progress.
_STALL = 10.0
_WAY_OUT = "To read what is stored all the same, use --stale (allow_stale)."


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with (
        Database(node.folder, schema.SCHEMA) as database,
        importing.opened(node.folder, link) as imports,
    ):
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        store, following = await Store(database, announcer.add).load(), asyncio.Event()
        follow = partial(consume, link, "historian", store, following.set)
        keeper = Keeper(store, node.plant.settings)
        tasks: list[Task] = [follow, store.run, announcer.run, partial(keeper.run, link, following)]
        yield Service(
            {"HistorianService": Historian(store, link, node, announcer), "ImportService": imports},
            [*tasks, imports.run],
            [following.wait],
            prepare=keeper.prepare,
        )


@dataclass(frozen=True)
class Historian:
    store: Store
    link: AsyncLink
    node: Node
    announcer: Announcer

    async def ReadHistory(
        self, request: pb.ReadHistoryRequest, caller: Caller
    ) -> AsyncIterator[pb.ReadHistoryResponse]:
        history = queries.History(request, self.link.timezone, self.node.plant.settings)
        await self._catch_up(request.allow_stale)
        async for response in history.responses(self.store):
            yield response

    async def ReadLatest(
        self, request: pb.ReadLatestRequest, caller: Caller
    ) -> AsyncIterator[pb.ReadLatestResponse]:
        await self._catch_up(request.allow_stale)
        async for block in queries.latest(self.store, request.path):
            for piece in block.split():
                yield pb.ReadLatestResponse(samples=[piece.pack()])

    async def ReadEvents(
        self, request: pb.ReadEventsRequest, caller: Caller
    ) -> AsyncIterator[pb.ReadEventsResponse]:
        query = archive.Query(self.store.database, request, *queries.span(request))
        await self._catch_up(request.allow_stale)
        async for response in query.responses():
            yield response

    async def DeleteHistory(
        self, request: pb.DeleteHistoryRequest, caller: Caller
    ) -> AsyncIterator[pb.DeleteHistoryResponse]:
        deletion = Deletion(self.store, self.link, request, caller.name)
        await self._catch_up(allow_stale=False)
        async for response in deletion.survey():
            yield response
        if not request.dry_run:
            await asyncio.shield(deletion.carry_out())
            await self.announcer.drain(_STALL)

    async def VerifyHistory(
        self, request: pb.VerifyHistoryRequest, caller: Caller
    ) -> AsyncIterator[pb.VerifyHistoryResponse]:
        for step in verifying.Check():
            yield await self.store.database.read(step)

    async def _catch_up(self, allow_stale: bool) -> None:
        """Read your writes: waits until all that the broker has acknowledged is stored."""
        if allow_stale:
            return
        try:
            end = (await self.link.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse)).end
        except UnavailableError as error:
            raise UnavailableError(
                f"the history may lack the newest data, since {error} {_WAY_OUT}"
            ) from None
        store = self.store
        while store.kept < end:
            before = store.kept
            patience = 2.0 if store.failure else _STALL
            if not await store.changes.until(lambda at=before: store.kept != at, patience):  # type: ignore[misc]
                if store.failure:
                    raise FullError(f"the historian is behind: {store.failure} {_WAY_OUT}")
                raise UnavailableError(f"the historian is behind the broker. {_WAY_OUT}")
