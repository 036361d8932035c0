"""The processor time and memory of a monitor of many signals, in a process of its own.

Each signal has one sample a second, and each device ten signals that share a load. The monitor has
its default settings, so it publishes scores and bands. It warms up from history first.
"""

import os
import time

import numpy as np
import psutil

from lineshaft_monitor import compiling
from tests.harness import CENTRAL, Site, until

SIGNALS = int(os.environ.get("SIGNALS", "10000"))
SECONDS = int(os.environ.get("SECONDS_MEASURED", "240"))
PUBLISH = os.environ.get("PUBLISH", "")
HISTORY = 1000


def measure(folder):
    compiling.prepare()
    rng = np.random.default_rng(0)
    paths = [f"plant/machine{n // 10}/signal{n % 10}" for n in range(SIGNALS)]

    def table(rows):
        load = rng.normal(20, 1, (SIGNALS // 10 + 1, rows)).repeat(10, axis=0)[:SIGNALS]
        return dict(zip(paths, (load + rng.normal(0, 0.3, load.shape)).round(2), strict=True))

    with Site(folder) as site:
        others = psutil.Process(site.serve(*set(CENTRAL) - {"monitor"}).process.pid)
        plant, now = site.connect(), time.time_ns()
        for times in np.split(now - 10**9 * np.arange(HISTORY, 0, -1), 10):
            plant.publish_table(times, table(len(times)), backfill=True)
        text = f"monitors:\n  m:\n    signals: plant/#\n    publish: {PUBLISH}"
        monitor, began = psutil.Process(site.serve("monitor", plant=text).process.pid), time.time()

        def tick(fault=None):
            values = table(1)
            if fault:
                values[fault] += 100
            plant.publish_table([time.time_ns()], values)

        def alarm(path):
            """The seconds until a fault is an alarm, which are many if the monitor is behind."""
            start = time.time_ns()
            tick(path)
            until(lambda: list(plant.events(path, types="alarm.raised")), 1200)
            return (time.time_ns() - start) / 1e9

        alarm(paths[-1])
        print(f"  {SIGNALS:,} signals warm up in {time.time() - began:.0f} s", flush=True)
        before, start, peak = _spent(monitor, others), time.monotonic(), 0
        for second in range(1, SECONDS + 1):
            tick()
            time.sleep(max(start + second - time.monotonic(), 0))
            peak = max(peak, monitor.memory_info().rss)
        own, rest, written = (_spent(monitor, others) - before) / (time.monotonic() - start)
        print(
            f"  the monitor: {own:.2f} cores, {peak / 1e6:.0f} MB, writes {written / 1e6:.1f} MB/s"
        )
        print(f"  the other services: {rest:.2f} cores, {others.memory_info().rss / 1e6:.0f} MB")
        print(f"  a fault at the end is an alarm after {alarm(paths[0]):.2f} s")
        scores = len(plant.latest("lineshaft/monitor/m/score/#"))
        raised = len(list(plant.events(types="alarm.raised")))
        print(f"  {scores:,} signals have scores; {raised:,} alarms, with 2 faults", flush=True)


def _spent(monitor, others):
    times = [sum(each.cpu_times()[:2]) for each in (monitor, others)]
    return np.array([*times, monitor.io_counters().write_bytes])
