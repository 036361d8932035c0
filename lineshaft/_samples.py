"""Samples as parallel arrays, and their form on the wire."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lineshaft import _paths, _status, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, shorten
from lineshaft._model import Sample

FLOAT, INTEGER = pb.VALUE_TYPE_FLOAT, pb.VALUE_TYPE_INTEGER
BOOLEAN, TEXT, ERASED = pb.VALUE_TYPE_BOOLEAN, pb.VALUE_TYPE_TEXT, pb.VALUE_TYPE_ERASED
DTYPES: dict[int, Any] = {FLOAT: "<f8", INTEGER: "<i8", BOOLEAN: "<i8", TEXT: object, ERASED: "<i8"}
PLURALS: dict[int, str] = {FLOAT: "floats", INTEGER: "integers", BOOLEAN: "booleans", TEXT: "text"}

MAX_TEXT = 65_536
#: About the size of one block on the wire.
BLOCK_BYTES = 1 << 20
_ROW_BYTES = 24


class PathLines(Sequence[str]):
    """Paths as one text, which most of those who pass a table on never need to split."""

    def __init__(self, text: str) -> None:
        self.text, self._count = text, text.count("\n") + 1

    @cached_property
    def listed(self) -> list[str]:
        return self.text.split("\n")

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self.listed)

    def __getitem__(self, index: Any) -> Any:
        return self.listed[index]


def lines(paths: Sequence[str]) -> str:
    return paths.text if isinstance(paths, PathLines) else "\n".join(paths)


def paths_of(message: pb.Samples) -> Sequence[str]:
    return PathLines(table) if (table := message.table) else message.paths[:]


@dataclass(frozen=True, slots=True)
class Block:
    """Samples of one type. Row i belongs to `paths[series[i]]`."""

    type: pb.ValueType
    paths: Sequence[str]
    series: NDArray[np.uint32]
    times: NDArray[np.int64]
    values: NDArray[Any]
    status: NDArray[np.uint32]
    declared: bool = False

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def of(
        cls,
        type: pb.ValueType,
        path: str,
        times: NDArray[np.int64],
        values: NDArray[Any],
        status: NDArray[np.uint32],
    ) -> Self:
        """The samples of one series."""
        return cls(type, [path], np.zeros(len(times), np.uint32), times, values, status)

    @classmethod
    def scan(
        cls, type: pb.ValueType, paths: Sequence[str], time: int, values: Any, status: Any
    ) -> Self:
        """One sample for each path, from the device that owns them. `None` is no value."""
        count = len(paths)
        column = blank(type, count) if values is None else np.asarray(values, DTYPES[type])
        series = np.arange(count, dtype=np.uint32)
        codes = np.broadcast_to(np.asarray(status, np.uint32), count)
        return cls(type, paths, series, np.full(count, time), column, codes, values is not None)

    @classmethod
    def unpack(cls, message: pb.Samples) -> Self:
        """Checks the shapes. The arrays are read-only."""
        if message.type not in DTYPES:
            raise InvalidError("samples need a type: float, integer, boolean or text.")
        try:
            times = np.frombuffer(message.times, "<i8")
            if message.type == TEXT:
                values = np.array(list(message.texts), object)
            else:
                values = np.frombuffer(message.values, DTYPES[message.type])
            series, status = (
                np.frombuffer(raw, "<u4") if raw else np.zeros(len(values), np.uint32)
                for raw in (message.series, message.status)
            )
        except ValueError:
            raise InvalidError("an array of samples ends in the middle of a number.") from None
        if isinstance(paths := paths_of(message), PathLines):
            if message.series or message.paths or len(values) != len(paths) * len(times):
                raise InvalidError(
                    'a table has a value for each path and time, and no "paths" or "series".'
                )
            series, times = table_rows(len(paths), times)
        if not len(times) == len(series) == len(status) == len(values):
            raise InvalidError("the arrays of a block of samples differ in length.")
        if len(series) and series.max() >= len(paths):
            raise InvalidError("a sample points past the end of its block's paths.")
        return cls(message.type, paths, series, times, values, status, message.declared)

    def pack(self) -> pb.Samples:
        is_text, shared = self.type == TEXT, self._shared_times()
        return pb.Samples(
            type=self.type,
            paths=self.paths if shared is None else (),
            table="" if shared is None else lines(self.paths),
            series=_bytes(self.series, "<u4") if shared is None and len(self.paths) > 1 else b"",
            times=_bytes(self.times if shared is None else shared, "<i8"),
            values=b"" if is_text else _bytes(self.values, DTYPES[self.type]),
            texts=self.values.tolist() if is_text else (),
            status=_bytes(self.status, "<u4") if self.status.any() else b"",
            declared=self.declared,
        )

    def _shared_times(self) -> NDArray[np.int64] | None:
        if len(self.paths) < 2 or len(self) % len(self.paths):
            return None
        shared = self.times[: len(self) // len(self.paths)]
        series, times = table_rows(len(self.paths), shared)
        return shared if (series == self.series).all() and (times == self.times).all() else None

    def take(self, rows: Any) -> Self:
        """Some of the rows, with only the paths that they use."""
        series, paths = self.series[rows], self.paths
        if len(paths) > 1:
            used, inverse = np.unique(series, return_inverse=True)
            paths = paths.listed if isinstance(paths, PathLines) else paths
            series, paths = inverse.astype(np.uint32), [paths[i] for i in used.tolist()]
        times, values, status = self.times[rows], self.values[rows], self.status[rows]
        return replace(self, paths=paths, series=series, times=times, values=values, status=status)

    def where(self, wanted: Sequence[bool]) -> Self:
        """The rows of the paths marked in `wanted`."""
        return self if all(wanted) else self.take(np.array(wanted, bool)[self.series])

    def split(self) -> Iterator[Self]:
        """Pieces that each fit in a message, in order."""
        room = BLOCK_BYTES - len(self) * _ROW_BYTES
        surely = len(self.paths) * _paths.MAX_PATH <= room
        if self.type != TEXT and (surely or len(lines(self.paths)) <= room):
            yield self
            return
        names = np.fromiter(map(len, self.paths), np.int64, len(self.paths))
        sizes = np.full(len(self), _ROW_BYTES)
        if self.type == TEXT:
            sizes += np.fromiter(map(len, self.values), np.int64, len(self))
        if len(self.paths) > 1:
            used, first_rows = np.unique(self.series, return_index=True)
            sizes[first_rows] += names[used]
        for rows in runs(np.cumsum(sizes) // BLOCK_BYTES):
            yield self.take(rows)

    def samples(self) -> Iterator[Sample]:
        """An object for each row, for readers of a few."""
        values = self.values.astype(bool) if self.type == BOOLEAN else self.values
        columns = self.series, self.times, values, self.status
        for series, time, value, status in zip(*(c.tolist() for c in columns), strict=True):
            yield Sample(self.paths[series], time, None if status >= _status.BAD else value, status)


def table_rows(
    paths: int, times: NDArray[np.int64]
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    """The series and the time of each row of a table."""
    return np.arange(paths, dtype=np.uint32).repeat(len(times)), times[None].repeat(
        paths, 0
    ).ravel()


def runs(keys: NDArray[Any]) -> Iterator[slice]:
    """The stretches over which `keys` does not change."""
    if len(keys):
        edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
        yield from map(slice, edges, edges[1:])


def blank(type: int, count: int) -> NDArray[Any]:
    """What stands in for the values of bad samples."""
    return np.full(count, np.nan if type == FLOAT else "" if type == TEXT else 0, DTYPES[type])


def marks(device: pb.Device, time: int, status: int) -> list[Block]:
    """A bad sample for each of a device's signals."""
    groups: dict[pb.ValueType, list[str]] = {}
    for signal in device.signals:
        groups.setdefault(signal.type, []).append(f"{device.path}/{signal.name}")
    return [Block.scan(type_, paths, time, None, status) for type_, paths in groups.items()]


