"""The newest samples, in the order of their arrival: in memory, and as they are stored."""

import struct
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import v1 as pb
from lineshaft._samples import Block, PathLines
from lineshaft_historian import codec
from lineshaft_historian.rows import COLUMNS, Rows

#: Before each part of a batch: the number of its series, and the length of its message.
_PART = struct.Struct("<II")


class Batch:
    """What one transaction adds. It is stored as it came, with ids in place of the paths."""

    def __init__(self) -> None:
        self.rows: list[Rows] = []
        self._stored: list[bytes] = []

    def add(self, samples: pb.Samples, ids_of: Callable[[Sequence[str]], NDArray[Any]]) -> None:
        block = Block.unpack(samples)
        ids = ids_of(block.paths)
        self.rows.append(
            Rows.of(ids.take(block.series), block.type, block.times, block.values, block.status)
        )
        (bare := pb.Samples()).CopyFrom(samples)
        bare.ClearField("paths")
        bare.table = "-" * isinstance(block.paths, PathLines)
        message = bare.SerializeToString()
        self._stored += _PART.pack(len(ids), len(message)), ids.astype("<u4").tobytes(), message

    def to_bytes(self) -> bytes:
        return codec.guarded(b"".join(self._stored))

    @classmethod
    def from_bytes(cls, data: bytes | None) -> Self:
        batch, body, at = cls(), codec.unguarded(data), 0
        while at < len(body):
            count, length = _PART.unpack_from(body, at)
            ids = np.frombuffer(body, "<u4", count, at + _PART.size)
            at += _PART.size + ids.nbytes + length
            samples = pb.Samples.FromString(body[at - length : at])
            if samples.table:
                samples.table = "\n".join("-" * count)
            else:
                samples.paths.extend("-" * count)
            batch.add(samples, lambda _, ids=ids: ids)  # type: ignore[misc]
        return batch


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
