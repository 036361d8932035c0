"""Memory, idle load and speed with 100,000 runs waiting.

`RUNS` sets their number. Half wait for a day, and half for an event about their own order.
"""

import asyncio
import json
import os
import random
import time
from pathlib import Path
from statistics import median

import psutil

import lineshaft.aio
from benchmarks import processes, report
from lineshaft import v1 as pb
from lineshaft_chassis.relay import Relay
from lineshaft_cli.options import ask
from tests.harness import Site

RUNS = int(os.environ.get("RUNS", 100_000))
ROUNDS, SECONDS, IDLE_SECONDS, EVENTS, AT_ONCE = 15, 0.5, 20, 50, 1000
WAITING = """
process: sleeper
inputs: {order: integer}
steps: [{wait: 1d}]
---
process: listener
inputs: {order: integer}
steps: [{receive: order.shipped, when: data.order == order, as: shipped}]
output: "${shipped.order}"
"""


def measure(folder):
    (folder / "full").mkdir()
    (folder / "empty").mkdir()
    with Site(folder / "full") as site, Site(folder / "empty") as empty:
        server, _ = site.up(), empty.up()
        for each in (site, empty):
            each.push(f"{WAITING}---\n{processes.TRIVIAL}")
        print(f"  no run waits: {_memory(server)}; {_idle(server)}", flush=True)

        start = time.perf_counter()
        calls, plant = asyncio.run(_start(site)), site.connect()
        print(f"  started {RUNS:,} runs, {RUNS / (time.perf_counter() - start):,.0f} a second")
        print(f"  {RUNS:,} runs wait: {_memory(server)}; {_idle(server)}", flush=True)

        for at_once in (1, 50):
            rates = {site: [], empty: []}
            # Short rounds in changing order, since the machine's own speed drifts.
            for number in range(ROUNDS):
                for each in (site, empty) if number % 2 else (empty, site):
                    rates[each].append(processes.rate(each, "trivial", at_once, SECONDS))
            print(f"  new runs, {at_once} at once, with an empty server as the peer")
            report.compare("  the engine alone", "runs/s", *rates.values())
        orders = random.Random(0).sample(range(1, RUNS, 2), 2 * EVENTS)
        _wake(plant, calls, orders[:EVENTS])

        server.kill()
        start = time.perf_counter()
        server.start().ready()
        ready = time.perf_counter() - start
        assert plant.call("services/trivial", {"number": 0}, queue="1m") == processes.STEPS
        print(
            f"  after kill -9: ready in {ready:.1f} s, and a new run has ended after "
            f"{time.perf_counter() - start:.1f} s; {_memory(server)}; {_idle(server)}"
        )
        _wake(plant, calls, orders[EVENTS:])
        assert _running(site) == RUNS - len(orders)


async def _start(site):
    """The ids of the calls, by order. They go on one stream, as a service's do."""
    calls = []

    async def submit(process, arguments, key, wait=0):
        request = pb.SubmitCallRequest(path=f"services/{process}", idempotency_key=key, wait=wait)
        request.arguments_json = json.dumps(arguments)
        return (await relay.submit(request, time.monotonic_ns() + 600 * 10**9)).id

    async with lineshaft.aio.connect(site.url, site.admin_token) as plant:
        relay = Relay(plant._link, "benchmark")
        running = asyncio.create_task(relay.run())
        for first in range(0, RUNS, AT_ONCE):
            calls += await asyncio.gather(
                *(
                    submit(("sleeper", "listener")[order % 2], {"order": order}, f"order {order}")
                    for order in range(first, min(first + AT_ONCE, RUNS))
                )
            )
            # Once this has ended, those before it have started.
            await submit("trivial", {"number": 0}, f"after {first}", wait=1)
        running.cancel()
    return calls


def _wake(plant, calls, orders):
    taken = []
    for order in orders:
        call = plant.get_call(calls[order])
        assert call.state == "sent"
        start = time.perf_counter()
        plant.emit("order.shipped", source="erp", data={"order": order})
        assert call.wait(60) == order
        taken.append(1000 * (time.perf_counter() - start))
    print(
        f"  from an event to the result of its run: {median(taken):.1f} ms "
        f"(at most {max(taken):.1f})",
        flush=True,
    )


def _running(site):
    request, count = pb.ListRunsRequest(states=[pb.RUN_STATE_RUNNING]), 0
    with site.connect() as plant:
        while True:
            page = ask(plant, request, pb.ListRunsResponse)
            count, request.page_token = count + len(page.runs), page.next_page_token
            if not page.next_page_token:
                return count


def _memory(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    now, peak = (int(status.partition(key)[2].split()[0]) / 1000 for key in ("VmRSS:", "VmHWM:"))
    return f"{now:.0f} MB (at most {peak:.0f})"


def _idle(server):
    """After a pause in which the historian catches up and the logs are trimmed."""
    process = psutil.Process(server.process.pid)
    time.sleep(IDLE_SECONDS / 2)
    return f"{process.cpu_percent(IDLE_SECONDS):.1f}% of a core when idle"
