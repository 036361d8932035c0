"""Modbus TCP devices that cost little CPU, and a bare pymodbus loop that polls them.

python -m benchmarks.plcs serve COUNT          prints the ports
python -m benchmarks.plcs poll READS PORT...   reads [[start, count], ...] each second
"""

import asyncio
import json
import struct
import sys
import time

import numpy as np
import uvloop
from pymodbus.client import AsyncModbusTcpClient

from lineshaft_cli.running import allow_many_connections

#: As float32 or as 16-bit numbers, each second has other values.
_TABLES = np.random.default_rng(0).normal(200, 50, (16, 200)).round(2).astype(">f4")


class Plc(asyncio.Protocol):
    def connection_made(self, transport):
        self._send = transport.write

    def data_received(self, data):
        for at in range(0, len(data), 12):
            transaction, unit, start, count = struct.unpack_from(">H4xBxHH", data, at)
            table = _TABLES[int(time.time()) % 16].tobytes()
            head = struct.pack(">HHHBBB", transaction, 0, 3 + 2 * count, unit, 3, 2 * count)
            self._send(head + table[2 * start : 2 * (start + count)])


async def serve(count):
    loop = asyncio.get_running_loop()
    servers = [await loop.create_server(Plc, "127.0.0.1", 0) for _ in range(count)]
    print("ready", *(server.sockets[0].getsockname()[1] for server in servers), flush=True)
    await asyncio.Event().wait()


async def poll(reads, ports):
    async def one(port):
        async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
            while True:
                await asyncio.sleep(1 - time.monotonic() % 1)
                for start, count in reads:
                    answer = await client.read_holding_registers(start, count=count)
                    assert len(answer.registers) == count

    print("ready", flush=True)
    await asyncio.gather(*map(one, ports))


if __name__ == "__main__":
    allow_many_connections()
    mode, first, *rest = sys.argv[1:]
    uvloop.run(serve(int(first)) if mode == "serve" else poll(json.loads(first), map(int, rest)))
