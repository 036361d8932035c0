"""RuntimeService."""

import json
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from lineshaft import ConflictError, FileError, InvalidError
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft_chassis import paging
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions import diagrams
from lineshaft_runtime import library, replacing, store, traces
from lineshaft_runtime.errands import Errands
from lineshaft_runtime.front import Front
from lineshaft_runtime.interpreter import advance
from lineshaft_runtime.interpreter.life import OPEN
from lineshaft_runtime.interpreter.messages import UNDO, Abort, Change, Resume, Suspend
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.interpreter.turn import Moment
from lineshaft_runtime.library import Library
from lineshaft_runtime.schema import runs
from lineshaft_runtime.store import Store

_WITHDRAWAL_SECONDS = 5.0
_ORDERS = {
    pb.RUN_ACTION_SUSPEND: Suspend,
    pb.RUN_ACTION_RESUME: Resume,
    pb.RUN_ACTION_ABORT: Abort,
    pb.RUN_ACTION_ABORT_AND_UNDO: partial(Abort, stop=UNDO),
}


@dataclass(frozen=True)
class Runtime:
    database: Database
    library: Library
    store: Store
    errands: Errands
    front: Front

    async def ListRuns(self, request: pb.ListRunsRequest, caller: Caller) -> pb.ListRunsResponse:
        return await self.database.read(partial(_page, request, caller))

    async def GetRun(self, request: pb.GetRunRequest, caller: Caller) -> pb.GetRunResponse:
        def read(connection: sa.Connection) -> pb.GetRunResponse:
            run = _find(request.id, caller, connection)
            return pb.GetRunResponse(
                run=run.describe(),
                text=library.text(connection, run.definition),
                parts=traces.parts(connection, self.library.definitions(connection), run),
                variables_json=json.dumps(run.variables, separators=(",", ":")),
            )

        return await self.database.read(read)

    async def DrawRun(self, request: pb.DrawRunRequest, caller: Caller) -> pb.DrawRunResponse:
        def read(connection: sa.Connection) -> pb.DrawRunResponse:
            run = _find(request.id, caller, connection)
            answer = pb.DrawRunResponse(run=run.describe())
            if not request.known_revision or request.known_revision != run.turns:
                definitions = self.library.definitions(connection)
                parts = traces.parts(connection, definitions, run)
                progress = diagrams.Progress.of(answer.run, parts)
                drawn = diagrams.graph(definitions(run.definition), progress=progress)
                answer.diagram.CopyFrom(drawn)
                answer.variables_json = json.dumps(run.variables, separators=(",", ":"))
            return answer

        return await self.database.read(read)

    async def ReadTrace(self, request: pb.ReadTraceRequest, caller: Caller) -> pb.ReadTraceResponse:
        return await self.database.read(
            lambda c: traces.page(
                c, _find(request.id, caller, c), request.page_token, request.after
            )
        )

    async def ReplayRun(
        self, request: pb.ReplayRunRequest, caller: Caller
    ) -> AsyncIterator[pb.ReplayRunResponse]:
        await self.database.read(partial(_find, request.id, caller))
        replay = traces.Replay(request.id)

        def more(connection: sa.Connection) -> list[pb.ReplayRunResponse] | None:
            return replay.more(self.library.definitions(connection), connection)

        while (steps := await self.database.read(more)) is not None:
            for step in steps:
                yield step

    async def SteerRun(self, request: pb.SteerRunRequest, caller: Caller) -> pb.SteerRunResponse:
        if request.action not in _ORDERS:
            raise InvalidError("the action is suspend, resume, abort, or abort and undo.")

        def steer(tx: Transaction) -> Run:
            _find(request.id, caller, tx.connection)
            order = _ORDERS[request.action](caller.name)  # type: ignore[operator]
            if not isinstance(order, Abort):
                return self.store.apply(request.id, order, tx)
            self.store.abort(request.id, order, tx)
            return store.find(tx.connection, request.id)

        run = await self.database.write(steer)
        if run.ending and run.state in OPEN:
            await self.errands.withdrawn({run.id}, _WITHDRAWAL_SECONDS)
            run = await self.database.read(partial(_find, run.id, caller))
        return pb.SteerRunResponse(run=run.describe())

    async def ChangeRun(self, request: pb.ChangeRunRequest, caller: Caller) -> pb.ChangeRunResponse:
        if bool(request.part) != bool(request.text) or (request.part and request.version):
            raise InvalidError("give either a version, or a part with its new text.")
        before = await self.database.read(partial(_find, request.id, caller))
        prepare = self._replacement if request.part else self._migration
        change, text = await prepare(before, request, caller.name)
        await self.library.learn(change.definition, text)

        def work(tx: Transaction) -> Run:
            run = store.find(tx.connection, request.id)
            if run.definition != before.definition:
                raise ConflictError("somebody else has just changed it.")
            if run.changed and not request.part:
                raise ConflictError("a part of it has been replaced, which no version has.")
            library.keep(tx, change.definition, text)
            if not request.dry_run:
                return self.store.apply(run.id, change, tx)
            advance(self.library.definitions(tx.connection), run, change, Moment(run.updated, 0, 0))
            return run

        try:
            return pb.ChangeRunResponse(run=(await self.database.write(work)).describe())
        except ConflictError as error:
            raise ConflictError(f"run {request.id} is untouched: {error}") from None

    async def _migration(
        self, run: Run, request: pb.ChangeRunRequest, by: str
    ) -> tuple[Change, str]:
        if run.task:
            raise ConflictError("a personal process has no versions.")
        found, key = await self.library.version(run.process, request.version)
        if (known := self.library.editions.get(run.process)) and known.version < found.version:
            await self.library.refresh()  # for the children that were pushed with it
        return Change(by, key, found.version, self.library.epoch), found.text

    async def _replacement(
        self, run: Run, request: pb.ChangeRunRequest, by: str
    ) -> tuple[Change, str]:
        def read(connection: sa.Connection) -> tuple[Change, str]:
            old = self.library.definitions(connection)(run.definition)
            place = replacing.locate(old, request.part)
            text = replacing.replaced(library.text(connection, run.definition), place, request.text)
            key = library.own_key(run.process, text)
            return Change(by, key, run.version, run.epoch, list(place)), text

        try:
            return await self.database.read(read)
        except FileError as error:
            raise InvalidError(str(error)) from None

    async def Refresh(self, request: pb.RefreshRequest, caller: Caller) -> pb.RefreshResponse:
        await self.library.refresh()
        await self.front.published()
        if self.front.refusal:
            raise ConflictError(f"no change can be called yet: {self.front.refusal}")
        return pb.RefreshResponse()


def _find(id: str, caller: Caller, connection: sa.Connection) -> Run:
    """A personal process exists for its owner alone."""
    if (run := store.find(connection, id)).owner not in ("", caller.name):
        raise store.missing(id)
    return run


def _page(
    request: pb.ListRunsRequest, caller: Caller, connection: sa.Connection
) -> pb.ListRunsResponse:
    conditions = [runs.c.owner.in_(["", caller.name])]
    if request.process:
        conditions.append(runs.c.process == request.process)  # type: ignore[arg-type]
    if request.parent:
        conditions.append(runs.c.parent == request.parent)  # type: ignore[arg-type]
    if request.states:
        conditions.append(runs.c.state.in_(set(request.states)))
    page, token = paging.newest_first(
        connection,
        runs,
        conditions,
        request.page_token,
        lambda row: Run.load(row["run"]).describe(),
        request.page_size,
    )
    return pb.ListRunsResponse(runs=page, next_page_token=token)
