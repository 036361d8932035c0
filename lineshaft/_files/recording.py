"""A recording: a CSV file with a row for each moment and a column of numbers for each signal."""

import re
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from lineshaft._errors import FileError, shorten
from lineshaft._files.table import split
from lineshaft._files.text import read_text

MAX_BYTES = 64 << 20

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_MOMENT = re.compile(
    r"\d+:\d\d|\d+[-/. ](\d+|[^\W\d]{3,})[-/., ]+\d+|[A-Za-z]{3,9} \d+,? \d{4}|\d{8}T\d{4}"
)
_TIME_NAME = re.compile(r"(date ?time|time ?(stamp)?|epoch|ts|t|date|zeit)( ?[(\[].*)?", re.I)
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-"})
_TRUTH = {"true": "1", "false": "0"}
_WAY_OUT = "Give the pace with --every or --per-scan."


@dataclass(frozen=True)
class Recording:
    file: Path
    names: list[str]
    #: (rows, signals). A cell without a number is NaN.
    values: NDArray[np.float64]
    #: Columns that hold text.
    left_out: list[str]
    #: The line of each row, and its time as written.
    _stamps: list[tuple[int, str]]

    def offsets(self) -> NDArray[np.float64]:
        """The seconds from the first row to each row."""
        if not all(text for _, text in self._stamps):
            line = next(line for line, text in self._stamps if not text)
            raise FileError(f"{self.file}:{line}: this row has no time. {_WAY_OUT}")
        readings = [self._seconds(day_first) for day_first in (True, False)]
        offsets = [seconds - seconds[0] for seconds in readings]
        ordered = [each for each in offsets if (np.diff(each) >= 0).all()]
        if not ordered:
            line = self._stamps[int(np.argmax(np.diff(offsets[0]) < 0)) + 1][0]
            raise FileError(f"{self.file}:{line}: the time goes backwards here. {_WAY_OUT}")
        if not np.array_equal(ordered[0], ordered[-1]):
            line, text = self._stamps[int(np.argmax(ordered[0] != ordered[-1]))]
            raise FileError(
                f'{self.file}:{line}: in "{text}" day and month cannot be told apart. {_WAY_OUT}'
            )
        return np.asarray(ordered[0])

    def _seconds(self, day_first: bool) -> NDArray[np.float64]:
        texts = [text for _, text in self._stamps]
        with suppress(ValueError):
            numbers: NDArray[np.float64] = np.array(texts, float)
            # Epoch times come in any unit from seconds to nanoseconds; a spreadsheet counts days.
            in_days = 20_000 < numbers[0] < 80_000 and np.ptp(numbers) < len(numbers) / 2
            digits = len(str(int(abs(numbers[0]))))
            unit: float = 86_400 if in_days else 1000.0 ** -max((digits - 9) // 3, 0)
            return numbers * unit
        seconds = []
        for line, text in self._stamps:
            try:
                moment = _moment(text, day_first)
            except (ValueError, OverflowError):
                raise FileError(
                    f"{self.file}:{line}: {shorten(text)} is no time. {_WAY_OUT}"
                ) from None
            seconds.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        return np.array(seconds)


def read(file: Path) -> Recording:
    # The code page matters for the columns' names alone, and those are shown.
    text = read_text(file, MAX_BYTES, legacy="cp1252").translate(_SPACES)
    rows = [
        (line, list(map(_tidy, cells)))
        for line, cells in split(text, file)
        if not cells[0].startswith("# ")
    ]
    is_data = [2 * sum(map(_is_data, cells)) > sum(map(bool, cells)) for _, cells in rows[:200]]
    if not any(is_data):
        raise FileError(f"{file}: has no rows of mostly numbers. Give CSV with a column a signal.")
    titles, rows = rows[: is_data.index(True)], rows[is_data.index(True) :]
    header = max(
        (cells for _, cells in titles), key=lambda cells: sum(map(bool, cells)), default=[]
    )
    # Closing rows, such as totals, and repeats of the header.
    while rows[-1][1][0] and not _is_data(rows[-1][1][0]) and _is_data(rows[0][1][0]):
        rows.pop()
    rows = [row for row in rows if row[1] != header]
    width = max(len(header), len(rows[0][1]))
    for line, cells in rows:
        if any(cells[width:]):
            raise FileError(f"{file}:{line}: has {len(cells)} cells, and the header {width}.")
        cells[:] = (cells + [""] * width)[:width]
    names = [name or f"column {i + 1}" for i, name in enumerate((header + [""] * width)[:width])]
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    numeric = [i for i, cells in enumerate(columns) if _mostly(cells, _is_number)]
    timely = [i for i, cells in enumerate(columns) if _mostly(cells, _is_moment)][:2]
    if len(timely) == 2 and ":" in columns[timely[0]][0]:
        timely.pop()  # the first has the time of day already
    timely = timely or [i for i in numeric if _TIME_NAME.fullmatch(names[i])][:1]
    signals = [i for i in numeric if i not in timely]
    if not signals:
        raise FileError(f"{file}: has no column of numbers.")
    mark = _decimal_mark([columns[i] for i in numeric], [line for line, _ in rows], file)
    values = np.array([[_number(cell, mark) for cell in columns[i]] for i in signals]).T
    stamps = [(line, " ".join(cells[i] for i in timely).strip()) for line, cells in rows]
    if timely and timely[0] in numeric:
        stamps = [(line, text and repr(_number(text, mark))) for line, text in stamps]
    used = {*signals, *timely}
    left_out = [names[i] for i in range(width) if i not in used and any(columns[i])]
    return Recording(file, [names[i] for i in signals], values, left_out, stamps)


def _tidy(cell: str) -> str:
    """With plain digits, and a minus sign in front instead of behind or brackets."""
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if negative := re.fullmatch(r"\(([\d., ]+)\)|([\d., ]+)-", plain):
        return f"-{negative[1] or negative[2]}"
    return plain if _NUMBER.fullmatch(plain) else cell


def _is_moment(cell: str) -> bool:
    return bool(_MOMENT.search(cell)) and not re.fullmatch(r"\d{1,3}([. ]\d{3})+(,\d+)?", cell)


def _is_number(cell: str) -> bool:
    return (bool(_NUMBER.fullmatch(cell)) and not _is_moment(cell)) or cell.lower() in _TRUTH


def _is_data(cell: str) -> bool:
    return _is_number(cell) or (_is_moment(cell) and sum(map(str.isalpha, cell)) < 14)


def _mostly(cells: tuple[str, ...], holds: Callable[[str], bool]) -> bool:
    filled = [cell for cell in cells[:: len(cells) // 200 + 1] if cell]
    return bool(filled) and 2 * sum(map(holds, filled)) >= len(filled)


def _decimal_mark(columns: list[tuple[str, ...]], lines: list[int], file: Path) -> str:
    doubtful = None
    for column in columns:
        for line, cell in zip(lines, column, strict=True):
            marks = re.findall("[.,]", cell) if _NUMBER.fullmatch(cell) else []
            if len(marks) > 1:
                return str(marks[-1]) if marks[0] != marks[-1] else ",."[marks[0] == ","]
            if marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                return str(marks[0])
            if marks == [","]:
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise FileError(
            f'{file}:{doubtful[0]}: "{doubtful[1]}" may have decimals or thousands. '
            "Save the file with a decimal point and no thousands mark."
        )
    return "."


def _number(cell: str, mark: str) -> float:
    digits = re.sub("[' ,]" if mark == "." else "[' .]", "", _TRUTH.get(cell.lower(), cell))
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        return np.nan


def _moment(text: str, day_first: bool) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    year_first, dotted = re.match(r"\d{4}", text), re.match(r"\d+\.\d+\.", text)
    with warnings.catch_warnings(action="ignore"):
        return parser.parse(text, dayfirst=not year_first and (day_first or bool(dotted)))
