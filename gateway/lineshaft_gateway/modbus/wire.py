"""One open connection or serial port, which hands each reply to the request that it answers."""

import asyncio
from typing import Any, NamedTuple

from lineshaft_gateway.modbus import frames
from lineshaft_gateway.modbus.frames import GarbledError, Request


class UnansweredError(Exception):
    """The request was sent."""


#: The PDU, or why there is none.
Reply = asyncio.Future[bytes | Exception]


class _Waiting(NamedTuple):
    request: Request
    reply: Reply
    timer: asyncio.TimerHandle
    #: RTU: the bytes that have come since the request.
    heard: bytearray


class Wire(asyncio.Protocol):
    def __init__(self, rtu: bool) -> None:
        self._rtu, self._buffer, self._transaction = rtu, bytearray(), 0
        self._loop = asyncio.get_running_loop()
        self._transport: Any = None
        #: By transaction, or for RTU by unit.
        self._waiting: dict[int, _Waiting] = {}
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

    def send(self, unit: int, request: Request, seconds: float) -> Reply:
        self._transaction = (self._transaction + 1) & 0xFFFF
        key, reply = unit if self._rtu else self._transaction, self._loop.create_future()
        timer = self._loop.call_later(seconds, self._give_up, key)
        if abandoned := self._waiting.get(key):
            abandoned.timer.cancel()
        self._waiting[key] = _Waiting(request, reply, timer, bytearray())
        if self._rtu:
            self._transport.write(frames.rtu_frame(unit, request.pdu))
        else:
            self._transport.write(frames.tcp_frame(key, unit, request.pdu))
        return reply

    def data_received(self, data: bytes) -> None:
        self.heard = self._loop.time()
        if self._rtu:
            for unit, waiting in list(self._waiting.items()):
                waiting.heard.extend(data)
                if pdu := frames.find_rtu_reply(waiting.heard, unit, waiting.request):
                    self._settle(unit, pdu)
                del waiting.heard[: -2 * frames.MAX_RTU_FRAME]
            return
        self._buffer += data
        try:
            while frame := frames.take_tcp_frame(self._buffer):
                # A late reply has a transaction for which nobody waits.
                if frame[0] in self._waiting:
                    self._settle(*frame)
        except GarbledError as error:
            self._end(error)

    def _give_up(self, key: int) -> None:
        if self._buffer:
            # The rest of this frame would be taken from the start of the next.
            self._end(GarbledError("the reply broke off"))
        elif len(self._waiting) == 1 and self._rtu and key in self._waiting[key].heard:
            self._settle(key, GarbledError("the reply is damaged"))
        else:
            self._settle(key, UnansweredError("no answer came"))

    def _end(self, error: Exception) -> None:
        if self.open and self._transport:
            self._transport.abort()
        self.open = False
        for key in list(self._waiting):
            self._settle(key, error)

    def _settle(self, key: int, outcome: bytes | Exception) -> None:
        _, reply, timer, _ = self._waiting.pop(key)
        timer.cancel()
        if not reply.done():
            reply.set_result(outcome)
