"""Scores, expected values and bands as signals, at `lineshaft/monitor/NAME/WHAT/PATH`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _samples, _times
from lineshaft import v1 as pb
from lineshaft._samples import Block, PathLines
from lineshaft_definitions.monitors import DERIVED, Monitor
from lineshaft_monitor.detection import Findings
from lineshaft_monitor.roster import Batch

#: Unless the plant file says otherwise, a monitor of more signals than this publishes this rarely.
_MANY, _THINNED = 1000, 10 * _times.SECOND
#: A score that is published even between those times, so that thinning hides no peak.
_NOTABLE = 0.5
#: In one message, which then stays near a megabyte even with the longest paths.
_ROWS = 2000


def every(settings: Monitor, signals: int) -> int:
    return _THINNED * (signals > _MANY) if settings.publish is None else settings.publish


def fits(monitor: str, path: str) -> bool:
    longest = f"{DERIVED}/{monitor}/expected/{path}"
    return len(longest) <= _paths.MAX_PATH and longest.count("/") < _paths.MAX_LEVELS


def pack(
    monitor: str,
    paths: NDArray[Any],
    batch: Batch,
    found: Findings,
    wanted: NDArray[np.bool_],
    due: NDArray[np.bool_],
) -> Iterator[pb.Samples]:
    """`paths` goes by the signals' numbers, and the last two by the batch's rows."""
    columns = {"expected": found.expected, "low": found.low, "high": found.high}
    wanted = wanted & np.isfinite(list(columns.values())).all(axis=0)
    notable = found.score >= _NOTABLE
    notable[[change.row for change in found.changes]] = True
    columns["score"] = found.score.round(3)
    # Apart, since those that are due mostly form a table, which is the cheaper.
    for chosen in (wanted & due, wanted & notable & ~due):
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(batch.signals[rows], kind="stable")]
        for part in (rows[start : start + _ROWS] for start in range(0, len(rows), _ROWS)):
            signals, series = np.unique(batch.signals[part], return_inverse=True)
            names, good = paths[signals].tolist(), np.zeros(len(part), np.uint32)
            times = batch.times[part]
            block = Block(_samples.FLOAT, names, series.astype(np.uint32), times, good, good)
            for what, values in columns.items():
                prefix = f"{DERIVED}/{monitor}/{what}/"
                lines = PathLines(prefix + f"\n{prefix}".join(names))
                yield replace(block, paths=lines, values=values[part]).pack()
