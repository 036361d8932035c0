"""The store against a dictionary, over random writes, rewrites, seals and restarts."""

import asyncio
import random
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
import sqlalchemy as sa

from lineshaft import _arrays, _samples, _status
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft._samples import Block
from lineshaft_chassis.database import Database
from lineshaft_definitions.plant import Settings
from lineshaft_historian import chunks, queries, reader, renames, schema, sealing
from lineshaft_historian.rows import ROW_BYTES
from lineshaft_historian.store import Store
from tests.harness.history import write

VALUES = {
    "f": lambda rng: rng.choice([0.1, 1e300, -2.5, rng.random(), None]),
    "i": lambda rng: rng.choice([2**53 + 1, rng.randrange(9), None]),
    "s": lambda rng: rng.choice(["", "=ü", "x" * 300]),
    "b": lambda rng: rng.random() < 0.5,
}


async def read(store, **fields):
    history = queries.History(pb.ReadHistoryRequest(**fields), "UTC", Settings())
    answers = [each async for each in history.responses(store) if each.HasField("samples")]
    return [(s.time_ns, s.value) for each in answers for s in Block.unpack(each.samples).samples()]


async def cut_short(store):
    """A seal that dies after its first transaction."""
    groups = sealing.by_group(store.unsealed()[0])
    if rewrite := await store.database.read(partial(sealing.plan, groups)):
        await store.rewrite(rewrite)


async def exercise(folder, rng):
    model, clock = {}, 0
    for _ in range(4):
        async with Database(folder, schema.SCHEMA) as database:
            store = await Store(database).load()
            for _ in range(25):
                path = rng.choice(list(VALUES))
                kind = rng.choice(list(VALUES)) if rng.random() < 0.05 else path
                late = rng.random() < 0.3
                clock += (count := rng.randint(1, 40))
                times = [rng.randrange(clock) if late else clock - n for n in range(count)]
                values = [VALUES[kind](rng) for _ in times]
                await write(store, _arrays.blocks(times, {path: values}))
                model.setdefault(path, {}).update(zip(times, values, strict=True))
                if rng.random() < 0.2:
                    del model[path][time := rng.choice(list(model[path]))]
                    await write(
                        store, [Block.scan(_samples.ERASED, [path], time, None, _status.BAD)]
                    )
                if rng.random() < 0.4:
                    await store.seal()
                start, end = sorted(rng.randrange(clock + 9) for _ in range(2))
                rows = sorted(model[path].items())
                within = [row for row in rows if start <= row[0] < end]
                assert repr(await read(store, path=path)) == repr(rows)
                assert await read(store, path=path, start=start, end=end) == within
                assert await read(store, path=path, start=start, end=end, last=7) == within[-7:]
            await cut_short(store)


@pytest.mark.parametrize("seed", range(6))
def test_reader_agrees_with_a_dictionary(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(chunks, "MAX_SIZE", 32 * ROW_BYTES)
    monkeypatch.setattr(reader, "_PAGE_SIZE", 50 * ROW_BYTES)
    monkeypatch.setattr(sealing, "OWN_SIZE", 60 * ROW_BYTES)
    monkeypatch.setattr(sealing, "MANY", 3)
    asyncio.run(exercise(tmp_path, random.Random(seed)))


@pytest.mark.parametrize("longer", ["old", "new"])
def test_join_that_is_cut_short_anywhere_ends_with_every_sample_once(tmp_path, monkeypatch, longer):
    monkeypatch.setattr(chunks, "MAX_SIZE", 32 * ROW_BYTES)
    monkeypatch.setattr(reader, "_PAGE_SIZE", 50 * ROW_BYTES)
    monkeypatch.setattr(renames, "_COPY_BYTES", 1)
    times = np.arange(900)

    def entry(position, path, rows):
        [block] = _arrays.blocks(times[rows], {path: times[rows]})
        return pb.Entry(position=position, samples=[block.pack()])

    renamed = pb.Entry(position=5, event=new_event("device.renamed", "new", {"from": "old"}))
    log = [entry(4, "old/t", slice(800, 850)), renamed, entry(6, "new/t", slice(850, None))]
    log += [entry(7, "old/t", slice(1))]

    async def main(writes):
        async with Database(tmp_path, schema.SCHEMA) as database:
            store, real = await Store(database).load(), database.write
            if not store.kept:
                for name in ("old", "new"):
                    rows = (times < 800) & ((times % 4 > 0) == (name == longer))
                    await write(store, _arrays.blocks(times[rows], {f"{name}/t": times[rows]}))
            await store.seal()

            def dying(work):
                if next(writes, None) is None:
                    raise InterruptedError
                return real(work)

            database.write = dying
            rest = [each for each in log if each.position > store.kept]
            with suppress(InterruptedError):
                await store.take(pb.SubscribeResponse(entries=rest, position=7))
                return await read(store, path="new/t"), await read(store, path="old/t")

    cuts = next(n for n in range(99) if asyncio.run(main(iter(range(n)))))
    assert cuts > 3
    assert asyncio.run(main(iter(()))) == ([(n, n) for n in range(900)], [(0, 0)])


def test_small_seals_grow_into_few_compressed_chunks(tmp_path):
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.05, 20_000)).round(2)

    async def main():
        async with Database(tmp_path, schema.SCHEMA) as database:
            store = await Store(database).load()
            for rows in np.split(np.arange(len(walk)), 200):
                await write(store, _arrays.blocks((rows + 10**9) * 10**9, {"a": walk[rows]}))
                await store.seal()
            query = sa.select(
                *(
                    sa.select(sa.func.count()).select_from(table).scalar_subquery()
                    for table in (schema.chunks, schema.shared_chunks)
                ),
                sa.func.sum(sa.func.length(schema.blobs.c.data)),
            )
            return await database.read(lambda connection: connection.execute(query).one())

    own, shared, size = asyncio.run(main())
    assert own + shared <= 16
    assert size < 2 * len(walk)
