"""The monitor as a gRPC service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Apply, Node, Service, Task
from lineshaft_definitions.plant import Plant
from lineshaft_monitor import schema
from lineshaft_monitor.alarms import Book
from lineshaft_monitor.watcher import OutdatedError, Watcher

_PAGE = 1000


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        book = Book(database, announcer)
        watcher = await Watcher(database, announcer, node.plant.settings.monitors).load()
        following = asyncio.Event()
        tasks: list[Task] = [announcer.run, book.run, partial(_read_log, link, watcher, following)]
        monitor = Monitor(watcher)
        yield Service({"MonitorService": monitor}, tasks, [following.wait], prepare=monitor.prepare)


async def _read_log(link: AsyncLink, watcher: Watcher, following: asyncio.Event) -> NoReturn:
    while True:
        with suppress(OutdatedError):
            await consume(link, "monitor", watcher, following.set)


@dataclass(frozen=True)
class Monitor:
    watcher: Watcher

    def prepare(self, plant: Plant) -> Apply:
        async def apply() -> dict[str, list[str]]:
            return {"monitors": self.watcher.change(plant.settings.monitors)}

        return apply

    async def ListAlarms(
        self, request: pb.ListAlarmsRequest, caller: Caller
    ) -> AsyncIterator[pb.ListAlarmsResponse]:
        alarms = self.watcher.alarms()
        for index in range(0, len(alarms), _PAGE):
            yield pb.ListAlarmsResponse(alarms=alarms[index : index + _PAGE])
