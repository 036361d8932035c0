"""The historian beside VictoriaMetrics, with ten times the data and with 100,000 series."""

import os

import numpy as np

from benchmarks import pair, report

WIDE = 100_000
#: A scan for each minute, so that hours of history take minutes to store.
SCANS_AN_HOUR, HOURS = 60, int(os.environ.get("HOURS", 10))


def ten_times(folder):
    for scale in (1, 10):
        with pair.running(folder) as both:
            (ours, theirs), times, values = pair.queries(both, scale)
            report.compare(f"ingest, {2000 * scale:,} scans", "samples/s", [ours], [theirs])
            hour = slice(at := len(times) // 7200 * 3600, at + 3600)
            both.hourly(f"one hour of {len(times):,}", "bench/long", times[hour], values[hour])
            report.compare("peak memory", "MB", *both.peaks())


def wide(both):
    names, level, rates = pair.paths(WIDE), np.zeros((WIDE, 1)), []
    for hour in range(HOURS):
        table = (level + pair.walks(WIDE, SCANS_AN_HOUR, seed=hour)).round(2)
        level = table[:, -1:] - 50
        times = pair.START + hour * pair.HOUR + np.arange(SCANS_AN_HOUR) * 60 * pair.SECOND
        rates.append(both.ingest(names, times, table, scans=1))
        if hour in (1, HOURS - 1):
            what = f"{WIDE:,} series, the last of {hour + 1} hours"
            both.hourly(what, names[WIDE // 3], times, table[WIDE // 3])
    report.compare("ingest, one sample a scan", "samples/s", *zip(*rates, strict=True))
    report.compare("peak memory", "MB", *both.peaks())


def measure(folder):
    ten_times(folder)
    with pair.running(folder) as both:
        wide(both)