def convert(block: Block, type: pb.ValueType) -> Block:
    """The same samples in another type, where that changes no value."""
    if block.type == type:
        return block
    has_value = block.status < _status.BAD
    values, exact = blank(type, len(block)), np.zeros(len(block), bool)
    if {block.type, type} == {FLOAT, INTEGER}:
        with np.errstate(invalid="ignore"):
            values = np.where(has_value, block.values.astype(DTYPES[type]), values)
            floats = block.values if block.type == FLOAT else values
            exact = (values.astype(block.values.dtype) == block.values) & (floats < 2.0**63)
    for sample in block.take(np.flatnonzero(has_value & ~exact)[:1]).samples():
        raise InvalidError(
            f"{sample.path} holds {PLURALS[type]}, and cannot take {shorten(sample.value)}"
            f"{' exactly' if {block.type, type} == {FLOAT, INTEGER} else ''}. "
            f"Send {PLURALS[type]}, or publish to a new path."
        )
    return replace(block, type=type, values=values)


def checked(block: Block) -> Block:
    """Refuses what cannot be stored, and makes a bad sample of each NaN and infinity."""
    if (
        len(block)
        and not _times.EARLIEST <= block.times.min() <= block.times.max() <= _times.LATEST
    ):
        raise InvalidError(f"{block.paths[0]}: a time is not between the years 1701 and 2254.")
    if block.type == TEXT and max(map(len, block.values), default=0) > MAX_TEXT:
        raise InvalidError(f"{block.paths[0]}: a text is longer than {MAX_TEXT:,} characters.")
    if block.type == BOOLEAN and (block.values >> 1).any():
        raise InvalidError(f"{block.paths[0]}: booleans travel as 0 and 1.")
    if block.type == FLOAT and not (finite := np.isfinite(block.values)).all():
        keep = finite | (block.status >= _status.BAD)
        return replace(block, status=np.where(keep, block.status, _status.BAD_OUT_OF_RANGE))
    return block


def join(blocks: Iterable[Block]) -> list[Block]:
    """One block for each type, with the rows of each path in their order."""
    groups: dict[tuple[int, bool], list[Block]] = {}
    for block in blocks:
        groups.setdefault((block.type, block.declared), []).append(block)
    return [group[0] if len(group) == 1 else _joined(group) for group in groups.values()]


def _joined(group: list[Block]) -> Block:
    numbers: dict[str, int] = {}
    series = [
        np.array([numbers.setdefault(p, len(numbers)) for p in b.paths], np.uint32)[b.series]
        for b in group
    ]
    return replace(
        group[0],
        paths=list(numbers),
        series=np.concatenate(series),
        times=np.concatenate([block.times for block in group]),
        values=np.concatenate([block.values for block in group]),
        status=np.concatenate([block.status for block in group]),
    )


def _bytes(array: NDArray[Any], dtype: str) -> bytes:
    return array.astype(dtype, copy=False).tobytes()
