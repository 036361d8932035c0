"""Where a table's data starts, and which of the rows above it names the columns."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lineshaft._errors import FileError, suggest
from lineshaft._files import moments, numbers, words
from lineshaft._files.cells import Cells, Mask, Rows
from lineshaft._files.table import Row

#: The layout is taken from this many rows, or from fewer where they are wide.
HEAD_ROWS, _HEAD_CELLS, _FEWEST_ROWS = 2000, 100_000, 50
MAX_COLUMNS = 100_000
_HEADER_ROWS = 30
_LINE_BREAK = re.compile(r" ?[\x00-\x1f\x7f-\x9f]+ ?")

#: Whether a row has a time, and the column of that or else of its first number.
Anchor = tuple[bool, int]


class EmptyError(FileError):
    """There is no table."""


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    #: The name as the lists of words have it.
    key: str
    #: Its cells in all the rows of the header, such as its unit.
    labels: Sequence[str]
    #: Its cells in the first rows.
    cells: Cells

    @property
    def title(self) -> str:
        return self.name or f"column {self.index + 1}"

    @cached_property
    def texts(self) -> list[str]:
        return [text for text in self.cells.distinct()[0] if text]

    @cached_property
    def moments(self) -> moments.Moments:
        return moments.read(self.cells, UTC)

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """Empty unless most of its cells are numbers."""
        found = numbers.read(self.cells)
        floats: NDArray[np.float64] = found.floats[np.isfinite(found.floats)]
        return floats if self.mostly(found.traits != 0) else floats[:0]

    @property
    def is_named_as_time(self) -> bool:
        return any(map(words.names_a_time, self.labels))

    def mostly(self, holds: Mask) -> bool:
        return bool(holds.any() and 2 * holds.sum() >= self.cells.filled.sum())


@dataclass(frozen=True)
class Header:
    source: str
    #: All rows above the data.
    titles: list[list[str]]
    #: Of the names, if there are any, and of the first data.
    line: int | None
    first_line: int
    columns: list[Column]
    sample: Rows
    #: How many of a column's labels stand above its name.
    above: int

    def find(self, word: str) -> list[Column]:
        """The columns that a user means by a name or a number."""
        named = [each for each in self.columns if each.title == word]
        named = named or [each for each in self.columns if each.title.lower() == word.lower()]
        return named or [each for each in self.columns if str(each.index + 1) == word]

    def need(self, word: str) -> list[Column]:
        if not (found := self.find(word)):
            hint = suggest(word, [each.title for each in self.columns])
            raise FileError(f'{self.source}: has no column "{word}". {hint}')
        return found


def read(
    batches: Iterable[Rows], source: str, line: int | None, ragged: bool, spaced: bool = False
) -> Header:
    """`line` is that of the names, if known.

    `ragged` rows leave out their last empty cells, and `spaced` ones all of them.
    """
    rows = _head(batches)
    if line is not None and line not in dict(rows):
        raise EmptyError(f"{source}:{line}: is empty or too far down, so it cannot be the header.")
    anchors = _anchors(rows, source)
    anchors = [None if at <= (-1 if line is None else line) else anchor
               for (at, _), anchor in zip(rows, anchors, strict=True)]  # fmt: skip
    if not any(anchors):
        raise EmptyError(f"{source}: has no rows with times or numbers.")
    first = _first_data(rows, anchors)
    timed, at = anchors[first] or (False, 0)
    data = [
        row for row, a in zip(rows[first:], anchors[first:], strict=True) if a and a[0] >= timed
    ]
    width = int(np.median([len(cells) for _, cells in data]))
    block = _block(rows[:first], rows[first][0], width, at)
    if line is not None:
        names: Row | None = (line, dict(rows)[line])
        block = [row for row in rows[:first] if row in block or row[0] >= line]
    else:
        names = max(block, key=lambda row: _as_names(row[1], width, at), default=None)
    # A row of values under the names is data, even if its time is broken.
    while names and rows[first - 1][0] > names[0] and _is_broken(rows[first - 1][1], at):
        first -= 1
    block = [row for row in block if row[0] < rows[first][0]]
    width = len(names[1]) if names and not ragged else max(len(c) for _, c in [*data, *block])
    block = [row for row in block if not spaced or row == names or len(row[1]) == width]
    if width > MAX_COLUMNS:
        raise FileError(f"{source}: has more than the limit of {MAX_COLUMNS:,} columns.")
    sample = Rows.of(data, source)

    columns = _columns(names, block, width, sample, fixed=line is not None)
    titles = [cells for _, cells in rows[:first]]
    line, above = (names[0], block.index(names)) if names and names in block else (line, 0)
    return Header(source, titles, line, rows[first][0], columns, sample, above)


def _columns(
    names: Row | None, block: list[Row], width: int, sample: Rows, fixed: bool
) -> list[Column]:
    def cells(row: Row | None) -> list[str]:
        padded = ((row[1] if row else []) + [""] * width)[:width]
        return [words.unguarded(_LINE_BREAK.sub(" ", text)) for text in padded]

    rows, found = [cells(row) for row in block], cells(names)
    # Some name the time in one row, and their channels further up, or below their numbers.
    at = block.index(names) if names and not fixed else None
    others = [] if at is None else rows[:at][::-1]
    open_ = [i for i, name in enumerate(found) if not name or words.is_unit(name)]
    numbered = [i for i, name in enumerate(found) if name and not words.names_a_time(name)]
    if at is not None and all(found[i] == str(n) for n, i in enumerate(numbered, 1)) and numbered:
        open_, others = numbered, rows[at + 1 :]
    for row in others:
        offered = {row[i] for i in open_ if row[i] and not words.is_unit(row[i])}
        if offered and len(offered) == len(open_):
            for index in open_:
                found[index] = row[index]
            break
    # A database's columns may all start with the name of their table.
    tables = [name[:-5] for name in found if name.lower().endswith("_value")]
    shared = len(tables) == 1 and 2 * sum(name.startswith(tables[0]) for name in found) > width
    keys = [words.bare(name.removeprefix(tables[0]) if shared else name) for name in found]
    return [
        Column(i, found[i], keys[i], [row[i] for row in rows], sample.column(i))
        for i in range(width)
    ]


def _head(batches: Iterable[Rows]) -> list[Row]:
    rows: list[Row] = []
    size = 0
    for batch in batches:
        for row in np.flatnonzero(batch.filled()).tolist():
            rows.append((int(batch.lines[row]), batch.texts(row)))
            size += len(rows[-1][1])
            if len(rows) == HEAD_ROWS or (size > _HEAD_CELLS and len(rows) >= _FEWEST_ROWS):
                return rows
    return rows


def _anchors(rows: list[Row], source: str) -> list[Anchor | None]:
    table = Rows.of(rows, source)
    times, values = moments.read(table.cells, UTC).found, numbers.read(table.cells).traits != 0

    def anchor(first: int, cells: list[str]) -> Anchor | None:
        own = slice(first, first + len(cells))
        if times[own].any():
            return True, int(times[own].argmax())
        if values[own].any() and not words.names_a_time(cells[0]) and not is_comment(cells):
            return False, int(values[own].argmax())
        return None

    return [anchor(first, cells) for first, (_, cells) in zip(table.firsts, rows, strict=True)]


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//")) and not words.is_no_value(cells[0])


def _first_data(rows: list[Row], anchors: list[Anchor | None]) -> int:
    """Titles have times and numbers too, but few, and no header that calls them the time."""
    runs: list[tuple[Anchor, int, int, bool]] = []
    start = above = 0
    for anchor, group in itertools.groupby(anchors):
        length = len(list(group))
        if anchor:
            named = any(_names_time(cells, anchor) for _, cells in rows[above:start])
            runs.append((anchor, start, length, named))
            above = start + length if length > 2 or named else above
        start += length
    best, first, *_ = max(reversed(runs), key=lambda r: r[2] * (1 + 2 * r[0][0]) * (1 + 19 * r[3]))
    for anchor, start, length, named in runs:
        if start < first and anchor[0] and length + 2 * named + (anchor == best) > 3:
            best, first = anchor, start
    model = rows[first][1]
    for index in reversed(range(first)):
        cells, anchor = rows[index][1], anchors[index]
        # Where signals have times of their own, some end before the others.
        shifted = anchor and anchor[0] and best[0] and not "".join(model[anchor[1] :][:1])
        gap = anchor and not best[0] and words.is_no_value("".join(cells[best[1] :][:1]) or "nan")
        alike = anchor == best or gap
        if shifted or (alike and 2 * len(cells) > len(model) and not cells[0].endswith(":")):
            first = index
        elif sum(map(bool, cells)) > 1 and all(cells != other for _, other in rows[:index]):
            break
    return first


def _names_time(cells: list[str], anchor: Anchor) -> bool:
    timed, at = anchor
    if at >= len(cells) or not words.names_a_time(cells[at]):
        return False
    return timed or cells.count(cells[at]) == 1


def _block(above: list[Row], first_line: int, width: int, at: int) -> list[Row]:
    """The rows of the header: those right above the data that have cells for most columns."""
    block: list[Row] = []
    for row in reversed(above[-_HEADER_ROWS:]):
        line, cells = row
        filled = sum(map(bool, cells))
        named = any(words.names_a_time(cell) for _, each in block for cell in each[at : at + 1])
        complete = any(_as_names(each, width, at) >= 0.7 * (width - 1) for _, each in block)
        if block and line < first_line - 1 and (named or complete):
            break
        first_line = line
        if filled > 1 or width == 1 or (filled and not cells[0]):
            block.insert(0, row)
        elif named and any(sum(map(bool, each)) > 0.7 * width for _, each in block):
            break
    return block


def _as_names(cells: list[str], width: int, at: int) -> float:
    """Names differ from one another, are no units, and are as many as the columns."""
    own = cells[:at] + cells[at + 1 : width]
    names = {cell for cell in own if cell and not cell.endswith(":")}
    weight = sum(0.4 if words.is_unit(name) or not name.strip("0123456789.,:/- ") else 1
                 for name in names)  # fmt: skip
    time = at < len(cells) and words.names_a_time(cells[at])
    # As in `Sample time [ms], 10`, which gives a signal's pace and not its name.
    if time and cells[at].endswith("]") and (rest := names - {cells[at]}):
        time = not all(name.strip("0123456789.,") == "" for name in rest)
    weight += 0.1 * bool("".join(cells[at : at + 1]))
    beyond = sum(map(bool, cells[width:])) + max(width - len(cells), 0)
    return weight + (1 + width / 10) * time - min(beyond, 3) / 2


def _is_broken(cells: list[str], at: int) -> bool:
    values = numbers.read(Cells.of(cells[at + 1 :])).traits != 0
    return bool(values.any()) and not cells[at][:1].isalpha() and not is_comment(cells)
