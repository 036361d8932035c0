"""From a sample to a command with 20 consoles open; the peer is the same with none.

A gateway polls 20 devices of 20 signals each second, and the rule fires about ten times a second.
The consoles are real pages in Chromium. People's browsers run on their own machines, so this one
gets only the processor time that is left over; each page must still have its live stream.
It is then frozen, which leaves the streams and takes away its own work and its requests.
"""

import os
import queue
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import psutil

from benchmarks import report
from benchmarks.reaction import RULE
from tests.harness import Program, Site, browser, until, web

CONSOLES, DEVICES, SIGNALS = 20, 20, 20
ROUNDS, TRIALS, PAUSE = 5, 100, 0.05


def routes():
    kinds = [
        "#/overview",
        "#/devices/line1/plc{n}",
        "#/trends?path=line1/plc{n}/s0&path=line1/plc{n}/s1&path=line1/plc{n}/s2&from=-15m",
        "#/devices/line1/plc{n}",
        "#/trends?path=line1/plc{n}/s0&from=-1h",
        "#/boards/line1",
        "#/alarms",
        "#/events",
        "#/processes/overheat",
        "#/tasks",
    ]
    return [kinds[n % len(kinds)].format(n=n % DEVICES) for n in range(CONSOLES)]


def plant_file(ports):
    signals = ", ".join(f's{n}: {{at: "holding:{n}", unit: bar}}' for n in range(SIGNALS))
    lines = (
        f"  line1/plc{n}: {{url: 'modbus://127.0.0.1:{port}/1', every: 1s, signals: {{{signals}}}}}"
        for n, port in enumerate(ports)
    )
    return "\n".join(["devices:", *lines])


def save_board(site):
    tiles = [{"kind": "number", "paths": f"line1/plc0/s{n}"} for n in range(10)]
    tiles += [{"kind": "trend", "paths": f"line1/plc1/s{n}"} for n in range(2)]
    with web.client(site) as api:
        web.ok(api.put("/v1/boards/line1", json={"title": "Line 1", "tiles": tiles}))


def browsers():
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "chrom" in process.name() or "playwright" in process.exe():
                yield process


def make_way():
    for process in browsers():
        with suppress(psutil.Error, ProcessLookupError):
            for thread in process.threads():
                os.sched_setscheduler(thread.id, os.SCHED_IDLE, os.sched_param(0))


@contextmanager
def frozen():
    with ExitStack() as stack:
        for process in browsers():
            process.suspend()
            stack.callback(process.resume)
        yield


def streams(server):
    port = int(server.http.rpartition(":")[2])
    connections = psutil.Process(server.process.pid).net_connections()
    return sum(each.laddr.port == port and each.status == "ESTABLISHED" for each in connections)


def measure(folder):
    handled = queue.SimpleQueue()
    with Site(folder) as site, browser.chromium() as chromium:
        site.programs.append(Program([sys.executable, "-m", "benchmarks.plcs", "serve", DEVICES]))
        site.server = server = site.up(plant_file(site.programs[-1].line("ready").split()[1:]))
        site.push(RULE)
        save_board(site)
        plant, arm = site.connect(), site.device("arm")
        arm.operation(name="stop", interrupts=True)(lambda: handled.put(time.perf_counter()))
        arm.start()
        tokens = [site.token("operator") for _ in range(CONSOLES)]

        def trials():
            found, cpu, began = [], _cpu(server), time.monotonic()
            for _ in range(TRIALS):
                plant.publish("oven/temperature", [time.time_ns()], [20.0])
                time.sleep(PAUSE)
                start = time.perf_counter()
                plant.publish("oven/temperature", [time.time_ns()], [50.0])
                found.append(1000 * (handled.get(timeout=30) - start))
                time.sleep(PAUSE)
            return found, 100 * (_cpu(server) - cpu) / (time.monotonic() - began)

        watched, streamed, alone = [], [], []
        for _ in range(ROUNDS):
            until(lambda: not streams(server), 120)
            alone.append(trials())
            consoles = browser.Consoles(chromium)
            pages = [consoles(site, r, token=t) for r, t in zip(routes(), tokens, strict=True)]
            for page in pages:
                page.locator("h1").wait_for()
                page.wait_for_function("() => !document.querySelector('.loading')")
            time.sleep(5)
            make_way()
            watched.append(trials())
            assert streams(server) >= CONSOLES
            for page in pages:
                assert not page.evaluate(_STALE), page.url
            with frozen():
                streamed.append(trials())
            consoles.close()
    for case, rounds in (("open", watched), ("frozen", streamed)):
        for name, share in (("median", 50), ("99th percentile", 99)):
            figures = ([np.percentile(t, share) for t, _ in each] for each in (rounds, alone))
            report.compare(f"{case}: {name}", "ms", *figures)
        loads = ([cpu for _, cpu in each] for each in (rounds, alone))
        report.compare(f"{case}: the server's CPU", "%", *loads)


_STALE = "async () => (await import('/console/kit/live.js')).connection.stale"


def _cpu(server):
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])
