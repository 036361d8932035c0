"""Text cells as spans of one buffer, so that a column needs no object for each cell.

A column has few shapes, such as `00.00.0000 00:00` or `-0,00`. Each is understood once, and then
its digits are read from all the cells that have it.
"""

import itertools
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

#: Longer cells are compared one by one.
_SHORT = 128
_KEPT = (np.arange(_SHORT) < np.arange(_SHORT + 1)[:, None]).astype(np.uint8) * np.uint8(255)
_BLANK = np.isin(np.arange(256), list(b" \t\r\n"))
_ZEROED = bytes.maketrans(b"123456789", b"0" * 9)
_FACTORS = np.random.default_rng(0).integers(1 << 63, size=_SHORT // 4, dtype=np.uint64) * 2 + 1
_SIGNS = {"\u2212": "-", "\u2013": "-", "\u2019": "'"}


@dataclass(frozen=True, slots=True)
class Cells:
    #: UTF-8, with room after the last cell.
    data: NDArray[np.uint8]
    starts: Ints
    lengths: Ints

    @classmethod
    def within(cls, data: bytes, starts: Ints, lengths: Ints) -> Self:
        return cls(np.frombuffer(data + bytes(_SHORT), np.uint8), starts, lengths)

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        whole = "".join(texts)
        sized = texts if whole.isascii() else [text.encode(errors="replace") for text in texts]
        lengths = np.fromiter(map(len, sized), np.int64, len(texts))
        return cls.within(whole.encode(errors="replace"), np.cumsum(lengths) - lengths, lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.data, self.starts[rows], self.lengths[rows])

    @property
    def filled(self) -> Mask:
        return self.lengths > 0

    def text(self, row: int) -> str:
        return self[row : row + 1].texts()[0]

    def texts(self) -> list[str]:
        data, spans = self.data.data, zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return [str(data[start : start + length], "utf-8", "replace") for start, length in spans]

    def trimmed(self) -> Self:
        starts, lengths = self.starts.copy(), self.lengths.copy()
        for at_start in (True, False):
            edges = starts if at_start else starts + lengths - 1
            rows = np.flatnonzero(_BLANK.take(self.data[edges]) & (lengths > 0))
            while len(rows):
                starts[rows] += at_start
                lengths[rows] -= 1
                edges = starts[rows] if at_start else starts[rows] + lengths[rows] - 1
                rows = rows[_BLANK.take(self.data[edges]) & (lengths[rows] > 0)]
        return replace(self, starts=starts, lengths=lengths)

    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts, and which of them each cell has."""
        examples, codes = self._grouped(None)
        return self[examples].texts(), codes

    def shapes(self) -> Iterator["Shape"]:
        examples, codes = self._grouped(_ZEROED)
        order = np.argsort(codes.astype(np.min_scalar_type(len(examples))), kind="stable")
        edges = [0, *np.cumsum(np.bincount(codes)).tolist()]
        for text, start, end in zip(self[examples].texts(), edges, edges[1:], strict=False):
            if 0 < self.lengths[order[start]] <= _SHORT:
                yield Shape(self, order[start:end], text)

    def _grouped(self, table: bytes | None) -> tuple[Ints, Ints]:
        """A cell of each group, and the group of each cell."""
        long = np.flatnonzero(self.lengths > _SHORT)
        lengths = np.where(self.lengths > _SHORT, 0, self.lengths)
        width = -(-int(lengths.max(initial=1)) // 8) * 8
        matrix = sliding_window_view(self.data, width)[self.starts]
        matrix &= _KEPT[:, :width].take(lengths, axis=0)
        if table:
            matrix = np.frombuffer(matrix.tobytes().translate(table), np.uint8).reshape(-1, width)
        words = matrix.view(np.uint64)
        keys = words[:, 0] if width == 8 else matrix.view(np.uint32) @ _FACTORS[: width // 4]
        examples, codes = groups(keys)
        if width > 8 and not np.array_equal(words.take(examples[codes], axis=0), words):
            examples, codes = groups(matrix.view(f"S{width}")[:, 0])
        if len(long):
            known: dict[str, int] = {}
            codes[long] = [known.setdefault(text, len(known)) for text in self[long].texts()]
            codes[long] += len(examples)
            examples, codes = groups(codes)
        return examples, codes


class Shape:
    """Cells that differ only in their digits."""

    def __init__(self, cells: Cells, rows: Ints, example: str) -> None:
        self.rows, self._cells = rows, cells
        self._places: Sequence[int] = range(len(example))
        #: Digits beyond ASCII are the same in all these cells.
        self._fixed: dict[int, int] = {}
        if not example.isascii():
            self._places = [0, *itertools.accumulate(len(each.encode()) for each in example)]
            wide = ((i, c) for i, c in enumerate(example) if c.isdecimal() and not c.isascii())
            self._fixed = {index: ord("0") + int(digit) for index, digit in wide}
            example = "".join(map(_plain, example))
        #: With 0 for each digit.
        self.text = example.encode().translate(_ZEROED).decode()
        self._starts: Ints | None = None

    def characters(self, index: int) -> NDArray[np.uint8]:
        if index in self._fixed:
            return np.full(len(self.rows), self._fixed[index], np.uint8)
        if self._starts is None:
            self._starts = self._cells.starts[self.rows]
        return self._cells.data[self._places[index] :].take(self._starts)

    def digits(self, span: tuple[int, int]) -> list[int]:
        return [index for index in range(*span) if self.text[index] == "0"]

    def number(self, span: tuple[int, int]) -> Ints:
        """What the digits in this part spell. It is negative where 19 of them are too much."""
        total = np.zeros(len(self.rows), np.int64)
        for index in self.digits(span):
            total *= 10
            total += self.characters(index) & 15
        return total


@dataclass(frozen=True, slots=True)
class Rows:
    """Some rows of a table. They may differ in length."""

    cells: Cells
    #: Of each row: its first cell, the number of its cells, and its line in the file.
    firsts: Ints
    counts: Ints
    lines: Ints
    #: The file, and perhaps the sheet.
    source: str
    #: The file's last line, if it has no line end.
    open_line: int | None = None

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Sequence[str]]], source: str) -> Self:
        counts = np.array([len(cells) for _, cells in rows], np.int64)
        cells = Cells.of([cell for _, cells in rows for cell in cells]).trimmed()
        lines = np.array([line for line, _ in rows], np.int64)
        return cls(cells, np.cumsum(counts) - counts, counts, lines, source)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Any) -> Self:
        return replace(
            self, firsts=self.firsts[rows], counts=self.counts[rows], lines=self.lines[rows]
        )

    def column(self, index: int | Ints) -> Cells:
        """With a column vector of indexes, the cells have the shape (columns, rows)."""
        present = index < self.counts
        found = self.cells[(self.firsts + index) * present]
        return replace(found, lengths=found.lengths * present)

    def filled(self, start: int = 0) -> Mask:
        """The rows that hold something from this column on."""
        before = np.concatenate([[0], np.cumsum(self.cells.filled)])
        ends = self.firsts + self.counts
        return np.asarray(before[ends] > before[np.minimum(self.firsts + start, ends)])

    def texts(self, row: int) -> list[str]:
        first = self.firsts[row]
        return [text.strip() for text in self.cells[first : first + self.counts[row]].texts()]

    def place(self, row: Any) -> str:
        return f"{self.source}:{self.lines[row]}"


def groups(keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first row with each key, and the number of each row's key."""
    ordered = np.sort(keys)
    known = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
    codes = np.searchsorted(known, keys)
    firsts = np.full(len(known), len(keys))
    np.minimum.at(firsts, codes, np.arange(len(keys)))
    return firsts, codes


def _plain(character: str) -> str:
    if character.isdecimal():
        return "0"
    plain = unicodedata.normalize("NFKC", character)
    return _SIGNS.get(character, plain if len(plain) == 1 and not plain.isdigit() else character)
