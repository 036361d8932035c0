"""The runtime as a gRPC service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from lineshaft import ConflictError, InvalidError, _retry
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_chassis import paging, restores
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Node, Service
from lineshaft_runtime import restoring, schema
from lineshaft_runtime.engine import Engine
from lineshaft_runtime.front import Front
from lineshaft_runtime.library import Library
from lineshaft_runtime.run import Run, Steer
from lineshaft_runtime.triggers import Triggers


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        suspend = partial(restoring.suspend_runs, announcer)
        restored = await restores.follow(node.folder, "runtime", database, schema.facts, suspend)
        library = await Library(database, link).load()
        engine = Engine(database, announcer, library, link)
        await engine.load()
        front = await Front(database, library, engine, link).load()
        triggers = await Triggers(database, announcer, library, engine, link).load(restored)
        tasks = [announcer.run, library.run, engine.run, triggers.run]
        tasks += [front.follow_library, front.forget_confirmed]
        published = partial(_retry.persist, "runtime, offering its processes", front.published)
        yield Service(
            {"RuntimeService": Runtime(database, library, engine, front)},
            [*tasks, partial(front.host.run, say_goodbye=False)],
            [library.current.wait, published, triggers.following.wait],
        )


@dataclass(frozen=True)
class Runtime:
    database: Database
    library: Library
    engine: Engine
    front: Front

    async def ListRuns(self, request: pb.ListRunsRequest, caller: Caller) -> pb.ListRunsResponse:
        return await self.database.read(partial(_page, request))

    async def SteerRun(self, request: pb.SteerRunRequest, caller: Caller) -> pb.SteerRunResponse:
        if not request.action or request.action not in pb.RunAction.values():
            raise InvalidError("the action is suspend, resume, abort, or abort and undo.")
        run = await self.engine.steer(request.id, Steer(request.action, caller.name))
        return pb.SteerRunResponse(run=run.describe())

    async def Refresh(self, request: pb.RefreshRequest, caller: Caller) -> pb.RefreshResponse:
        await self.library.refresh()
        await self.front.published()
        if self.front.refusal:
            raise ConflictError(f"no change can be called yet: {self.front.refusal}")
        return pb.RefreshResponse()


def _page(request: pb.ListRunsRequest, connection: sa.Connection) -> pb.ListRunsResponse:
    runs, conditions = schema.runs, []
    if request.process:
        conditions.append(runs.c.process == request.process)
    if request.states:
        conditions.append(runs.c.state.in_(set(request.states)))
    page, token = paging.newest_first(
        connection,
        runs,
        conditions,
        request.page_token,
        lambda row: Run.load(row["run"]).describe(),
    )
    return pb.ListRunsResponse(runs=page, next_page_token=token)
