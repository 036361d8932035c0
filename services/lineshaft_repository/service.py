"""The repository as a gRPC service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from lineshaft import InvalidError, _rpc
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Apply, Node, Service
from lineshaft_definitions.plant import Plant
from lineshaft_repository import diffs, intake, schema, shelf
from lineshaft_repository.boards import Boards
from lineshaft_repository.intake import Intake
from lineshaft_repository.search import Index
from lineshaft_repository.shelf import Shelf

MATCHES_A_PAGE = 100


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        store, index = Shelf(announcer), Index()
        repository = Repository(database, store, Intake(database, store, index, link), index)
        if node.plant.document.file:
            await repository.prepare(node.plant)()
        servicers = {"RepositoryService": repository, "BoardService": Boards(database, announcer)}
        yield Service(servicers, [announcer.run], prepare=repository.prepare)


@dataclass(frozen=True)
class Repository:
    database: Database
    shelf: Shelf
    intake: Intake
    index: Index

    def prepare(self, plant: Plant) -> Apply:
        follow = partial(self.shelf.follow_plant_file, intake.drafts(plant.processes()))

        async def apply() -> dict[str, list[str]]:
            return {"processes": await self.database.write(follow)}

        return apply

    async def PushProcesses(
        self, request: pb.PushProcessesRequest, caller: Caller
    ) -> pb.PushProcessesResponse:
        pushed, warnings = await self.intake.push(
            request.files, caller.name, request.message, edited_from=request.edited_from
        )
        return pb.PushProcessesResponse(processes=pushed, warnings=warnings)

    async def CheckProcesses(
        self, request: pb.CheckProcessesRequest, caller: Caller
    ) -> pb.CheckProcessesResponse:
        return await self.intake.check(request.text)

    async def DrawProcess(
        self, request: pb.DrawProcessRequest, caller: Caller
    ) -> pb.DrawProcessResponse:
        found = await self.database.read(partial(shelf.get, request.name, request.version))
        return await asyncio.to_thread(intake.describe, found)

    async def ListProcesses(
        self, request: pb.ListProcessesRequest, caller: Caller
    ) -> pb.ListProcessesResponse:
        seen = self.shelf.changes.count
        listing = await self.database.read(shelf.listing)
        if listing.revision == request.known_revision and await self.shelf.changes.after(
            seen, _rpc.seconds(request.wait)
        ):
            return await self.database.read(shelf.listing)
        return listing

    async def GetProcess(
        self, request: pb.GetProcessRequest, caller: Caller
    ) -> pb.GetProcessResponse:
        found = await self.database.read(partial(shelf.get, request.name, request.version))
        return pb.GetProcessResponse(process=found)

    async def EnableProcess(
        self, request: pb.EnableProcessRequest, caller: Caller
    ) -> pb.EnableProcessResponse:
        change = partial(self.shelf.enable, request.name, request.enabled, caller.name)
        return pb.EnableProcessResponse(process=await self.database.write(change))

    async def ListVersions(
        self, request: pb.ListVersionsRequest, caller: Caller
    ) -> pb.ListVersionsResponse:
        return await self.database.read(
            partial(shelf.history, request.name, _number(request.page_token))
        )

    async def DiffVersions(
        self, request: pb.DiffVersionsRequest, caller: Caller
    ) -> pb.DiffVersionsResponse:
        new = await self.database.read(partial(shelf.get, request.name, request.to_version))
        old = pb.Process(name=new.name)
        if version := request.from_version or new.version - 1:
            old = await self.database.read(partial(shelf.get, request.name, version))
        names = map(intake.place_of, (old, new))
        diff = await asyncio.to_thread(diffs.unified, old.text, new.text, *names)
        return pb.DiffVersionsResponse(from_version=old.version, to_version=new.version, diff=diff)

    async def RollBackProcess(
        self, request: pb.RollBackProcessRequest, caller: Caller
    ) -> pb.RollBackProcessResponse:
        if request.version < 1:
            raise InvalidError("give the version to go back to. Versions count from 1.")
        old = await self.database.read(partial(shelf.get, request.name, request.version))
        file = pb.ProcessFile(name=intake.place_of(old), text=old.text)
        [new], warnings = await self.intake.push([file], caller.name, request.message, old.version)
        return pb.RollBackProcessResponse(process=new, warnings=warnings)

    async def SearchProcesses(
        self, request: pb.SearchProcessesRequest, caller: Caller
    ) -> pb.SearchProcessesResponse:
        if request.page_size < 0:
            raise InvalidError("a page size cannot be negative.")
        start = _number(request.page_token)
        size = min(request.page_size or MATCHES_A_PAGE, MATCHES_A_PAGE)
        await self.intake.update_index()
        found = await asyncio.to_thread(self.index.search, request, start, size)
        names = [match.process.name for match in found.matches]
        latest = await self.database.read(partial(shelf.some, names))
        for match in found.matches:
            match.process.CopyFrom(latest[match.process.name])
        found.next_page_token = str(start + size) if start + size < found.total else ""
        return found


def _number(page_token: str) -> int:
    if page_token and not (page_token.isdecimal() and len(page_token) < 10):
        raise InvalidError("this is no page token. Give that of the page before, or none.")
    return int(page_token or 0)
