"""1,000 series by 2,000 scans, five scans a request, until a query sees them."""

import time

import grpc
import numpy as np

from benchmarks import peer, report
from tests.harness import Site

SERIES, SCANS, AT_ONCE, ROUNDS = 1000, 2000, 5, 5


def measure(folder):
    walks = np.random.default_rng(0).normal(0, 0.1, (SERIES, SCANS)).cumsum(axis=1).round(2)
    paths = [f"bench/device{n // 100}/signal{n}" for n in range(SERIES)]
    ours, theirs = [], []
    with Site(folder) as site, peer.running(folder) as url, grpc.insecure_channel(url) as channel:
        site.up()
        plant, store = site.connect(), channel.unary_unary(peer.METHOD)
        for round_ in range(ROUNDS):
            times = (1_700_000_000 + round_ * SCANS + np.arange(SCANS)) * 10**9
            requests = [slice(at, at + AT_ONCE) for at in range(0, SCANS, AT_ONCE)]
            start = time.perf_counter()
            for rows in requests:
                plant.publish_table(times[rows], dict(zip(paths, walks[:, rows], strict=True)))
            last = plant.history(paths[-1], start=int(times[0]))
            ours.append(walks.size / (time.perf_counter() - start))
            assert np.array_equal(last.values, walks[-1])
            counts = plant.stream_history("bench/#", start=int(times[0]), aggregate="count")
            assert sum(each.values.sum() for each in counts) == walks.size

            start = time.perf_counter()
            for rows in requests:
                store("\n".join(paths).encode() + times[rows].tobytes() + walks[:, rows].tobytes())
            theirs.append(walks.size / (time.perf_counter() - start))
    report.compare("one publisher", "samples/s", ours, theirs)
