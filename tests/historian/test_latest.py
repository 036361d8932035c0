import numpy as np
import pytest

from lineshaft import v1 as pb
from lineshaft._samples import ERASED, FLOAT, TEXT, Block
from lineshaft_historian import chunks, queries
from lineshaft_historian.rows import ROW_BYTES
from tests.historian.stores import opened


@pytest.mark.parametrize("seed", range(3))
def test_latest_of_many_is_each_ones_last_wherever_it_lies(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(chunks, "MAX_SIZE", 256 * ROW_BYTES)
    monkeypatch.setattr(queries, "_LATEST_AT_ONCE", 50)
    random, model = np.random.default_rng(seed), {}
    paths = [f"a/{n}" for n in random.permutation(150)]

    async def latest():
        blocks = [block async for block in queries.latest(historian.store, "#")]
        return sorted((s.path, s.time_ns, s.value) for block in blocks for s in block.samples())

    with opened(tmp_path) as historian:
        for step in range(40):
            # Long stretches of one series get chunks of their own, and short ones share theirs.
            some = random.choice(paths, random.choice([1, 1, 30, 150]), replace=False).tolist()
            times = np.arange(1, 600 if len(some) == 1 else 3) + random.choice([0, 596, 597, 598])
            type_ = random.choice([FLOAT, FLOAT, TEXT, ERASED]).item()
            value = {FLOAT: float(step), TEXT: str(step), ERASED: 0}[type_]
            count = len(some) * len(times)
            series = np.arange(len(some), dtype=np.uint32).repeat(len(times))
            values = np.full(count, value, object if type_ == TEXT else None)
            good = np.zeros(count, np.uint32)
            block = Block(type_, some, series, np.tile(times, len(some)), values, good)
            entries, store = [pb.Entry(samples=[block.pack()])], historian.store
            historian._run(store.take(pb.SubscribeResponse(entries=entries, position=step + 1)))
            for path in some:
                model.setdefault(path, {}).update(dict.fromkeys(times.tolist(), value))
                for time in times.tolist() if type_ == ERASED else ():
                    del model[path][time]
            if random.random() < 0.5:
                historian.seal()
            expected = [(path, *max(rows.items())) for path, rows in model.items() if rows]
            assert historian._run(latest()) == sorted(expected)
