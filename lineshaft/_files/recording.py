"""A recording: a file's numbers in memory, with a row for each moment and a column a signal."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lineshaft import _status
from lineshaft._errors import FileError
from lineshaft._files import reading
from lineshaft._files.options import Options
from lineshaft._samples import TEXT

MAX_VALUES = 20_000_000

_WAY_OUT = "Give the pace with --every or --per-scan."


@dataclass(frozen=True)
class Recording:
    file: Path
    names: list[str]
    #: (rows, signals). A cell without a number is NaN.
    values: NDArray[np.float64]
    #: Columns that hold text.
    left_out: list[str]
    #: Of each row, or why they are not known.
    times: NDArray[np.int64] | FileError

    def offsets(self) -> NDArray[np.float64]:
        """The seconds from the first row to each row."""
        if isinstance(self.times, FileError):
            raise FileError(f"{str(self.times).rpartition('. ')[0]}. {_WAY_OUT}")
        if (back := np.diff(self.times) < 0).any():
            row = int(back.argmax()) + 2
            raise FileError(f"{self.file}: the time goes backwards in row {row}. {_WAY_OUT}")
        return np.asarray((self.times - self.times[0]) / 1e9)


def read(file: Path) -> Recording:
    """Where signals have times of their own, each holds its value until its next."""
    with reading.opened(file, Options(relative=True)) as found:
        layout, count = found.layout, found.body.count
        numeric = np.array([signal.type != TEXT for signal in found.signals])
        if not numeric.any():
            raise FileError(f"{file}: has no column of numbers.")
        scattered = bool(found.course and (layout.keys or len(layout.stamps) > 1))
        _check_size(file, count * (len(layout.values) if scattered else numeric.sum()))
        parts, moments, start = [], [], 0
        for piece in found.pieces():
            for block, rows in zip(piece.blocks, piece.rows, strict=True):
                if block.type != TEXT:
                    numbers = np.where(block.status < _status.BAD, block.values, np.nan)
                    parts.append(
                        (block.times if scattered else start + rows, block.series, numbers)
                    )
            moments.append(piece.times)
            start += len(piece.times)
    rows, series, numbers = (np.concatenate(each) for each in zip(*parts, strict=True))
    times = np.concatenate(moments)
    if scattered:
        times, rows = np.unique(rows, return_inverse=True)
        _check_size(file, len(times) * numeric.sum())
    values = np.full((len(times), numeric.sum()), np.nan)
    columns = (np.cumsum(numeric) - 1)[series]
    values[rows, columns] = numbers
    if scattered:
        latest = np.zeros(values.shape, np.int32)
        latest[rows, columns] = rows
        values = np.take_along_axis(values, np.maximum.accumulate(latest), axis=0)
    elif times[0] > times[-1] and (np.diff(times) <= 0).all():
        times, values = times[::-1], values[::-1]
    names = np.array([signal.name for signal in found.signals], object)
    return Recording(
        file, list(names[numeric]), values, list(names[~numeric]), layout.timeless or times
    )


def _check_size(file: Path, values: int) -> None:
    if values > MAX_VALUES:
        raise FileError(f"{file}: has more than the limit of {MAX_VALUES:,} values.")
