"""Which of many signals' readings are news, in arrays. This is the path of a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lineshaft import _samples, _status
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_gateway.conversions import Scales
from lineshaft_gateway.points import Point
from lineshaft_gateway.recorder import Recorder

_BAD = np.uint32(_status.BAD)


class Owner(Protocol):
    def scanned(self) -> int | None:
        """The time for a scan's samples, or None while none are wanted."""

    def set(self, name: str, value: Any, *, status: int) -> None: ...


class Group:
    def __init__(
        self, points: Mapping[str, Point], heartbeat: int, owner: Owner, recorder: Recorder
    ) -> None:
        self._heartbeat, self._owner, self._recorder = heartbeat, owner, recorder
        alike: dict[object, dict[int, Point]] = {}
        #: Enumerations, which become text and so go one at a time.
        self._single: list[tuple[int, str]] = []
        for row, (name, point) in enumerate(points.items()):
            conversion = point.conversion
            if conversion.type == _samples.TEXT:
                self._single.append((row, name))
            else:
                alike.setdefault((conversion.type, conversion.settings.scaled), {})[row] = point
        self._parts = [
            (
                np.array([*part]) if len(part) < len(points) else slice(None),
                Column([*part.values()]),
            )
            for part in alike.values()
        ]
        self.columns = [column for _, column in self._parts]

    def set(self, values: Any, status: Any = _status.GOOD) -> None:
        if (now := self._owner.scanned()) is None:
            return
        same, heartbeat = not isinstance(status, np.ndarray), self._heartbeat
        self._recorder.record(
            [
                column.news(values[rows], status if same else status[rows], now, heartbeat)
                for rows, column in self._parts
            ]
        )
        for row, name in self._single:
            self._owner.set(name, values[row], status=int(status if same else status[row]))


@dataclass(frozen=True, slots=True)
class _WholeScan(Block):
    """A good sample for each path. Writing the paths anew would be most of a scan's cost."""

    head: bytes = b""

    def pack(self) -> pb.Samples:
        samples = pb.Samples.FromString(self.head)
        # A scan is a table of one row.
        samples.times, samples.values = self.times[:1].tobytes(), self.values.tobytes()
        return samples


class Column:
    """As Point, for numbers and bits that share their type and are all scaled or all not."""

    def __init__(self, points: Sequence[Point]) -> None:
        settings = [point.conversion.settings for point in points]
        type_, count = points[0].conversion.type, len(points)
        self.paths = [point.path for point in points]
        self._scales = Scales(settings) if settings[0].scaled else None
        self._blank = Block.scan(type_, self.paths, 0, np.zeros(count), _status.GOOD)
        self._zeros, head = np.zeros(count, "<i8"), self._blank.pack()
        head.times = head.values = b""
        self._head = head.SerializeToString() if len(list(self._blank.split())) == 1 else b""
        self._dtype = np.dtype(_samples.DTYPES[type_])
        #: numpy's codes for the raw types whose every value fits.
        self._safe = "?" if type_ == _samples.BOOLEAN else "?bhilqBHI"
        self._bands: NDArray[Any] | None = None
        if any(point.deadband is not None for point in points):
            bands = np.array([-1.0 if p.deadband is None else p.deadband for p in points])
            self._bands = np.minimum(bands, 0) if type_ == _samples.BOOLEAN else bands
        self._values, self._recorded = np.zeros(count, self._dtype), np.zeros(count, np.int64)
        self.forget()

    def forget(self) -> None:
        #: As last recorded, or None where nothing has been or all were good.
        self._status: NDArray[np.uint32] | None = None
        self._recorded[:] = 0

    def news(self, raw: NDArray[Any], status: Any, now: int, heartbeat: int) -> Block:
        values = self._scales.read(raw) if self._scales else self._cast(raw)
        if raw.dtype.char not in self._safe:
            fits = self._fits(raw, values)
            if np.count_nonzero(fits) < len(values):
                status = np.where(fits | (status >= _BAD), status, _status.BAD_OUT_OF_RANGE)
                values = values if self._dtype.kind == "f" else values * fits
        blank, times = self._blank, self._zeros + now
        parts = blank.type, blank.paths, blank.series, times, values
        before, self._status = self._status, None
        if not isinstance(status, int) or status:
            self._status = np.full(len(values), status, np.uint32)
        elif self._bands is None and self._head:
            return _WholeScan(*parts, blank.status, True, self._head)
        block = Block(*parts, blank.status if self._status is None else self._status, True)
        same = block.status == (blank.status if before is None else before)
        old = same & (block.status >= _BAD)
        if self._bands is not None:
            with np.errstate(all="ignore"):
                # As floats, since the difference of two int64 may overflow.
                near = np.abs(values.astype(float) - self._values) <= self._bands
            near &= (self._bands > 0) | (values == self._values)
            old |= same & near & (now - self._recorded < heartbeat)
            self._values[~old], self._recorded[~old] = values[~old], now
        return block.take(~old) if old.any() else block

    def _cast(self, raw: NDArray[Any]) -> NDArray[Any]:
        if raw.dtype.kind != "f" or self._dtype.kind == "f":
            return raw.astype(self._dtype)
        with np.errstate(invalid="ignore"):
            return raw.astype(self._dtype)

    def _fits(self, raw: NDArray[Any], values: NDArray[Any]) -> Any:
        if self._dtype.kind == "f":
            return np.isfinite(values)
        return (raw == 0) | (raw == 1) if self._blank.type == _samples.BOOLEAN else values == raw
