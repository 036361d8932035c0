import asyncio
import json
import time
from contextlib import closing

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._samples import FLOAT, Block
from lineshaft_gateway.clock import Clock
from lineshaft_gateway.outbox import Outbox
from lineshaft_gateway.recorder import Recorder


def test_stamps_slow_down_and_never_go_back_when_the_clock_is_set_back():
    clock, start, second = Clock(), time.time_ns(), _times.SECOND
    walls = [start + second * (n if n < 5 else n - 10) for n in range(40)]
    stamps = [clock.read(wall, n * second) for n, wall in enumerate(walls)]
    assert stamps == sorted(set(stamps))
    assert stamps[-10:] == walls[-10:]
    assert clock.read(start - _times.DAY, 0) == start - _times.DAY


def test_count_of_dropped_samples_survives_a_restart(tmp_path):
    async def fill(recorder):
        for moment in range(1, 11):
            recorder.record([Block.scan(FLOAT, ["a", "b"], moment, [0, 0], 0)])
            recorder.flush()

    with closing(Recorder(Outbox(tmp_path / "first", 1), tmp_path / "notes")) as recorder:
        asyncio.run(fill(recorder))
    outbox = Outbox(tmp_path / "second", 10**6)
    with closing(Recorder(outbox, tmp_path / "notes")) as recorder:
        recorder.confess()
    [(body, _)], _ = outbox._segments[0].unsent(1000)
    data = json.loads(pb.Batch.FromString(body).events[0].data_json)
    assert (data["count"], data["from"], data["to"]) == (18, _times.iso(2), _times.iso(10))
