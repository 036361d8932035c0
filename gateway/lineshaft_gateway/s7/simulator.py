"""An S7 PLC that plays rows of numbers.

Column i is a Real at %DB1.DBD(4i), and the row's number, from 1, is a UDInt after the last column.
DB2, %I, %Q and %M hold SIZE bytes each, to read and to write.

python-snap7's server is not used: a write of one bit overwrites its byte there, and it shares a
port that is in use.
"""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import numpy as np

from lineshaft import ConflictError, InvalidError
from lineshaft_gateway.playback import Options, Playback
from lineshaft_gateway.s7 import frames
from lineshaft_gateway.s7.frames import AREAS, GarbledError
from lineshaft_gateway.transports import Endpoint

#: A real PLC's 102 needs root.
PORT = 1102
SIZE = 1024
PDU_SIZE = 480
_MAX_COLUMNS = 16_000
_PLAYED = AREAS["DB"], 1
_WRONG_FRAME, _UNSUPPORTED_TYPE, _INCONSISTENT = 0x8500, 0x06, 0x07
#: Transport size, count, block, and the area with the place in bits.
_ITEM = struct.Struct(">3xBHHI")
_BIT = 1
#: The bytes of each transport size.
_WIDTHS = {_BIT: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    cpu = Cpu(playback)
    signals: dict[str, Any] = {
        name: {"at": f"%DB1.DBD{4 * index}", "type": "Real"}
        for index, name in enumerate(playback.names)
    }
    signals["row"] = {"at": f"%DB1.DBD{4 * len(signals)}", "type": "UDInt"}
    signals.setdefault("setpoint", {"at": "%DB2.DBD0", "type": "Real", "writable": True})
    signals.setdefault("lamp", {"at": "%Q0.0", "writable": True})
    port = PORT if options.port is None else options.port
    clients: set[asyncio.BaseTransport] = set()
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Client(cpu, clients), options.host, port
        )
    except OSError:
        raise ConflictError(
            f"cannot listen on {options.host}:{port}. "
            "Choose another with --port (0 picks a free one)."
        ) from None
    try:
        endpoint = Endpoint(options.host, server.sockets[0].getsockname()[1])
        yield {"url": f"s7://{endpoint}", "signals": signals}
    finally:
        server.close()
        for transport in list(clients):
            transport.close()


class Cpu:
    def __init__(self, playback: Playback) -> None:
        if len(playback.names) > _MAX_COLUMNS:
            raise InvalidError(f"the simulator has room for {_MAX_COLUMNS:,} columns.")
        self._playback = playback
        self._memory: dict[tuple[int, int], bytearray] = {
            (code, 2 * (area == "DB")): bytearray(SIZE) for area, code in AREAS.items()
        }
        self._memory[_PLAYED] = bytearray(4 * len(playback.names) + 4)

    def answer(self, job: bytes) -> bytes:
        reference = frames.reference(job)
        end = 10 + int.from_bytes(job[6:8])
        given, data = job[10:end], job[end:]
        error, parameters, results = 0, given[:2], b""
        if (
            job[1] != 1
            or len(given) < 2
            or given[0] not in (frames.SETUP, frames.READ, frames.WRITE)
        ):
            error = frames.NO_SERVICE
        elif given[0] == frames.SETUP:
            size = min(int.from_bytes(given[6:8]), PDU_SIZE)
            parameters = struct.pack(">BxHHH", frames.SETUP, 1, 1, size)
        elif len(given) != 2 + _ITEM.size * given[1]:
            error = _WRONG_FRAME
        elif given[0] == frames.READ:
            for item in _ITEM.iter_unpack(given[2:]):
                results += bytes(len(results) % 2) + self._read(*item)
        elif given[1] == 1:
            results = bytes((self._write(data[4:], *_ITEM.unpack(given[2:])),))
        else:
            error = _WRONG_FRAME
        if error or frames.REPLY_HEAD + len(results) > PDU_SIZE:
            return frames.REPLY.pack(0x32, 2, reference, 0, 0, error or _WRONG_FRAME)
        head = frames.REPLY.pack(0x32, 3, reference, len(parameters), len(results), 0)
        return head + parameters + results

    def _read(self, unit: int, count: int, block: int, place: int) -> bytes:
        found = self._find(unit, count, block, place)
        if (place >> 24, block) == _PLAYED and not self._play():
            found = frames.HARDWARE_FAULT
        if isinstance(found, int):
            return struct.pack(">BBH", found, 0, 0)
        if unit == _BIT:
            return struct.pack(">BBHB", frames.DONE, 3, 1, found[0] >> place % 8 & 1)
        return struct.pack(">BBH", frames.DONE, 4, 8 * len(found)) + found

    def _write(self, data: bytes, unit: int, count: int, block: int, place: int) -> int:
        if isinstance(found := self._find(unit, count, block, place), int):
            return found
        if (place >> 24, block) == _PLAYED:
            return frames.FORBIDDEN
        if len(data) != len(found):
            return _INCONSISTENT
        if unit == _BIT:
            found[0] = found[0] & ~(1 << place % 8) | (data[0] & 1) << place % 8
        else:
            found[:] = data
        return frames.DONE

    def _find(self, unit: int, count: int, block: int, place: int) -> memoryview | int:
        """The memory that an item names, or the code that refuses it."""
        if (memory := self._memory.get((place >> 24, block))) is None:
            return frames.ABSENT
        if unit not in _WIDTHS or (unit == _BIT and count != 1):
            return _UNSUPPORTED_TYPE
        start, size = (place & 0xFFFFFF) // 8, count * _WIDTHS[unit]
        if not 0 < size <= min(len(memory) - start, PDU_SIZE):
            return frames.OUT_OF_RANGE
        return memoryview(memory)[start : start + size]

    def _play(self) -> bool:
        """False once the recording has ended."""
        if (row := self._playback.number()) is None:
            return False
        values = self._playback.values
        with np.errstate(over="ignore"):
            reals = values[row % len(values)].astype(">f4").tobytes()
        self._memory[_PLAYED][:] = reals + ((row + 1) % 2**32).to_bytes(4)
        return True


class _Client(asyncio.Protocol):
    def __init__(self, cpu: Cpu, clients: set[asyncio.BaseTransport]) -> None:
        self._cpu, self._clients, self._buffer = cpu, clients, bytearray()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._clients.add(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._clients.discard(self._transport)

    def pause_writing(self) -> None:
        self._transport.abort()  # it asks, and does not read

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        with suppress(GarbledError):
            while tpdu := frames.take_packet(self._buffer):
                self._transport.write(self._answer(tpdu))
            return
        self._transport.close()

    def _answer(self, tpdu: bytes) -> bytes:
        if tpdu[1] == frames.CONNECT:  # to any rack and slot, with the options that were asked for
            return frames.packet(bytes((tpdu[0], frames.CONFIRM)) + tpdu[4:6] + b"\0\1" + tpdu[6:])
        return frames.data_packet(self._cpu.answer(tpdu[3:]))
