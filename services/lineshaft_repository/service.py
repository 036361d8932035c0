"""The repository as a gRPC service."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from lineshaft import _rpc
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Apply, Node, Service
from lineshaft_definitions import documents, process
from lineshaft_definitions.plant import Plant
from lineshaft_repository import schema, shelf
from lineshaft_repository.shelf import Shelf


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        repository = Repository(database, Shelf(announcer))
        if node.plant.document.file:
            await repository.prepare(node.plant)()
        yield Service(
            {"RepositoryService": repository}, [announcer.run], prepare=repository.prepare
        )


def _texts(found: Iterable[tuple[process.Process, documents.Document]]) -> dict[str, str]:
    return {each.name: document.text for each, document in found}


@dataclass(frozen=True)
class Repository:
    database: Database
    shelf: Shelf

    def prepare(self, plant: Plant) -> Apply:
        follow = partial(self.shelf.follow_plant_file, _texts(plant.processes()))

        async def apply() -> dict[str, list[str]]:
            return {"processes": await self.database.write(follow)}

        return apply

    async def PushProcesses(
        self, request: pb.PushProcessesRequest, caller: Caller
    ) -> pb.PushProcessesResponse:
        found = (each for file in request.files for each in documents.parse(file.text, file.name))
        texts = _texts(await asyncio.to_thread(process.parse, found))
        pushed = await self.database.write(partial(self.shelf.push, texts, caller.name))
        return pb.PushProcessesResponse(processes=pushed)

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
