"""What a roll-up holds of one series, and its form on disk.

A span is the samples of one step, from the first to the last. A few of them are kept as they are:
those that bear on the time around the span, and its extremes. So an aggregate runs over the kept
samples as over any others, and then adds what the hidden ones would have added: the figures.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft._samples import FLOAT, INTEGER, runs
from lineshaft_historian import codec
from lineshaft_historian.rows import ROW_BYTES, Rows

Array = NDArray[Any]

FORMAT = 1
#: The format, and the length of the kept samples, which the figures follow.
_HEADER = struct.Struct("<BI")
#: How the time between samples is read. The last slopes over bad samples too.
STEPPED, SLOPED, BRIDGED = LINES = range(3)
_VARIANTS = 8


class Figure(IntEnum):
    """The numbers are stored. Times are in seconds, which hold a day's nanoseconds exactly."""

    KEPT = 0
    HIDDEN = 1
    #: The type of the span's values, or 0 where all are bad.
    TYPE = 2
    #: Of the hidden samples: the uncertain, the bad, and of those the marks that there is no data.
    UNCERTAIN = 3
    BAD = 4
    NO_DATA = 5
    #: Of the good hidden samples: their sum, and their count times their squared deviations.
    SUM = 6
    SQUARES = 7
    #: The rest is what all samples give, less what the kept ones give.
    AREA = 8
    KNOWN_TIME = 9
    SURE_TIME = 10
    GOOD_TIME = 11
    ZERO_TIME = 12
    INCREASE = 13
    TRANSITIONS = 14
    #: These two have a row for each state of a span, in the same order.
    STATE = 15
    STATE_TIME = 16
    #: 1 where the values were too many to keep as states.
    STATELESS = 17

    def column(self, line: int = STEPPED, lenient: bool = False) -> int:
        """A variant holds only what it adds to those before it, which is mostly nothing.

        Lenient is a reading in which uncertain samples have a value.
        """
        return self * _VARIANTS + 2 * line + lenient


def entries(column: int, spans: Array, values: Array) -> Rows:
    """The figures of one column. Zeros are left out."""
    at = np.flatnonzero(values)
    type = FLOAT if values.dtype.kind == "f" else INTEGER
    return Rows.of(column, type, spans[at], values[at], np.zeros(len(at), np.uint32))


@dataclass(frozen=True)
class Summary:
    """Some spans, in order of time. No two overlap."""

    kept: Rows
    #: In place of a series, each row has a column, and in place of a time, the index of its span.
    figures: Rows

    def __len__(self) -> int:
        return len(self._sizes)

    @cached_property
    def _sizes(self) -> Array:
        rows = self.column(Figure.KEPT.column())
        return np.asarray(rows.words[np.argsort(rows.times)])

    @cached_property
    def starts(self) -> Array:
        """The first kept row of each span."""
        return np.asarray(np.cumsum(self._sizes) - self._sizes)

    @cached_property
    def firsts(self) -> Array:
        return self.kept.times[self.starts]

    @cached_property
    def lasts(self) -> Array:
        return np.asarray(self.kept.times[self.starts + self._sizes - 1])

    @cached_property
    def hidden(self) -> Array:
        return self.whole(Figure.HIDDEN)

    @property
    def samples(self) -> Array:
        return np.asarray(self._sizes + self.hidden)

    def column(self, column: int) -> Rows:
        return self.figures[self.figures.series == column]

    def figure(self, figure: Figure, line: int = STEPPED, lenient: bool = False) -> Array:
        """For each span, as floats."""
        rows = self._variants(figure, line, lenient)
        values = np.where(rows.types == FLOAT, rows.words.view(np.float64), rows.words)
        return np.bincount(rows.times, values, len(self)).astype(np.float64, copy=False)

    def whole(self, figure: Figure, lenient: bool = False) -> Array:
        """For each span, exactly, where the figure is made of whole numbers."""
        rows, sums = self._variants(figure, STEPPED, lenient), np.zeros(len(self), np.int64)
        np.add.at(sums, rows.times, rows.words)
        return sums

    def _variants(self, figure: Figure, line: int, lenient: bool) -> Rows:
        columns = self.figures.series
        wanted = (columns >= figure.column()) & (columns <= figure.column(line, True))
        return self.figures[wanted if lenient else wanted & (columns % 2 == 0)]

    def meeting(self, start: int, end: int) -> Array:
        return np.asarray((self.firsts < end) & (self.lasts >= start))

    def covers(self, times: Array) -> Array:
        """Which times lie in a span that hides samples. A sample there may be counted already."""
        if not len(self):
            return np.zeros(len(times), bool)
        spans = self.lasts[:-1].searchsorted(times)
        inside = (self.firsts[spans] <= times) & (times <= self.lasts[spans])
        return np.asarray(inside & (self.hidden[spans] > 0))

    def __getitem__(self, spans: Any) -> "Summary":
        chosen = np.arange(len(self))[spans]
        sizes, places = self._sizes[chosen], np.full(len(self), -1)
        places[chosen] = np.arange(len(chosen))
        rows = np.repeat(self.starts[chosen] - np.cumsum(sizes) + sizes, sizes)
        figures = replace(self.figures, times=places[self.figures.times])
        return Summary(self.kept[rows + np.arange(len(rows))], figures[figures.times >= 0])

    def without(self, spans: Array) -> "Summary":
        return self[np.delete(np.arange(len(self)), spans)]

    @classmethod
    def join(cls, parts: Sequence["Summary"]) -> "Summary":
        offsets = np.cumsum([0, *map(len, parts)])
        figures = [
            replace(part.figures, times=part.figures.times + offset)
            for part, offset in zip(parts, offsets, strict=False)
        ]
        joined = cls(Rows.join([part.kept for part in parts]), Rows.join(figures))
        return joined[np.argsort(joined.firsts)]

    def cut(self, limit: int) -> Iterator["Summary"]:
        """In pieces whose kept samples have about this size."""
        sizes = np.full(len(self.kept), ROW_BYTES)
        if self.kept.texts is not None:
            sizes += np.fromiter(map(len, self.kept.texts), np.int64, len(sizes))
        return (self[piece] for piece in runs((np.cumsum(sizes) - sizes)[self.starts] // limit))

    def encode(self) -> bytes:
        kept = encode_rows(self.kept)
        figures = self.figures[np.lexsort((self.figures.times, self.figures.series))]
        return codec.guarded(_HEADER.pack(FORMAT, len(kept)) + kept + codec.encode(figures))

    @classmethod
    def decode(cls, data: bytes | None, series: int) -> Self:
        body = codec.unguarded(data)
        format, length = _HEADER.unpack_from(body)
        if format != FORMAT:
            raise codec.DamagedError
        body = body[_HEADER.size :]
        return cls(of_series(codec.decode(body[:length]), series), codec.decode(body[length:]))

    @classmethod
    def of_rows(cls, rows: Rows) -> Self:
        """One span that hides nothing."""
        return cls(rows, entries(Figure.KEPT.column(), np.zeros(1, int), np.array([len(rows)])))


def of_series(rows: Rows, series: int) -> Rows:
    return replace(rows, series=np.broadcast_to(np.uint32(series), len(rows)))


def encode_rows(rows: Rows) -> bytes:
    """Without the id of their series, which a join may change."""
    return codec.encode(of_series(rows, 0))
