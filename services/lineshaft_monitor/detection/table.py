"""A whole table through one detector, with a score and an alarm flag for each row."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError
from lineshaft_monitor.detection.detector import Detector
from lineshaft_monitor.detection.findings import Change
from lineshaft_monitor.detection.settings import MAX_GROUP, Settings

_BATCH = 200_000


@dataclass(frozen=True, eq=False)
class Table:
    #: (rows,): the highest score of the row, and whether any condition stands.
    score: NDArray[np.float64]
    alarm: NDArray[np.bool_]
    #: (rows, signals), as in `Findings`.
    scores: NDArray[np.float64]
    alarms: NDArray[np.bool_]
    expected: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    #: Their `signals` are columns.
    changes: list[Change]
    #: The cycle of each column at the end, in rows, where 1 is none.
    periods: list[int]


def score_table(
    times: ArrayLike | None, values: ArrayLike, settings: Settings | None = None
) -> Table:
    """`values` is (rows, signals), with NaN for no number. `times` is (rows,) in ns, or None.

    Rows are taken as they come, even where a time repeats or goes back, and no result depends
    on a later row. Each `MAX_GROUP` neighbouring columns form a group.
    """
    cells = np.asarray(values, float)
    if cells.ndim != 2 or not cells.shape[1]:
        raise InvalidError(f"values need the shape (rows, signals), and have {cells.shape}.")
    rows, width = cells.shape
    stamps = np.arange(rows) * 10**9 if times is None else np.asarray(times, np.int64)
    if stamps.shape != (rows,):
        raise InvalidError(f"times need the shape ({rows},), and have {stamps.shape}.")
    detector = Detector(settings)
    columns = [detector.add(group=str(column // MAX_GROUP)) for column in range(width)]
    scores, expected, low, high = (np.empty(cells.shape) for _ in range(4))
    alarms, changes = np.empty(cells.shape, bool), []
    step = max(_BATCH // width, 1)
    for start in range(0, rows, step):
        part = slice(start, start + step)
        at = stamps[part]
        found = detector.update(np.tile(columns, len(at)), at.repeat(width), cells[part].ravel())
        for whole, piece in zip(
            (scores, expected, low, high, alarms),
            (found.score, found.expected, found.low, found.high, found.alarm),
            strict=True,
        ):
            whole[part] = piece.reshape(-1, width)
        changes += [replace(each, row=start + each.row // width) for each in found.changes]
    periods = [detector.period(column) for column in columns]
    score, alarm = scores.max(axis=1), np.asarray(alarms.any(axis=1))
    return Table(score, alarm, scores, alarms, expected, low, high, changes, periods)
