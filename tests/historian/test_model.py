"""Many series against a numpy table, over random writes, deletions, seals and restarts."""

import asyncio
from functools import partial

import numpy as np
import pytest

from lineshaft import _arrays, _status
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_chassis.database import Database
from lineshaft_definitions.plant import Settings
from lineshaft_historian import chunks, queries, reader, schema, sealing, verifying
from lineshaft_historian.deleting import Deletion
from lineshaft_historian.rows import ROW_BYTES
from lineshaft_historian.store import Store
from tests.harness.history import write

#: Enough for two groups that share chunks.
PATHS = np.array([f"s/{n:02}" for n in range(70)])
TIMES = (1_700_000_040 + np.arange(600)) * 10**9
NONE, GOOD, BAD = 0, 1, 2


class Broker:
    async def ask(self, request, response):
        return response()


class Model:
    """A row for each series, and a column for each second."""

    def __init__(self, rng):
        self.rng, self.now = rng, 1
        self.values = np.zeros((len(PATHS), len(TIMES)))
        self.kinds = np.zeros(self.values.shape, int)

    def some(self, count, most):
        return self.rng.choice(count, self.rng.integers(1, min(count, most) + 1), replace=False)

    async def write(self, store):
        rng = self.rng
        series = np.arange(len(PATHS)) if rng.random() < 0.5 else self.some(len(PATHS), 5)
        if rng.random() < 0.3:
            columns = self.some(self.now, 30)
        else:
            columns = np.arange(self.now, min(self.now + rng.integers(1, 25), len(TIMES)))
            self.now += len(columns)
        values = rng.normal(20, 5, (len(series), len(columns))).round(rng.choice([0, 2, 15]))
        values[rng.random(values.shape) < 0.01] = 1e300
        values[rng.random(values.shape) < 0.05] = np.nan
        cells = np.ix_(series, columns)
        self.values[cells], self.kinds[cells] = values, np.where(np.isnan(values), BAD, GOOD)
        table = dict(zip(PATHS[series].tolist(), values, strict=True))
        await write(store, _arrays.blocks(TIMES[columns], table))

    async def delete(self, store):
        series = [n for n in sorted(self.some(len(PATHS), 4)) if PATHS[n] in store.ids]
        start, end = sorted(self.rng.integers(-50, self.now + 50, 2).clip(0, len(TIMES) - 1))
        if series:
            request = pb.DeleteHistoryRequest(
                paths=PATHS[series], start=TIMES[start], end=TIMES[end]
            )
            deletion = Deletion(store, Broker(), request, "test")
            told = [e async for answer in deletion.survey() for e in answer.series]
            held = {PATHS[n]: TIMES[start:end][self.kinds[n, start:end] > NONE] for n in series}
            assert [(e.path, e.samples, e.first, e.last) for e in told] == [
                (path, len(times), times[0], times[-1])
                for path, times in held.items()
                if len(times)
            ]
            await deletion.carry_out()
            self.kinds[series, start:end] = NONE

    async def check(self, store, count):
        for n in self.some(len(PATHS), count):
            if PATHS[n] not in store.ids:
                assert not self.kinds[n].any()
                continue
            ask = partial(answer, store, path=PATHS[n])
            present, good = self.kinds[n] > NONE, self.kinds[n] == GOOD
            times, values = await ask()
            np.testing.assert_array_equal(times, TIMES[present])
            np.testing.assert_array_equal(values, self.values[n, present])

            ask = partial(ask, start=TIMES[0], end=TIMES[-1] + 10**9, every="1m")
            table, good = self.values[n].reshape(-1, 60), good.reshape(-1, 60)
            counts = good.sum(axis=1)
            means = np.where(counts, table.sum(axis=1, where=good) / counts.clip(1), np.nan)
            peaks = np.where(counts, table.max(axis=1, where=good, initial=-np.inf), np.nan)
            np.testing.assert_allclose((await ask(aggregate="average"))[1], means, rtol=1e-12)
            np.testing.assert_array_equal((await ask(aggregate="maximum"))[1], peaks)


async def answer(store, **fields):
    """Times, and values that are NaN where they are bad."""
    history = queries.History(pb.ReadHistoryRequest(**fields), "UTC", Settings())
    blocks = [Block.unpack(each.samples) async for each in history.responses(store)]
    values = [np.where(block.status < _status.BAD, block.values, np.nan) for block in blocks]
    return np.concatenate([block.times for block in blocks]), np.concatenate(values)


async def exercise(folder, model):
    for _ in range(4):
        async with Database(folder, schema.SCHEMA) as database:
            store = await Store(database).load()
            await model.check(store, 20)
            for _ in range(15):
                await model.write(store)
                if (draw := model.rng.random()) < 0.5:
                    await store.seal()
                elif draw < 0.7:
                    await model.delete(store)
                await model.check(store, 3)
            # A seal that dies after its first transaction.
            groups = sealing.by_group(store.unsealed()[0])
            if rewrite := await database.read(partial(sealing.plan, groups)):
                await store.rewrite(rewrite)


@pytest.mark.parametrize("seed", range(4))
def test_history_agrees_with_a_numpy_table(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(chunks, "MAX_SIZE", 64 * ROW_BYTES)
    monkeypatch.setattr(reader, "_PAGE_SIZE", 100 * ROW_BYTES)
    monkeypatch.setattr(sealing, "OWN_SIZE", 60 * ROW_BYTES)
    monkeypatch.setattr(sealing, "MANY", 3)
    monkeypatch.setattr(sealing, "GROUPS_AT_ONCE", 1)
    asyncio.run(exercise(tmp_path, Model(np.random.default_rng(seed))))
    assert not any(step.damage for step in verifying.folder(tmp_path))


@pytest.mark.parametrize("count", [5, 40_000])
def test_rewritten_sample_shows_once_and_1e300_leaves_its_neighbour_alone(tmp_path, count):
    """Few samples end in a shared chunk, and many in chunks of their own."""
    times, values = TIMES[0] + np.arange(count), np.full(count, 0.1)

    async def main():
        async with Database(tmp_path, schema.SCHEMA) as database:
            store = await Store(database).load()
            await write(store, _arrays.blocks(times, {"a": values}))
            for value in (7.0, 1e300, 8.0):
                values[2] = value
                await write(store, _arrays.blocks(times[2:3], {"a": [value]}))
                for _ in ("before sealing", "after"):
                    found = await answer(store, path="a")
                    assert [each.tolist() for each in found] == [times.tolist(), values.tolist()]
                    await store.seal()

    asyncio.run(main())
