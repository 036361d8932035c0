"""The runtime's copy of the repository."""

import asyncio
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, Self

import sqlalchemy as sa

from lineshaft import _paths, _retry, _schemas, _wire
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions import documents, process
from lineshaft_definitions.process import Process
from lineshaft_runtime.schema import definitions, facts


@dataclass(frozen=True)
class Edition:
    """The latest version of an enabled process."""

    #: Names the text, even if the repository is replaced and counts from 1 again.
    key: str
    version: int
    enabled_since: int
    process: Process


class Library:
    def __init__(self, database: Database, link: AsyncLink) -> None:
        self._database, self._link = database, link
        self._parsed: dict[str, Process] = {}
        self._lock = asyncio.Lock()
        self._revision = 0
        self.editions: dict[str, Edition] = {}
        self.changes = Changes()
        #: The repository has answered since the start.
        self.current = asyncio.Event()

    async def load(self) -> Self:
        await self._adopt(await self._database.read(lambda c: facts.get(c, "enabled", [])))
        return self

    def __iter__(self) -> Iterator[Edition]:
        return iter(self.editions.values())

    async def get(self, key: str) -> Process:
        if key not in self._parsed:
            self._parsed[key] = await self._database.read(partial(_parse, key))
        return self._parsed[key]

    def device(self, concurrency: int) -> pb.Device:
        """Each process is an operation."""
        operations = [
            pb.Operation(
                name=name,
                description=edition.process.description,
                input_schema_json=json.dumps(_schemas.arguments(edition.process.inputs)),
            )
            for name, edition in self.editions.items()
        ]
        return pb.Device(
            path=_paths.SERVICES,
            type="runtime",
            operations=operations,
            concurrency=concurrency,
            online=True,
        )

    async def run(self) -> NoReturn:
        await _retry.repeat("runtime, reading the repository", self._follow, 0)

    async def refresh(self) -> None:
        async with self._lock:
            listing = await self._link.ask(pb.ListProcessesRequest(), pb.ListProcessesResponse)
            if listing.revision != self._revision:
                await self._copy([each for each in listing.processes if each.enabled])
                self._revision = listing.revision
        self.current.set()

    async def _follow(self) -> None:
        request = pb.ListProcessesRequest(known_revision=self._revision, wait=_wire.MAX_WAIT)
        await self._link.ask(request, pb.ListProcessesResponse, wait=_wire.MAX_WAIT / 1e9)
        await self.refresh()

    async def _copy(self, enabled: list[pb.Process]) -> None:
        have = await self._database.read(lambda c: set(c.scalars(sa.select(definitions.c.key))))
        listed, new = [], []
        for each in enabled:
            key = f"{each.name}/{each.version}/{each.created}"
            listed.append([key, each.version, each.enabled_since])
            if key not in have:
                request = pb.GetProcessRequest(name=each.name, version=each.version)
                answer = await self._link.ask(request, pb.GetProcessResponse)
                new.append({"key": key, "text": answer.process.text})

        def work(tx: Transaction) -> None:
            if new:
                tx.execute(definitions.insert(), new)
            if facts.get(tx.connection, "enabled", []) != listed:
                facts.set(tx, "enabled", listed)

        await self._database.write(work)
        await self._adopt(listed)

    async def _adopt(self, listed: list[Any]) -> None:
        found = [
            Edition(key, version, since, await self.get(key)) for key, version, since in listed
        ]
        if (editions := {each.process.name: each for each in found}) != self.editions:
            self.editions = editions
            self.changes.notify()


def _parse(key: str, connection: sa.Connection) -> Process:
    text = connection.scalar(sa.select(definitions.c.text).where(definitions.c.key == key))
    return process.parse(documents.parse(text or "", key))[0][0]
