"""Samples of any series and any type, side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft._samples import DTYPES, ERASED, TEXT, Block, runs

COLUMNS = ("<u4", "<i8", "u1", "<i8", "<u4")
ROW_BYTES = sum(np.dtype(column).itemsize for column in COLUMNS)

#: Two rows, for times and for words.
Room = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Rows:
    series: NDArray[np.uint32]
    times: NDArray[np.int64]
    #: A type for each row, since a device may change the type of a signal.
    types: NDArray[np.uint8]
    #: The 64 bits of a number or a boolean.
    words: NDArray[np.int64]
    status: NDArray[np.uint32]
    #: Only where some row is text.
    texts: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def of(cls, series: Any, type: int, times: Any, values: NDArray[Any], status: Any) -> Self:
        count = len(times)
        ids = np.broadcast_to(np.asarray(series, np.uint32), count)
        types = same(np.uint8(type), count)
        if type == TEXT:
            return cls(ids, times, types, np.zeros(count, np.int64), status, values)
        return cls(ids, times, types, values.view(np.int64), status)

    @classmethod
    def from_columns(cls, columns: Iterable[NDArray[Any]], texts: NDArray[Any] | None) -> Self:
        series, times, types, words, status = columns
        return cls(series, times, types, words, status, texts)

    @classmethod
    def join(cls, parts: Sequence[Self], room: Room | None = None) -> Self:
        """`room` is where their times and words lie already."""
        parts = [part for part in parts if len(part)]
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls(*(np.zeros(0, column) for column in COLUMNS))
        texts = None
        if any(part.texts is not None for part in parts):
            texts = np.concatenate(
                [np.full(len(p), "", object) if p.texts is None else p.texts for p in parts]
            )
        series, times, types, words, status = zip(*(part.columns for part in parts), strict=True)
        both = (_joined(times), _joined(words)) if room is None else room
        return cls(_joined(series), both[0], _joined(types), both[1], _joined(status), texts)

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.series, self.times, self.types, self.words, self.status

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return len(self) * ROW_BYTES + (0 if self.texts is None else sum(map(len, self.texts)))

    def __getitem__(self, rows: Any) -> Self:
        texts = None if self.texts is None else self.texts[rows]
        columns = self.series[rows], self.times[rows], self.types[rows], self.words[rows]
        return type(self)(*columns, self.status[rows], texts)

    def settled(self) -> Self:
        """In order of series and time. Of two rows with the same of both, the later stays."""
        rows = self
        if _is_spread(rows.series) and (rows.times[1:] > rows.times[:-1]).all():
            return rows
        if (rows.series[1:] < rows.series[:-1]).any():
            keys = rows.series - rows.series.min()
            # numpy sorts 16-bit keys in linear time.
            keys = keys.astype(np.uint16) if keys.max() < 2**16 else keys
            rows = rows[np.argsort(keys, kind="stable")]
        other_series = rows.series[1:] != rows.series[:-1]
        if (other_series | (rows.times[1:] > rows.times[:-1])).all():
            return rows
        rows = rows[np.lexsort((rows.times, rows.series))]
        return rows[np.append(other_series | (rows.times[1:] != rows.times[:-1]), True)]

    def present(self) -> Self:
        """Without the marks of samples that were taken back."""
        erased = self.types == ERASED
        return self[~erased] if erased.any() else self

    def of_series(self, id: int) -> Self:
        """For settled rows."""
        return self[slice(*self.series.searchsorted(np.array([id, id + 1], np.uint32)))]

    def last_of_each(self) -> Self:
        """For settled rows."""
        return self[np.append(self.series[1:] != self.series[:-1], True)] if len(self) else self

    def between(self, start: int, end: int) -> Self:
        """For the settled rows of one series."""
        if not len(self) or (start <= self.times[0] and self.times[-1] < end):
            return self
        return self[slice(*self.times.searchsorted([start, end]))]

    def blocks(self, path: str) -> Iterator[Block]:
        """A block for each stretch of one type."""
        for stretch in [slice(None)] if _is_spread(self.types) else runs(self.types):
            rows = self[stretch]
            type_: Any = int(rows.types[0])
            values: Any = rows.texts if type_ == TEXT else rows.words.view(DTYPES[type_])
            yield Block.of(type_, path, rows.times, values, rows.status)

    def by_type(self, paths: Mapping[int, str]) -> Iterator[Block]:
        """For one row of each series: a block for each type, in the order of `paths`."""
        places = {id: place for place, id in enumerate(paths)}
        ordered = (
            self[np.argsort([places[id] for id in self.series.tolist()])] if len(self) else self
        )
        for type_ in dict.fromkeys(ordered.types.tolist()):
            rows = ordered[ordered.types == type_]
            names = [paths[id] for id in rows.series.tolist()]
            values: Any = rows.texts if type_ == TEXT else rows.words.view(DTYPES[type_])
            yield Block(
                type_, names, np.arange(len(rows), dtype=np.uint32), rows.times, values, rows.status
            )


def overlay(*layers: Rows) -> Rows:
    """What a reader sees of one series, where later layers win."""
    return Rows.join(layers).settled().present()


def spread(values: NDArray[Any], counts: NDArray[Any]) -> NDArray[Any]:
    """Each value as often as its count says. A single value takes no memory for that."""
    return same(values, int(counts[0])) if len(values) == 1 else np.repeat(values, counts)


def same(value: NDArray[Any] | np.generic, count: int) -> NDArray[Any]:
    """As `np.broadcast_to`, in a tenth of its time."""
    return np.ndarray(count, value.dtype, value.tobytes(), strides=(0,))


def _is_spread(column: NDArray[Any]) -> bool:
    return len(column) > 0 and column.strides == (0,)


def _joined(columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    if all(_is_spread(column) and column[0] == columns[0][0] for column in columns):
        return same(columns[0][0], sum(map(len, columns)))
    return np.concatenate(columns)
