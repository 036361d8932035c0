"""A Modbus TCP device that plays rows of numbers.

Column i is a float32 (ABCD) at register 2i of the holding and the input table, and the row's
number, from 1, is a uint32 after the last column. All other addresses below SIZE can be read, and
written where Modbus allows it.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from lineshaft import ConflictError, InvalidError

SIZE = 10_000
_READ_REGISTERS = (3, 4)

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Pace(Protocol):
    def row(self, address: int) -> int:
        """The row for a read that starts at `address`. Past the end, it goes on counting."""


class ByClock:
    """The clock starts with the first read, so that no row plays to nobody."""

    def __init__(self, offsets: NDArray[np.float64]) -> None:
        self._offsets, self._start = offsets, 0.0
        self._length = offsets[-1] + (offsets[-1] / max(len(offsets) - 1, 1) or 1.0)

    def row(self, address: int) -> int:
        self._start = self._start or time.monotonic()
        rounds, within = divmod(time.monotonic() - self._start, self._length)
        return (
            int(rounds) * len(self._offsets) + int(self._offsets.searchsorted(within, "right")) - 1
        )


class ByScan:
    """A scan reads upwards, so a read that does not lie past the one before begins the next."""

    def __init__(self) -> None:
        self._row, self._address = -1, SIZE

    def row(self, address: int) -> int:
        self._row += address <= self._address
        self._address = address
        return self._row


class Simulator:
    def __init__(self, values: NDArray[np.float64], pace: Pace, *, loop: bool = False) -> None:
        if 2 * values.shape[1] + 2 > SIZE:
            raise InvalidError(f"the simulator has room for {SIZE // 2 - 1:,} columns.")
        self.values, self._pace, self._loop = values, pace, loop
        self.finished = asyncio.Event()
        #: Hears the address and the values of each write.
        self.on_write: Callable[[int, list[Any]], object] = lambda address, values: None

    @asynccontextmanager
    async def serving(self, host: str, port: int) -> AsyncIterator[int]:
        """Gives the port. It answers for every unit."""
        bits = [[SimData(0, values=[False] * SIZE, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=SIZE, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(0, (bits[0], bits[1], words[0], words[1]), action=self._on_request)
        server = ModbusTcpServer(device, address=(host, port))
        try:
            await server.serve_forever(background=True)
        except RuntimeError:
            raise ConflictError(
                f"cannot listen on {host}:{port}. Choose another with --port (0 picks a free one)."
            ) from None
        try:
            transport: Any = server.transport
            yield transport.sockets[0].getsockname()[1]
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]

    async def _on_request(
        self, function: int, first: int, address: int, count: int, registers: list[int], new: Any
    ) -> ExcCodes | None:
        if new:
            self.on_write(address, new)
        width = 2 * self.values.shape[1] + 2
        if function in _READ_REGISTERS and address < width:
            row = self._pace.row(address)
            if row >= len(self.values) and not self._loop:
                self.finished.set()
                return ExcCodes.GATEWAY_NO_RESPONSE
            with np.errstate(over="ignore"):
                floats = self.values[row % len(self.values)].astype(">f4")
            registers[:width] = [*floats.view(">u2").tolist(), *divmod((row + 1) % 2**32, 0x10000)]
        return None
