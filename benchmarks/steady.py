"""The server's memory and log under a steady load, minute by minute.

Each second: 20,000 samples of 1,000 series, 20 of them monitored; 20 events through a pull
point; and 4 runs of a rule that calls a device. The peer is the first minute.
"""

import os
import time

import numpy as np
import psutil

from lineshaft import v1 as pb
from lineshaft_cli.options import ask
from tests.harness import Site

MINUTES = int(os.environ.get("MINUTES", "10"))
TICKS = 20
RULE = """
    process: sort
    triggers: [{event: part.scanned, when: data % 5 == 0}]
    steps: [{call: gate/open}]
"""


def measure(folder):
    rng, paths = np.random.default_rng(0), [f"plant/{n // 20}/{n}" for n in range(1000)]
    with Site(folder) as site:
        server = psutil.Process(site.up("monitors: {m: {signals: 'plant/0/#'}}").process.pid)
        site.push(RULE)
        plant, gate = site.connect(), site.device("gate")
        gate.operation(name="open")(lambda: None)
        gate.start()
        inbox, start, first = plant.pull_point("erp", types=["part.*"]), time.monotonic(), None
        for minute in range(MINUTES):
            peaks = np.zeros(3)
            for tick in range(60 * TICKS * minute, 60 * TICKS * (minute + 1)):
                time.sleep(max(start + tick / TICKS - time.monotonic(), 0))
                values = rng.normal(20, 1, (len(paths), 1)).round(2)
                plant.publish_table([time.time_ns()], dict(zip(paths, values, strict=True)))
                plant.emit("part.scanned", "reader", tick)
                if tick % 5 == 0:
                    inbox.ack(inbox.pull(1000))
                    log = ask(plant, pb.DescribeLogRequest(), pb.DescribeLogResponse).size_bytes
                    files = sum(file.stat().st_size for file in site.data.glob("broker.sqlite*"))
                    peaks = np.maximum(peaks, [server.memory_info().rss, log, files])
            first = peaks if first is None else first
            figures = zip(
                ("memory", "log", "broker's files"), peaks / 1e6, peaks / first, strict=True
            )
            shown = ", ".join(
                f"{name} {size:.1f} MB ({ratio:.2f})" for name, size, ratio in figures
            )
            behind = time.monotonic() - start - 60 * (minute + 1)
            print(f"  minute {minute + 1}: {shown}; {max(behind, 0):.1f} s behind", flush=True)
