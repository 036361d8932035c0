"""Durable events from an asyncio publisher until a pull point's consumer has acknowledged them."""

import asyncio
import json
import time

import grpc

import lineshaft
from benchmarks import peer, report
from tests.harness import Site

ROUNDS = 5
#: The number of events, by how many are in flight.
LOADS = {1: 1000, 100: 20_000}


async def in_flight(width, count, send):
    numbers = iter(range(count))

    async def worker():
        for number in numbers:
            await send({"tag": "A7", "n": number})

    await asyncio.gather(*(worker() for _ in range(width)))


async def drain(inbox, count):
    received = []
    while len(received) < count:
        events = await inbox.pull(max=1000, wait="10s")
        await inbox.ack(events)
        received += [event.data["n"] for event in events]
    assert received == list(range(count))


async def compare(site, url):
    async with (
        lineshaft.aio.connect(site.url, site.admin_token) as plant,
        grpc.aio.insecure_channel(url) as channel,
    ):
        inbox = await plant.pull_point("bench", types=["part.*"])
        store = channel.unary_unary(peer.METHOD, lambda data: json.dumps(data).encode())
        for width, count in LOADS.items():
            ours, theirs = [], []
            for _ in range(ROUNDS):
                start = time.perf_counter()
                emitting = in_flight(
                    width, count, lambda data: plant.emit("part.scanned", "a", data)
                )
                await asyncio.gather(emitting, drain(inbox, count))
                ours.append(count / (time.perf_counter() - start))
                start = time.perf_counter()
                await in_flight(width, count, store)
                theirs.append(count / (time.perf_counter() - start))
            report.compare(f"{width} in flight", "events/s", ours, theirs)


def measure(folder):
    with Site(folder) as site, peer.running(folder) as url:
        site.up()
        asyncio.run(compare(site, url))
