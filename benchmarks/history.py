"""The historian beside VictoriaMetrics: ingest, queries and size."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import lineshaft
from benchmarks import pair, report
from benchmarks.detection import SIGNALS, SKAB
from benchmarks.victoria import Victoria

SERIES, SCANS, ROUNDS, PUBLISHERS = 1000, 2000, 9, 4
PATHS = pair.paths(SERIES)


@cache
def data(round_):
    table = pair.walks(SERIES, SCANS * ROUNDS)[:, round_ * SCANS :][:, :SCANS]
    return pair.seconds(SCANS, round_ * SCANS), np.ascontiguousarray(table)


def one_publisher(both):
    rates = [both.ingest(PATHS, *data(round_)) for round_ in range(ROUNDS)]
    report.compare("ingest, one publisher", "samples/s", *zip(*rates, strict=True))
    return [ours for ours, _ in rates]


def encoded_beforehand(both, ours):
    """A handicap: the peer's requests are made before its clock starts, and Lineshaft's are not."""
    encode, theirs = both.peer.encoder(PATHS), []
    for round_ in range(ROUNDS):
        bodies = [encode(*batch) for batch in pair.batches(*data(round_))]
        length, _ = pair.timed(lambda b=bodies: [*map(both.peer.send, b), both.peer.flush()])
        theirs.append(SERIES * SCANS / length)
    report.compare("the same, but the peer's text is encoded beforehand", "samples/s", ours, theirs)


@cache
def clients(url, token, peer_url):
    for round_ in range(ROUNDS):
        data(round_)
    return partial(pair.publish, lineshaft.connect(url, token)), partial(
        pair.send, Victoria(peer_url)
    )


def share(addresses, side, round_, part):
    times, table = data(round_)
    rows = slice(part * SERIES // PUBLISHERS, (part + 1) * SERIES // PUBLISHERS)
    clients(*addresses)[side](PATHS[rows], times, table[rows])


def four_publishers(both):
    """Each is a process with a quarter of the series."""
    addresses, rates = (both.site.url, both.site.admin_token, both.peer.url), ([], [])
    pools = [
        ProcessPoolExecutor(1, get_context("spawn"), clients, addresses) for _ in range(PUBLISHERS)
    ]
    for pool in pools:
        pool.submit(int).result()

    def ingest(side, round_):
        for each in [
            pool.submit(share, addresses, side, round_, n) for n, pool in enumerate(pools)
        ]:
            each.result()
        return both.peer.flush() if side else both.plant.read(PATHS[-1])

    for round_ in range(ROUNDS):
        for side in (0, 1):
            rates[side].append(SERIES * SCANS / pair.timed(partial(ingest, side, round_))[0])
        both.check(PATHS, *data(round_))
    for pool in pools:
        pool.shutdown()
    report.compare("ingest, four publishers", "samples/s", *rates)


def skab(both):
    """All recordings as the history of one pump. What an empty folder takes is left out."""
    if not (files := sorted(SKAB.glob("*/*.csv"))):
        print(f"  SKAB is skipped: the recordings are not at {SKAB}")
        return
    frames = [pd.read_csv(file, sep=";", index_col=0, parse_dates=True) for file in files]
    frame = pd.concat([each.iloc[:, :SIGNALS] for each in frames]).sort_index()
    frame = frame[~frame.index.duplicated()]
    times, empty = frame.index.to_numpy("datetime64[ns]").view(np.int64), both.sizes()
    both.ingest([f"pump/{name}" for name in frame], times, frame.to_numpy().T, 500, number="%r")
    sizes = (both.sizes() - empty) / frame.size
    report.compare(f"on disk, {frame.size:,} samples of SKAB", "bytes a sample", *sizes[:, None])


def measure(folder):
    with pair.running(folder) as both:
        ours = one_publisher(both)
    with pair.running(folder) as both:
        encoded_beforehand(both, ours)
    for work in (four_publishers, partial(pair.queries, scale=1), skab):
        with pair.running(folder) as both:
            work(both)
