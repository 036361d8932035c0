"""A Modbus device that plays rows of numbers.

Column i is a float32 (ABCD) at register 2i of the holding and the input table, and the row's
number, from 1, is a uint32 after the last column. All other addresses below SIZE can be read, and
written where Modbus allows it.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import numpy as np
from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from lineshaft import ConflictError, InvalidError
from lineshaft_gateway.playback import Options, Playback
from lineshaft_gateway.terminal import Terminal
from lineshaft_gateway.transports import Endpoint

PORT = 5020
SIZE = 10_000
_READ_REGISTERS = (3, 4)

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    signals = {
        name: {"at": f"holding:{2 * index}", "type": "float32"}
        for index, name in enumerate(playback.names)
    }
    signals["row"] = {"at": f"holding:{2 * len(signals)}", "type": "uint32"}
    port = 0 if options.serial else PORT if options.port is None else options.port
    host, rtu = "127.0.0.1" if options.serial else options.host, options.rtu or options.serial
    async with AsyncExitStack() as stack:
        port = await stack.enter_async_context(Simulator(playback).serving(host, port, rtu=rtu))
        url = f"modbus{'+rtu' * rtu}://{Endpoint(host, port)}/1"
        if options.serial:
            terminal = stack.enter_context(Terminal())
            relay = asyncio.create_task(terminal.relay(host, port))
            stack.callback(relay.cancel)
            url = f"modbus+rtu://{terminal.name}?unit=1&baud=115200"
        yield {"url": url, "signals": signals}


class Simulator:
    def __init__(self, playback: Playback) -> None:
        if 2 * len(playback.names) + 2 > SIZE:
            raise InvalidError(f"the simulator has room for {SIZE // 2 - 1:,} columns.")
        self._playback, self._address = playback, SIZE
        #: Hears the address and the values of each write.
        self.on_write: Callable[[int, list[Any]], object] = lambda address, values: None

    @asynccontextmanager
    async def serving(self, host: str, port: int, *, rtu: bool = False) -> AsyncIterator[int]:
        """Gives the port. It answers for every unit."""
        bits = [[SimData(0, values=[False] * SIZE, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=SIZE, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(0, (bits[0], bits[1], words[0], words[1]), action=self._on_request)
        server = ModbusTcpServer(
            device, address=(host, port), framer=FramerType.RTU if rtu else FramerType.SOCKET
        )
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
        values = self._playback.values
        width = 2 * values.shape[1] + 2
        if function in _READ_REGISTERS and address < width:
            # A scan reads upwards, so a read that does not lie past the last begins the next.
            row, self._address = self._playback.number(address <= self._address), address
            if row is None:
                return ExcCodes.GATEWAY_NO_RESPONSE
            with np.errstate(over="ignore"):
                floats = values[row % len(values)].astype(">f4")
            registers[:width] = [*floats.view(">u2").tolist(), *divmod((row + 1) % 2**32, 0x10000)]
        return None
