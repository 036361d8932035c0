"""A scale that speaks a little MT-SICS, and prints its weight for each row.

The first column is the load. Each further one is a line of its name and its value.
"""

import asyncio
import math
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from decimal import Decimal
from typing import Any

from lineshaft import ConflictError
from lineshaft_gateway.line.wire import SETTLE
from lineshaft_gateway.lines import Splitter
from lineshaft_gateway.playback import Options, Playback
from lineshaft_gateway.terminal import Terminal
from lineshaft_gateway.transports import Endpoint

PORT = 4001
_MAX_UNREAD = 1 << 24


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    scale = Scale(playback)
    port = 0 if options.serial else PORT if options.port is None else options.port
    host = "127.0.0.1" if options.serial else options.host
    try:
        server = await asyncio.get_running_loop().create_server(lambda: _Client(scale), host, port)
    except OSError:
        raise ConflictError(
            f"cannot listen on {host}:{port}. Choose another with --port (0 picks a free one)."
        ) from None
    async with AsyncExitStack() as stack:
        stack.callback(server.close)
        stack.callback(scale.hang_up)
        stack.callback(asyncio.create_task(scale.play()).cancel)
        port = server.sockets[0].getsockname()[1]
        url = f"tcp://{Endpoint(host, port)}"
        if options.serial:
            terminal = stack.enter_context(Terminal())
            stack.callback(asyncio.create_task(terminal.relay(host, port)).cancel)
            url = f"serial://{terminal.name}?baud=9600"
        load, *others = playback.names
        signals = {load: {"match": r"^S S +(\S+) kg$|^S \+$"}}
        signals |= {name: {"match": f"^{name}=(.+)"} for name in others}
        tare = {"send": "T", "reply": r"^T S +(?P<tare>\S+) kg$", "types": {"tare": "float"}}
        yield {
            "url": url,
            "refused": "^(ES|T I)$",
            "signals": signals,
            "operations": {"tare": tare},
        }


class Scale:
    def __init__(self, playback: Playback) -> None:
        self._playback, self._load, self._tare = playback, Decimal("NaN"), Decimal(0)
        self.clients: set[asyncio.Transport] = set()
        self.wanted = asyncio.Event()

    async def play(self) -> None:
        await self.wanted.wait()
        # A gateway distrusts a line that comes the moment it connects.
        await asyncio.sleep(2 * SETTLE)
        async for row in self._playback.rows():
            (_, load), *others = row.items()
            self._load = Decimal(repr(load) if math.isfinite(load) else "NaN")
            lines = [self.answer("SI"), *(f"{name}={value}" for name, value in others)]
            for client in list(self.clients):
                if not client.is_closing() and client.get_write_buffer_size() < _MAX_UNREAD:
                    client.write("\r\n".join([*lines, ""]).encode())

    def answer(self, request: str) -> str:
        if request in ("S", "SI"):
            return "S +" if self._load.is_nan() else f"S S {self._load - self._tare:10f} kg"
        if request == "T" and self._load.is_nan():
            return "T I"
        if request == "T":
            self._tare = self._load
            return f"T S {self._tare:10f} kg"
        if preset := re.fullmatch(r"TA(?: (\d{1,9}(?:\.\d{1,9})?) kg)?", request, re.ASCII):
            self._tare = Decimal(preset[1] or self._tare)
            return f"TA A {self._tare:10f} kg"
        return "D A" if re.fullmatch(r'D "[^"]*"', request) else "ES"

    def hang_up(self) -> None:
        for client in list(self.clients):
            client.close()


class _Client(asyncio.Protocol):
    def __init__(self, scale: Scale) -> None:
        self._scale, self._splitter = scale, Splitter()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._scale.clients.add(transport)
        self._scale.wanted.set()

    def connection_lost(self, error: Exception | None) -> None:
        self._scale.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        for line in self._splitter.take(data):
            self._transport.write(f"{self._scale.answer(line.decode('latin-1'))}\r\n".encode())
