"""Runs what the plant file turns on under `northbound`.

An outlet is a package here, named as its key is. Its module `outlet` is imported only while it is
on, and has `async def run(node, link, settings)`. That is cancelled when its settings change, and
started anew. If it raises, the process stops. It may also have `probe(settings)`, which raises if
the process should not start at all.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from lineshaft._link import AsyncLink
from lineshaft._sections import Section
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.service import Apply, Node, Service
from lineshaft_definitions.plant import Plant
from lineshaft_northbound import settings

Run = Callable[[Node, AsyncLink, Section], Coroutine[Any, Any, object]]


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    outlets = _Outlets(node, link)
    await outlets.prepare(node.plant)()
    for name, each in settings.read(node.plant).items():
        if probe := getattr(_module(name), "probe", None):
            probe(each)
    tasks = [partial(outlets.keep, name) for name in settings.Northbound.model_fields]
    yield Service(tasks=tasks, prepare=outlets.prepare)


def _module(name: str) -> Any:
    return import_module(f"lineshaft_northbound.{name}.outlet")


class _Outlets:
    def __init__(self, node: Node, link: AsyncLink) -> None:
        self._node, self._link = node, link
        self._wanted: dict[str, tuple[Run, Section]] = {}
        self._changes = Changes()

    def prepare(self, plant: Plant) -> Apply:
        wanted = {name: (_module(name).run, each) for name, each in settings.read(plant).items()}

        async def apply() -> dict[str, list[str]]:
            before, self._wanted = self._wanted, wanted
            self._changes.notify()
            names = sorted(before | wanted)
            return {"northbound": [name for name in names if before.get(name) != wanted.get(name)]}

        return apply

    async def keep(self, name: str) -> NoReturn:
        while True:
            await self._changes.until(lambda: name in self._wanted)
            await self._run(name)

    async def _run(self, name: str) -> None:
        """Until its settings change. It has ended before the next one starts."""
        run, each = wanted = self._wanted[name]
        async with asyncio.TaskGroup() as group:
            running = group.create_task(run(self._node, self._link, each))
            await self._changes.until(lambda: self._wanted.get(name) != wanted)
            running.cancel()
