"""One open connection or serial port, which hands each reply to the request that it answers."""

import asyncio
from typing import Any

from lineshaft_gateway.modbus import frames
from lineshaft_gateway.modbus.frames import GarbledError, Request


class UnansweredError(Exception):
    """The request was sent."""


class Wire(asyncio.Protocol):
    def __init__(self, rtu: bool) -> None:
        self._rtu, self._buffer, self._transaction = rtu, bytearray(), 0
        self._loop = asyncio.get_running_loop()
        self._transport: Any = None
        #: By transaction; or for RTU by unit, with the bytes that have come since the request.
        self._waiting: dict[int, tuple[Request, asyncio.Future[bytes], bytearray]] = {}
        self.open = True
        self.closed = asyncio.Event()
        #: When the last byte came.
        self.heard = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self._end(UnansweredError("the connection was closed"))
        self.closed.set()

    def close(self) -> None:
        """What is still unsent is discarded, and does not reach the device much later."""
        self._end(UnansweredError("the connection was closed"))

    def send(self, unit: int, request: Request, seconds: float) -> asyncio.Future[bytes]:
        """Gives the reply's PDU."""
        self._transaction = (self._transaction + 1) & 0xFFFF
        key, reply = unit if self._rtu else self._transaction, self._loop.create_future()
        entry = self._waiting[key] = request, reply, bytearray()
        timer = self._loop.call_later(seconds, self._give_up, key)

        def forget(_: object) -> None:
            timer.cancel()
            if self._waiting.get(key) is entry:
                del self._waiting[key]
            if not reply.cancelled():
                reply.exception()

        reply.add_done_callback(forget)
        if self._rtu:
            self._transport.write(frames.rtu_frame(unit, request.pdu))
        else:
            self._transport.write(frames.tcp_frame(key, unit, request.pdu))
        return reply

    def data_received(self, data: bytes) -> None:
        self.heard = self._loop.time()
        if self._rtu:
            for unit, (request, reply, heard) in self._waiting.items():
                heard += data
                if not reply.done() and (pdu := frames.find_rtu_reply(heard, unit, request)):
                    reply.set_result(pdu)
                del heard[: -2 * frames.MAX_RTU_FRAME]
            return
        self._buffer += data
        try:
            while frame := frames.take_tcp_frame(self._buffer):
                # A late reply has a transaction for which nobody waits.
                if (entry := self._waiting.get(frame[0])) and not entry[1].done():
                    entry[1].set_result(frame[1])
        except GarbledError as error:
            self._end(error)

    def _give_up(self, key: int) -> None:
        _, reply, heard = self._waiting[key]
        if self._buffer:
            # The rest of this frame would be taken from the start of the next.
            self._end(GarbledError("the reply broke off"))
        elif not reply.done():
            damaged = heard and len(self._waiting) == 1 and key in heard
            reply.set_exception(
                GarbledError("the reply is damaged")
                if damaged
                else UnansweredError("no answer came")
            )

    def _end(self, error: Exception) -> None:
        if self.open and self._transport:
            self._transport.abort()
        self.open = False
        for _, reply, _ in self._waiting.values():
            if not reply.done():
                reply.set_exception(error)
