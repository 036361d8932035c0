"""The monitor as a gRPC service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._link import AsyncLink
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.consumer import consume
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Node, Service, Task
from lineshaft_monitor import schema
from lineshaft_monitor.watcher import Watcher

_PAGE = 1000


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        watcher = await Watcher(database, announcer, node.plant.settings.monitors).load()
        following = asyncio.Event()
        tasks: list[Task] = [
            announcer.run,
            partial(consume, link, "monitor", watcher, following.set),
        ]
        yield Service({"MonitorService": Monitor(watcher)}, tasks, [following.wait])


@dataclass(frozen=True)
class Monitor:
    watcher: Watcher

    async def ListAlarms(
        self, request: pb.ListAlarmsRequest, caller: Caller
    ) -> AsyncIterator[pb.ListAlarmsResponse]:
        alarms = self.watcher.alarms()
        for index in range(0, len(alarms), _PAGE):
            yield pb.ListAlarmsResponse(alarms=alarms[index : index + _PAGE])
