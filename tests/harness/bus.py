import asyncio
import os
import socket
import struct
import threading
import time
import tty
from contextlib import suppress

from tests.harness.processes import free_port


def crc(data):
    """Bit by bit, as in Modbus over Serial Line 1.02, 6.2.2."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return struct.pack("<H", value)


class Bus:
    """Units that misbehave on demand, behind one TCP port. Register n of unit u holds 1000u + n."""

    def __init__(self, rtu):
        self.rtu, self.port = rtu, free_port()
        self.dead, self.connections, self._wire = set(), 0, threading.Lock()
        #: (time, unit, function, address, count)
        self.requests = []
        #: Gives the bytes to send for (unit, address, frame), and may take its time.
        self.tamper = lambda unit, address, frame: frame
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def url(self, unit):
        return f"modbus{'+rtu' * self.rtu}://127.0.0.1:{self.port}/{unit}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._latest, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._serve, args=[self._latest], daemon=True).start()

    def _serve(self, connection):
        with suppress(OSError, struct.error), connection, connection.makefile("rb") as stream:
            while request := stream.read(8 if self.rtu else 12):
                unit, function, address, count = struct.unpack_from(
                    ">BBHH", request, 6 * (not self.rtu)
                )
                self.requests.append((time.monotonic(), unit, function, address, count))
                if unit in self.dead:
                    continue
                words = range(1000 * unit + address, 1000 * unit + address + count)
                body = struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)
                frame = (
                    body + crc(body)
                    if self.rtu
                    else request[:4] + struct.pack(">H", len(body)) + body
                )
                with self._wire, suppress(OSError):
                    frame = self.tamper(unit, address, frame)
                    # A converter passes the wire's bytes to whoever is connected by then.
                    (self._latest if self.rtu else connection).sendall(frame)


class Adapter:
    """A USB serial adapter under a fixed name, whose wire leads to a TCP port."""

    def __init__(self, name, port):
        self.name, self._port = name, port
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def plug(self):
        async def plug():
            self._ends = near, far = os.openpty()
            tty.setraw(far)
            self._wire = wire = socket.create_connection(("127.0.0.1", self._port))
            self._loop.add_reader(near, lambda: wire.sendall(os.read(near, 999)))
            self._loop.add_reader(wire, lambda: os.write(near, wire.recv(999)))
            self.name.symlink_to(os.ttyname(far))

        asyncio.run_coroutine_threadsafe(plug(), self._loop).result()

    def unplug(self):
        async def unplug():
            self.name.unlink()
            self._loop.remove_reader(self._ends[0])
            self._loop.remove_reader(self._wire)
            self._wire.close()
            for end in self._ends:
                os.close(end)

        asyncio.run_coroutine_threadsafe(unplug(), self._loop).result()
