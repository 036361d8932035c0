"""Peak memory while a raw history is streamed. The peer is an answer a tenth as long."""

import sys
import time

import numpy as np
import psutil

import lineshaft
from benchmarks import report
from tests.harness import Program, Site

SAMPLES, START = 30_000_000, 1_700_000_000 * 10**9


def measure(folder):
    with Site(folder) as site:
        server, plant, rng = site.up(), site.connect(), np.random.default_rng(0)
        for rows in np.split(np.arange(SAMPLES), 30):
            plant.publish(
                "a", START + rows * 10**9, rng.normal(0, 0.1, len(rows)).cumsum().round(2)
            )
        plant.read("a")
        peaks = []
        for count in (SAMPLES, SAMPLES // 10):
            process, peak = psutil.Process(server.restart().process.pid), 0
            client = Program([sys.executable, "-m", __name__, count], LINESHAFT_DATA=site.data)
            while client.process.poll() is None:
                peak = max(peak, process.memory_info().rss)
                time.sleep(0.01)
            assert client.wait() == 0, client.output
            peaks.append((peak / 1e6, *map(float, client.output.split())))
    for name, unit, long, short in zip(
        ("server", "client", "time"), ("MB", "MB", "s"), *peaks, strict=True
    ):
        report.compare(f"{name}, {SAMPLES:,} samples", unit, [long], [short])


if __name__ == "__main__":
    wanted, start = int(sys.argv[1]), time.perf_counter()
    with lineshaft.connect() as plant:
        assert sum(map(len, plant.stream_history("a", end=START + wanted * 10**9))) == wanted
    with open("/proc/self/status") as status:  # noqa: PTH123
        kilobytes = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(kilobytes / 1e3, time.perf_counter() - start)
