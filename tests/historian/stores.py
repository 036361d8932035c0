"""A store in the test's own process, asked as the service asks it."""

import asyncio
from contextlib import AsyncExitStack, contextmanager
from typing import NamedTuple

from lineshaft import _arrays
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_chassis.database import Database
from lineshaft_definitions.plant import Settings
from lineshaft_historian import queries, schema
from lineshaft_historian.store import Store


class Row(NamedTuple):
    time: int
    value: object
    status: int
    label: str
    state: str
    path: str


class Historian:
    def __init__(self, run, store):
        self._run, self.store = run, store
        self.settings, self.zone = Settings(), "UTC"

    def write(self, path, times, values, quality=None):
        blocks = _arrays.blocks(times, {path: values}, quality)
        entry = pb.Entry(samples=[block.pack() for block in blocks])
        self._run(
            self.store.take(pb.SubscribeResponse(entries=[entry], position=self.store.kept + 1))
        )

    def seal(self):
        self._run(self.store.seal())

    def execute(self, statement):
        async def write():
            await self.store.database.write(lambda tx: tx.execute(statement))

        self._run(write())

    def responses(self, path, **fields):
        async def ask():
            request = pb.ReadHistoryRequest(path=path, **fields)
            history = queries.History(request, self.zone, self.settings)
            return [response async for response in history.responses(self.store)]

        return self._run(ask())

    def rows(self, path, **fields):
        return [
            Row(sample.time_ns, sample.value, sample.status, label, each.state_json, sample.path)
            for each in self.responses(path, **fields)
            if each.HasField("samples")
            for block in [Block.unpack(each.samples)]
            for sample, label in zip(block.samples(), each.labels or [""] * len(block), strict=True)
        ]

    def values(self, path, **fields):
        return [row.value for row in self.rows(path, **fields)]


@contextmanager
def opened(folder):
    stack = AsyncExitStack()

    async def load():
        return await Store(await stack.enter_async_context(Database(folder, schema.SCHEMA))).load()

    with asyncio.Runner() as runner:
        try:
            yield Historian(runner.run, runner.run(load()))
        finally:
            runner.run(stack.aclose())
