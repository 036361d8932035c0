"""The bad samples that keep a device's last values from looking current."""

from collections.abc import Callable
from typing import Any

from lineshaft import _samples, _status
from lineshaft import v1 as pb
from lineshaft._samples import Block


def of(
    row: Any, moment: int, wanted: Callable[[str], bool] = bool, *, erase: bool = False
) -> list[pb.Samples]:
    """For the signals of a device whose names are `wanted`."""
    signals = pb.Device.FromString(row.description).signals
    device = pb.Device(path=row.path, signals=[each for each in signals if wanted(each.name)])
    blocks = _samples.marks(device, moment, _status.BAD_NO_COMMUNICATION)
    if erase:
        blocks = [Block.scan(_samples.ERASED, b.paths, moment, None, b.status) for b in blocks]
    return [block.pack() for block in blocks]


def latest(*times: int | None) -> int | None:
    return max(filter(None, times), default=None)
