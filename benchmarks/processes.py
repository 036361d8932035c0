"""Runs of five durable steps, beside DBOS on SQLite."""

import asyncio
import os
from functools import partial
from statistics import median

import lineshaft.aio
from benchmarks import dbos_peer, peer, report
from benchmarks.dbos_peer import STEPS, WAYS, on_tasks
from tests.harness import Site, until

ROUNDS, SECONDS = int(os.environ.get("ROUNDS", 5)), 3.0
HEAD = 'inputs: {number: integer}\noutput: "${number}"\nsteps:\n'
#: A wait of no time is committed before the run goes on. A `set` alone would not be.
TRIVIAL = "process: trivial\n" + HEAD + '- set: {number: "${number + 1}"}\n- wait: 0s\n' * STEPS
CALLING = "process: calling\n" + HEAD
CALLING += '- {call: counter/next, with: {number: "${number}"}, as: number}\n' * STEPS
DEVICE = """
    import lineshaft

    counter = lineshaft.Device("counter", concurrency=50)

    @counter.operation
    async def next(number: int) -> int:
        return number + 1

    counter.run()
"""


def rate(site, process, at_once, seconds=SECONDS):
    """Runs a second, each started by a call from this program."""

    async def measured():
        async with lineshaft.aio.connect(site.url, site.admin_token) as plant:
            path = f"services/{process}"
            return await on_tasks(lambda n: plant.call(path, {"number": n}), at_once, seconds)

    return asyncio.run(measured())


def measure(folder):
    with Site(folder) as site, peer.running(folder) as url, dbos_peer.running(folder, url) as dbos:
        print("  The peer is DBOS:", ", ".join(f"{k} {v}" for k, v in dbos.settings.items()))
        site.up()
        site.python(DEVICE)
        site.push(f"{TRIVIAL}---\n{CALLING}")
        until(lambda: site.connect().call("counter/next", {"number": 0}))
        for at_once in (1, 50):
            _compare(partial(rate, site), dbos, at_once)


def _compare(ours, dbos, at_once):
    works = ("trivial", "calling")
    mine = {work: [] for work in works}
    theirs = {work: {way: [] for way in WAYS} for work in works}
    for _ in range(ROUNDS):
        for work in works:
            mine[work].append(ours(work, at_once))
            for way, rates in theirs[work].items():
                rates.append(dbos.rate(work, way, at_once, SECONDS))
    best = {work: max(theirs[work].values(), key=median) for work in works}
    for what, work, peers in (
        ("the engine alone", "trivial", "trivial"),
        ("five calls to a device", "calling", "calling"),
        ("five calls, against the peer's trivial steps", "calling", "trivial"),
    ):
        report.compare(f"{at_once} at once, {what}", "runs/s", mine[work], best[peers])
    for work in works:
        ways = ", ".join(f"{way} {median(rates):.1f}" for way, rates in theirs[work].items())
        print(f"    the peer's {work} steps, of which the best counts: {ways}")
