"""From publishing a sample, through a rule, to the start of an SDK device's handler."""

import queue
import time

import grpc
import numpy as np

from benchmarks import peer, report
from tests.harness import Site

ROUNDS, TRIALS, PAUSE = 5, 100, 0.03
RULE = """
    process: overheat
    triggers: [{signal: oven/temperature, when: value > 45}]
    steps: [{call: arm/stop}]
"""


def measure(folder):
    handled = queue.SimpleQueue()
    with Site(folder) as site, peer.running(folder) as url, grpc.insecure_channel(url) as channel:
        site.up()
        site.push(RULE)
        plant, arm, store = site.connect(), site.device("arm"), channel.unary_unary(peer.METHOD)
        arm.operation(name="stop", interrupts=True)(lambda: handled.put(time.perf_counter()))
        arm.start()
        ours, theirs = np.zeros((2, ROUNDS, TRIALS))
        for trial in np.ndindex(ours.shape):
            plant.publish("oven/temperature", [time.time_ns()], [20.0])
            time.sleep(PAUSE)
            start = time.perf_counter()
            store(b"oven/temperature 50.0")
            theirs[trial] = time.perf_counter() - start
            time.sleep(PAUSE)
            start = time.perf_counter()
            plant.publish("oven/temperature", [time.time_ns()], [50.0])
            ours[trial] = handled.get(timeout=10) - start
            time.sleep(PAUSE)
        assert handled.empty()
    for name, share in (("median", 50), ("99th percentile", 99)):
        report.compare(
            name, "ms", *(np.percentile(1000 * each, share, axis=1) for each in (ours, theirs))
        )
