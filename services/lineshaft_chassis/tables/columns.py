"""A table as batches of columns, and its cells as text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Why a cell has no value: it has none, it is a bad sample, or its signal has no sample then.
NULL, BAD, ABSENT = 1, 2, 3
#: What a column of signals says where a sample is bad.
BAD_TEXT = "bad"


@dataclass(frozen=True, slots=True)
class Column:
    #: datetime64[ns], float64, int64, bool, or objects: mostly text, but of any of these types.
    values: NDArray[Any]
    #: For each cell 0, or why it has no value. None means that all have one.
    gaps: NDArray[np.uint8] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def part(self, rows: slice) -> "Column":
        return Column(self.values[rows], None if self.gaps is None else self.gaps[rows])

    @property
    def present(self) -> NDArray[Any]:
        return self.values if self.gaps is None else self.values[self.gaps == 0]


@dataclass(frozen=True)
class Table:
    #: The first column is the time.
    names: Sequence[str]
    #: None of them is empty.
    batches: Iterable[Sequence[Column]]
    zone: tzinfo
    #: The names are the users' own from this column on.
    signals_from: int | None = None
    #: The numbers are results, whose last digits mean nothing to a reader.
    computed: bool = False

    def in_batches(self, rows: int) -> "Table":
        """The same, with at most so many rows in each."""
        batches = (
            [column.part(slice(first, first + rows)) for column in batch]
            for batch in self.batches
            for first in range(0, len(batch[0]), rows)
        )
        return replace(self, batches=batches)


@dataclass(frozen=True)
class Style:
    """How a format spells each kind of cell."""

    times: Callable[[NDArray[np.int64]], list[str]]
    #: By Python's type of the value.
    values: dict[type, Callable[[Any], str]]
    #: By the kind of gap.
    gaps: dict[int, str]

    def spell(self, column: Column) -> list[str]:
        if column.values.dtype.kind == "M":
            return self.times(column.values.view(np.int64))
        if column.gaps is None:
            return self._spell(column.values)
        cells: NDArray[Any] = np.array(["", *map(self.gaps.get, (NULL, BAD, ABSENT))], object)
        cells = cells[column.gaps]
        cells[column.gaps == 0] = np.array(self._spell(column.present), object)
        spelt: list[str] = cells.tolist()
        return spelt

    def _spell(self, values: NDArray[Any]) -> list[str]:
        """Plant data repeats itself, so each distinct value is spelt once."""
        if values.dtype == object:
            items = values.tolist()
            if set(map(type, items)) != {str}:
                return [self.values[type(item)](item) for item in items]
            texts = {text: self.values[str](text) for text in set(items)}
            return list(map(texts.__getitem__, items))
        # By their bits, which tell 0.0 from -0.0.
        bits, rows = np.unique(values.view(f"u{values.itemsize}"), return_inverse=True)
        distinct = bits.view(values.dtype).tolist()
        words = [*map(self.values[type(distinct[0])], distinct)] if distinct else []
        spelt: list[str] = np.array(words, object)[rows].tolist()
        return spelt
