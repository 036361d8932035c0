"""The monitor as a gRPC service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from lineshaft._link import AsyncLink
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Apply, Node, Service, Task
from lineshaft_definitions.plant import Plant
from lineshaft_monitor import schema
from lineshaft_monitor.alarms import Book
from lineshaft_monitor.alarms.desk import Desk
from lineshaft_monitor.alarms.reader import Reader
from lineshaft_monitor.estimators.reader import Estimators
from lineshaft_monitor.watcher import OutdatedError, Watcher


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        book = Book(database, announcer)
        watcher = await Watcher(node, link, book, announcer).load()
        following = asyncio.Event()
        tasks: list[Task] = [announcer.run, book.run, partial(_read_log, link, watcher, following)]
        reader = Reader(book, link, node.plant.settings.alarms)
        estimators = Estimators(database, announcer, link, node.plant.settings.estimators)
        tasks.append(estimators.run)
        ready = [following.wait, reader.following.wait, estimators.following.wait]
        prepare = Monitor(watcher, reader, estimators).prepare
        yield Service(
            {"MonitorService": Desk(book)}, [*tasks, *reader.tasks], ready, prepare=prepare
        )


async def _read_log(link: AsyncLink, watcher: Watcher, following: asyncio.Event) -> NoReturn:
    while True:
        with suppress(OutdatedError):
            await consume(link, "monitor", watcher, following.set)


@dataclass(frozen=True)
class Monitor:
    watcher: Watcher
    reader: Reader
    estimators: Estimators

    def prepare(self, plant: Plant) -> Apply:
        plant.models  # noqa: B018 - a faulty one refuses the whole change

        async def apply() -> dict[str, list[str]]:
            return {
                "monitors": self.watcher.change(plant),
                "alarms": self.reader.change(plant.settings.alarms),
                "estimators": self.estimators.change(plant.settings.estimators),
            }

        return apply
