"""The newest samples in memory, in the order of their arrival."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft_historian.rows import COLUMNS, Rows


class Head:
    """Rows are only ever added, so a view stays valid while another thread reads it."""

    def __init__(self) -> None:
        self._columns: list[NDArray[Any]] = [np.zeros(0, column) for column in COLUMNS]
        self._texts: NDArray[Any] | None = None
        self._count = 0
        self.size = 0
        #: The number of its last row in the table `head`.
        self.last_number = 0
        #: When its first and its last rows came.
        self.opened = self.fed = 0.0

    def append(self, rows: Rows, number: int) -> None:
        start, end = self._count, self._count + len(rows)
        self.fed = time.monotonic()
        self.opened = self.opened or self.fed
        if end > len(self._columns[0]):
            self._columns = [_grown(column, start, 2 * end) for column in self._columns]
        for column, new in zip(self._columns, rows.columns, strict=True):
            column[start:end] = new
        if rows.texts is not None or self._texts is not None:
            if self._texts is None or end > len(self._texts):
                texts, self._texts = self._texts, np.full(2 * end, "", object)
                if texts is not None:
                    self._texts[:start] = texts[:start]
            if rows.texts is not None:
                self._texts[start:end] = rows.texts
        self._count, self.size, self.last_number = end, self.size + rows.size, number

    def view(self) -> Rows:
        return Rows.from_columns(self._columns, self._texts)[: self._count]


def _grown(column: NDArray[Any], used: int, capacity: int) -> NDArray[Any]:
    grown = np.empty(capacity, column.dtype)
    grown[:used] = column[:used]
    return grown
