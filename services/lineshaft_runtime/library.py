"""The runtime's copy of the repository."""

import asyncio
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import sqlalchemy as sa

from lineshaft import NotFoundError, _paths, _retry, _schemas, _wire
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._link import AsyncLink
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions import documents, process
from lineshaft_definitions.process import Process
from lineshaft_runtime.interpreter.turn import Definitions
from lineshaft_runtime.schema import definitions, editions, facts

_REMEMBERED = 500


@dataclass(frozen=True)
class Edition:
    """The latest version of an enabled process."""

    #: Names the text, even if the repository is replaced and counts from 1 again.
    key: str
    version: int
    enabled_since: int
    process: Process
    #: The library's count when it became the latest.
    epoch: int = 0

    @property
    def pushed(self) -> int:
        """See `_key`."""
        return int(self.key.rpartition("/")[2])


class Library:
    def __init__(self, database: Database, link: AsyncLink) -> None:
        self._database, self._link = database, link
        #: The current definitions, and some others that runs have used of late.
        self._current: dict[str, Process] = {}
        self._others: dict[str, Process] = {}
        self.epoch = 0
        #: The last version that was asked for, as thousands of runs may move to one.
        self._fetched = pb.Process()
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

    def definitions(self, connection: sa.Connection) -> Definitions:
        """For any thread."""

        def get(key: str) -> Process:
            if (found := self._current.get(key) or self._others.get(key)) is None:
                self.remember(key, found := parse(text(connection, key), key))
            return found

        return get

    def remember(self, key: str, definition: Process) -> None:
        self._others = dict([*self._others.items(), (key, definition)][-_REMEMBERED:])

    def child(self, connection: sa.Connection, name: str, epoch: int) -> Edition:
        """The process as it was at this count, or else as it first was after that."""
        if (now := self.editions.get(name)) is None:
            hint = suggest(name, self.editions)
            raise NotFoundError(f'there is no enabled process "{name[:100]}". {hint}'.rstrip())
        if now.epoch <= epoch:
            return now
        own = editions.select().where(editions.c.process == name).limit(1)
        then = own.where(editions.c.epoch <= epoch).order_by(editions.c.epoch.desc())
        row = connection.execute(then).first()
        row = row or connection.execute(own.order_by(editions.c.epoch)).one()
        found = self.definitions(connection)(row.definition)
        return Edition(row.definition, row.version, now.enabled_since, found, row.epoch)

    async def version(self, name: str, version: int) -> tuple[pb.Process, str]:
        """From the repository, with the key for its copy. 0 means the latest."""
        found = self._fetched
        if (found.name, found.version) != (name, version):
            request = pb.GetProcessRequest(name=name, version=version)
            found = self._fetched = (await self._link.ask(request, pb.GetProcessResponse)).process
        return found, _key(found)

    async def learn(self, key: str, text: str) -> None:
        """Parses a definition on a thread, which spares the database's writer that."""
        if key not in self._current and key not in self._others:
            self.remember(key, await asyncio.to_thread(parse, text, key))

    def device(self, concurrency: int) -> pb.Device:
        """Each process is an operation."""
        operations = [
            pb.Operation(
                name=name,
                description=edition.process.description,
                input_schema_json=json.dumps(_schemas.arguments(edition.process.inputs)),
                output_schema_json=json.dumps(_schemas.arguments(edition.process.outputs))
                if edition.process.outputs
                else "",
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
                self._fetched = pb.Process()
                await self._copy([each for each in listing.processes if each.enabled])
                self._revision = listing.revision
        self.current.set()

    async def _follow(self) -> None:
        request = pb.ListProcessesRequest(known_revision=self._revision, wait=_wire.MAX_WAIT)
        await self._link.ask(request, pb.ListProcessesResponse, wait=_wire.MAX_WAIT / 1e9)
        await self.refresh()

    async def _copy(self, enabled: list[pb.Process]) -> None:
        listed, new = [], []
        epoch = await self._database.read(_last_epoch) + 1
        for each in enabled:
            key, now = _key(each), self.editions.get(each.name)
            known = now is not None and now.key == key
            since = now.epoch if now and known else epoch
            listed.append([key, each.version, each.enabled_since, since])
            if not known:
                new.append((await self.version(each.name, each.version))[0])

        def work(tx: Transaction) -> None:
            for each in new:
                keep(tx, _key(each), each.text)
                row = {"process": each.name, "version": each.version, "definition": _key(each)}
                tx.execute(editions.insert(), row | {"epoch": epoch})
            if facts.get(tx.connection, "enabled", []) != listed:
                facts.set(tx, "enabled", listed)

        await self._database.write(work)
        await self._adopt(listed)

    async def _adopt(self, listed: list[Any]) -> None:
        def read(connection: sa.Connection) -> tuple[dict[str, Process], int]:
            get = self.definitions(connection)
            return {row[0]: get(row[0]) for row in listed}, _last_epoch(connection)

        self._current, epoch = await self._database.read(read)
        found = [Edition(key, v, since, self._current[key], at) for key, v, since, at in listed]
        latest = {each.process.name: each for each in found}
        changed = latest != self.editions
        self.editions, self.epoch = latest, epoch
        if changed:
            self.changes.notify()


def keep(tx: Transaction, key: str, text: str) -> None:
    if tx.scalar(sa.select(definitions.c.key).where(definitions.c.key == key)) is None:
        tx.execute(definitions.insert(), {"key": key, "text": text})


def own_key(name: str, text: str) -> str:
    """For a definition that is in no repository."""
    return f"{name}/{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def text(connection: sa.Connection, key: str) -> str:
    query = sa.select(definitions.c.text).where(definitions.c.key == key)
    return str(connection.execute(query).scalar_one())


def parse(text: str, name: str) -> Process:
    return process.parse(documents.parse(text, name))[0][0]


def _key(version: pb.Process) -> str:
    return f"{version.name}/{version.version}/{version.created}"


def _last_epoch(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(editions.c.epoch))) or 0
