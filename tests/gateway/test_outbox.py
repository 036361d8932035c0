import asyncio
import time

import numpy as np
import pytest

from lineshaft import UnavailableError
from lineshaft import v1 as pb
from lineshaft_gateway.outbox import LEAST_REQUEST, Outbox
from tests.harness import CENTRAL, Machine, Plc, Proxy, until

RULE = """
    process: rule
    triggers: [{signal: plc/level, when: value > 45, max_age: 2s}]
    steps: [{call: horn/do}]
"""


@pytest.fixture
def plc():
    with Plc() as plc:
        plc.counter = 0
        yield plc


def polling(plc, limits=""):
    signals = '{count: {at: "holding:0"}, level: {at: "holding:1"}}'
    return f"devices: {{plc: {{url: '{plc.url}', every: 20ms, signals: {signals}}}}}\n{limits}"


def scans(plc):
    return plc.holding.get(0, 0)


def more_scans(plc, count):
    target = scans(plc) + count
    until(lambda: scans(plc) >= target)
    return target


def counts(plant, at_least):
    until(lambda: (plant.read("plc/count").value or 0) >= at_least)
    return plant.history("plc/count").values.tolist()


def outbox_bytes(folder):
    total = 0
    for file in (folder / "outbox").iterdir():
        try:
            total += file.stat().st_size
        except FileNotFoundError:
            continue
    return total


def test_cut_link_loses_no_sample_and_the_backlog_fires_no_rule(site, plc):
    site.serve(*CENTRAL, plant="limits: {lease: 2s}")
    plant, horn = site.connect(), Machine(site, "horn")
    site.push(RULE)
    with Proxy(site.port) as proxy:
        proxy.cut()
        site.gateway(polling(plc), proxy.url)
        more_scans(plc, 10)
        proxy.mend()
        counts(plant, scans(plc))
        until(lambda: plant.devices("plc"))
        proxy.cut()
        more_scans(plc, 5)
        plc.holding[1] = 50
        more_scans(plc, 10)
        plc.holding[1] = 20
        cooled = time.monotonic()
        until(lambda: time.monotonic() > cooled + 3 and not plant.devices("plc")[0].online)
        backlog = outbox_bytes(site.folder / "gateway")
        proxy.mend()
        target = scans(plc)
        until(lambda: None not in counts(plant, target))
        stored = counts(plant, target)
        assert stored == list(range(1, len(stored) + 1))
        assert 50 in plant.history("plc/level").values
        until(lambda: outbox_bytes(site.folder / "gateway") < backlog / 4)
        plc.holding[1] = 60
        until(lambda: horn.calls)
    assert [
        e.data["value"] for e in until(lambda: list(plant.events(types="process.started")))
    ] == [60]
    assert [event.source for event in plant.events(types="trigger.skipped")] == ["services/rule"]


def test_backlog_survives_a_killed_gateway_and_is_stored_once(site, plc):
    site.serve("registry", "broker", "historian")
    with Proxy(site.port) as proxy:
        gateway = site.gateway(polling(plc), proxy.url)
        counts(site.connect(), 5)
        proxy.stall("down")
        more_scans(plc, 50)
        gateway.kill()
        last_read = scans(plc)
        proxy.cut()
        proxy.mend()
        gateway.start()
        stored = counts(site.connect(), last_read + 5)
    gap = stored.index(None)
    assert stored[:gap] == list(range(1, gap + 1))
    assert gap >= last_read - 1  # the kill may fall between a read and its record
    assert [n for n in stored[gap:] if n][:3] == [last_read + 1, last_read + 2, last_read + 3]


def test_full_outbox_keeps_the_oldest_owns_up_to_the_rest_and_recovers(site, plc):
    site.serve("registry", "broker", "historian")
    plant = site.connect()
    with Proxy(site.port) as proxy:
        proxy.cut()
        gateway = site.gateway(polling(plc, "limits: {outbox: 10kB}"), proxy.url)
        until(lambda: "outbox is full" in gateway.output)
        more_scans(plc, 10)
        assert outbox_bytes(site.folder / "gateway") < 10_500
        proxy.mend()
        until(lambda: list(plant.events(types="samples.dropped")))
        stored = counts(plant, more_scans(plc, 100))
    gap, dropped = stored.index(None), list(plant.events(types="samples.dropped"))
    kept = [n for n in stored if n]
    assert stored[:gap] == list(range(1, gap + 1))
    assert sum(event.data["count"] for event in dropped) == 2 * (kept[-1] - len(kept))
    assert set(np.diff(kept[-20:])) == {1}


def test_gateway_on_a_full_disk_carries_on_in_memory(small_disk, site, plc):
    site.serve("registry", "broker", "historian")
    with Proxy(site.port) as proxy:
        gateway = site.gateway(polling(plc), proxy.url, name="disk/gateway")
        proxy.cut()
        more_scans(plc, 10)
        small_disk.fill()
        until(lambda: "No space left" in gateway.output)
        more_scans(plc, 20)
        small_disk.free()
        proxy.mend()
        target, plant = more_scans(plc, 20), site.connect()
        until(lambda: None not in counts(plant, target))
        stored = counts(plant, target)
    assert stored == list(range(1, len(stored) + 1))


def test_damaged_or_torn_record_costs_only_itself(tmp_path):
    sequences, damage = [], []

    async def publish(request):
        sequences.extend(batch.sequence for batch in request.batches)

    async def main():
        first = Outbox(tmp_path, 10**6)
        for sequence in range(1, 6):
            first.append(pb.Batch(producer="p" * 50, sequence=sequence))
        first._writing.close()
        [file] = tmp_path.iterdir()
        data = bytearray(file.read_bytes())
        data[len(data) // 2] ^= 1
        file.write_bytes(data[:-3])
        second = Outbox(tmp_path, 10**6)
        while not second.empty:
            await second._send_next(publish, damage.append)

    asyncio.run(main())
    assert (sequences, len(damage)) == ([1, 2, 4], 2)


def test_requests_grow_over_a_backlog_and_start_small_again_after_a_failure(tmp_path):
    outbox, sizes, stored = Outbox(tmp_path, 10**9), [], []
    for number in range(400):
        outbox.append(pb.Batch(sequence=number, producer="x" * 50_000))

    async def publish(request):
        sizes.append(round(request.ByteSize() / LEAST_REQUEST))
        if len(sizes) == 7:
            raise UnavailableError("the link is cut")
        stored.extend(batch.sequence for batch in request.batches)

    async def main():
        task = asyncio.create_task(outbox.send(publish, pytest.fail))
        while not outbox.empty and not task.done():
            await asyncio.sleep(0.01)
        task.cancel()

    asyncio.run(main())
    assert sizes[:10] == [1, 2, 4, 8, 16, 16, 16, 1, 2, 4]
    assert stored == list(range(400))


def test_link_that_dies_without_closing_is_replaced(site, plc):
    site.serve("registry", "broker", "historian", plant="limits: {lease: 2s}")
    plant = site.connect()
    with Proxy(site.port) as proxy:
        site.gateway(polling(plc), proxy.url)
        counts(plant, 5)
        proxy.abandon()
        until(lambda: not plant.devices("plc")[0].online)
        until(lambda: plant.devices("plc")[0].online, 60)
        target = scans(plc)
        until(lambda: None not in counts(plant, target))
        stored = counts(plant, target)
    assert stored == list(range(1, len(stored) + 1))
