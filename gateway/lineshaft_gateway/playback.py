"""The rows that a simulator plays, and their pace.

A protocol's simulator is a module with a function `serve(playback, options)`: an async context
manager that gives the device's keys for a plant file, once it can be reached.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Options:
    host: str = "127.0.0.1"
    #: None is the simulator's usual one, and 0 picks a free one.
    port: int | None = None
    #: On a pseudo-terminal, in place of a TCP port.
    serial: bool = False
    #: Modbus: RTU frames over TCP.
    rtu: bool = False


class Playback:
    """It starts when the first row is asked for, so that no row plays to nobody."""

    def __init__(
        self,
        names: Sequence[str],
        values: NDArray[np.float64],
        offsets: NDArray[np.float64] | None,
        *,
        loop: bool = False,
    ) -> None:
        """`values` is (rows, names), and may hold NaN. Without `offsets` each scan gets a row."""
        self.names, self.values, self._offsets, self._loop = names, values, offsets, loop
        self._start, self._scans = 0.0, 0
        self.finished = asyncio.Event()

    def number(self, new_scan: bool = True) -> int | None:
        """For a device that is polled: the row that is due, counting on through all rounds."""
        if self._offsets is None:
            self._scans += new_scan
            number = max(self._scans - 1, 0)
        else:
            rounds, within = divmod(self._elapsed(), self._length())
            number = int(rounds) * len(self.values)
            number += int(self._offsets.searchsorted(within, "right")) - 1
        if number >= len(self.values) and not self._loop:
            self.finished.set()
            return None
        return number

    def row(self, number: int) -> dict[str, float]:
        return dict(zip(self.names, self.values[number % len(self.values)].tolist(), strict=True))

    async def rows(self) -> AsyncIterator[dict[str, float]]:
        """For a device that speaks by itself: every row, each at its time."""
        assert self._offsets is not None
        number = 0
        while number < len(self.values) or self._loop:
            rounds, index = divmod(number, len(self.values))
            due = rounds * self._length() + self._offsets[index]
            await asyncio.sleep(max(due - self._elapsed(), 0))
            yield self.row(number)
            number += 1
        self.finished.set()

    def _elapsed(self) -> float:
        self._start = self._start or time.monotonic()
        return time.monotonic() - self._start

    def _length(self) -> float:
        assert self._offsets is not None
        last = float(self._offsets[-1])
        return last + (last / max(len(self._offsets) - 1, 1) or 1.0)
