"""Which of a signal's readings are news, one at a time or in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import _samples, _status
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_gateway.conversions import Conversion, Scales
from lineshaft_gateway.stamps import Timeline

_BAD = np.uint32(_status.BAD)


@dataclass(slots=True)
class Point:
    """A failure is recorded once, and a value within the deadband once in each `heartbeat`."""

    path: str
    conversion: Conversion
    deadband: float | None
    timeline: Timeline = field(default_factory=Timeline)
    #: As last recorded. The status is None where nothing was since the last gap.
    value: Any = None
    status: int | None = None
    recorded: int = 0

    def is_news(self, value: Any, status: int, now: int, heartbeat: int) -> bool:
        if status == self.status:
            if status >= _status.BAD:
                return False
            if self.deadband is not None and now - self.recorded < heartbeat:
                numeric = not isinstance(value, str | bool)
                if abs(value - self.value) <= self.deadband if numeric else value == self.value:
                    return False
        self.value, self.status, self.recorded = value, status, now
        return True

    def forget(self, gap: int) -> None:
        self.status, self.timeline = None, Timeline(max(gap, self.timeline.floor))

    def describe(self, name: str) -> pb.Signal:
        settings = self.conversion.settings
        return pb.Signal(
            name=name,
            type=self.conversion.type,
            unit=settings.unit,
            writable=settings.writable,
            description=settings.description,
            choices=dict.fromkeys(settings.enum.values()),
        )


@dataclass(frozen=True, slots=True)
class _WholeScan(Block):
    """A good sample for each path. Writing the paths anew would be most of a scan's cost."""

    head: bytes = b""

    def pack(self) -> pb.Samples:
        samples = pb.Samples.FromString(self.head)
        samples.times, samples.values = self.times.tobytes(), self.values.tobytes()
        return samples


class Column:
    """As Point, for numbers and bits that share their type and are all scaled or all not."""

    def __init__(self, points: Sequence[Point]) -> None:
        settings = [point.conversion.settings for point in points]
        type_, count = points[0].conversion.type, len(points)
        self._scales = Scales(settings) if settings[0].scaled else None
        self._blank = Block.scan(type_, [p.path for p in points], 0, np.zeros(count), _status.GOOD)
        self._zeros, head = np.zeros(count, "<i8"), self._blank.pack()
        head.times = head.values = b""
        self._head = head.SerializeToString() if len(list(self._blank.split())) == 1 else b""
        self._dtype = np.dtype(_samples.DTYPES[type_])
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
        values = self._scales.read(raw) if self._scales else raw.astype(self._dtype)
        if raw.dtype.kind == "f":
            if np.count_nonzero(finite := np.isfinite(values)) < len(values):
                status = np.where(finite | (status >= _BAD), status, _status.BAD_OUT_OF_RANGE)
        elif raw.dtype.kind == "u" and raw.dtype.itemsize == 8 and not self._scales:
            status = np.where((values >= 0) | (status >= _BAD), status, _status.BAD_OUT_OF_RANGE)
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
