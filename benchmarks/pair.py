"""Lineshaft and VictoriaMetrics side by side, with the same data, and their answers checked."""

import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import report, victoria
from tests.harness import Site

SECOND, HOUR = 10**9, 3600 * 10**9
START = 1_700_002_800 * SECOND
AT_ONCE, QUERIES = 5, 31
#: After this long without a change on disk, a store counts as settled.
SETTLED_SECONDS = 12


def paths(count):
    return [f"bench/device{n // 100}/signal{n}" for n in range(count)]


def walks(series, scans, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.05, (series, scans))
    return (50 + steps.cumsum(axis=1)).round(2)


def seconds(scans, after=0):
    return START + (after + np.arange(scans)) * SECOND


def batches(times, table, scans=AT_ONCE):
    return (
        (times[at : at + scans], table[:, at : at + scans]) for at in range(0, len(times), scans)
    )


def publish(plant, names, times, table, scans=AT_ONCE):
    for moments, rows in batches(times, table, scans):
        plant.publish_table(moments, dict(zip(names, rows, strict=True)))


def send(peer, names, times, table, scans=AT_ONCE, **options):
    encode = peer.encoder(names, **options)
    for batch in batches(times, table, scans):
        peer.send(encode(*batch))


def timed(work):
    """Its seconds, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


class Pair:
    def __init__(self, site, peer):
        self.site, self.peer = site, peer
        self.server, self.plant = site.up("timezone: UTC"), site.connect()

    def ingest(self, names, times, table, scans=AT_ONCE, **options):
        """The samples a second of each, from numpy arrays until a query sees them."""

        def ours():
            publish(self.plant, names, times, table, scans)
            self.plant.read(names[-1])

        def theirs():
            send(self.peer, names, times, table, scans, **options)
            self.peer.flush()

        rates = [table.size / timed(work)[0] for work in (ours, theirs)]
        self.check(names, times, table)
        return rates

    def check(self, names, times, table):
        span = int(times[0]), int(times[-1]) + SECOND
        for row in {0, len(names) // 2, len(names) - 1}:
            ours, theirs = self.plant.history(names[row], *span), self._searchable(names[row], span)
            assert np.array_equal(ours.times.view(np.int64), times)
            assert np.array_equal(ours.values, table[row])
            assert np.array_equal(theirs[0], times)
            assert np.allclose(theirs[1], table[row], rtol=1e-9)
        if len(names) <= 1000:
            counts = self.plant.histories(names, *span, aggregate="count")
            assert [each.values.sum() for each in counts.values()] == [len(times)] * len(names)

    def _searchable(self, name, span):
        """The peer finds a new series only after some seconds, which are not held against it."""
        for _ in range(30):
            if len((found := self.peer.raw(name, *span))[0]):
                break
            time.sleep(1)
        return found

    def hourly(self, what, name, times, values):
        """Whole hours of one series, which has a sample at each of `times`."""
        span, step = (int(times[0]), int(times[-1]) + 1), times[1] - times[0]
        hours = np.arange(0, len(times), HOUR // step)
        expected = np.add.reduceat(values, hours) / np.diff(hours, append=len(values))
        span = span[0], span[0] + len(hours) * HOUR
        ours = partial(self.plant.history, name, *span, every="1h", aggregate="average")
        work = lambda: ours().values, partial(self.peer.hourly, name, *span)
        return self._race(what, work, expected)

    def raw(self, what, name, times, values):
        span = int(times[0]), int(times[-1]) + SECOND
        ours, theirs = partial(self.plant.history, name, *span), partial(self.peer.raw, name, *span)
        return self._race(what, (lambda: ours().values, lambda: theirs()[1]), values)

    def _race(self, what, work, expected):
        taken = [], []
        for _ in range(QUERIES):
            for each, ask in zip(taken, work, strict=True):
                length, answer = timed(ask)
                assert np.allclose(answer, expected, rtol=1e-9)
                each.append(length * 1000)
        report.compare(what, "ms", *taken)

    def sizes(self):
        """The bytes of all files in each data folder, once neither changes any more."""
        self.peer.merge()
        folders, last = (self.site.data, self.peer.folder), None
        while (found := [_size(folder) for folder in folders]) != last:
            last = found
            time.sleep(SETTLED_SECONDS)
        return np.array(found)

    def peaks(self):
        """The greatest resident memory of each so far, in MB."""
        found = []
        for process in (self.server.process, self.peer.process):
            status = Path(f"/proc/{process.pid}/status").read_text()
            found.append([int(status.partition("VmHWM:")[2].split()[0]) / 1000])
        return found


def _size(folder):
    while True:
        try:
            return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        except FileNotFoundError:  # a merge has just removed it
            continue


@contextmanager
def running(folder):
    """On empty folders."""
    with (
        tempfile.TemporaryDirectory(dir=folder) as place,
        Site(place) as site,
        victoria.running(Path(place)) as peer,
    ):
        yield Pair(site, peer)


def queries(pair, scale):
    """Stores a wide table and one long series, weighs them, and reads the long one."""
    table, long = walks(1000, 2000 * scale), walks(1, 2_000_000 * scale, seed=1)
    rates = pair.ingest(paths(1000), seconds(table.shape[1]), table)
    times = seconds(long.size)
    pair.ingest(["bench/long"], times, long, scans=50_000)
    sizes = pair.sizes() / (table.size + long.size)
    report.compare(
        f"on disk, {table.size + long.size:,} samples", "bytes a sample", *sizes[:, None]
    )
    pair.hourly(f"hourly averages over {long.size:,} samples", "bench/long", times, long[0])
    some = slice(long.size // 2, long.size * 3 // 4)
    pair.raw(f"{long.size // 4:,} raw samples", "bench/long", times[some], long[0, some])
    return rates, times, long[0]
