"""One connection to a CPU, which carries one job at a time.

python-snap7's client is not used: it splits a long write, sets a bit by rewriting its byte,
and offers no moment for a deadline's check between its lock and its socket.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Self

from lineshaft.drivers import LinkError, NotSentError
from lineshaft_gateway.s7 import frames
from lineshaft_gateway.s7.frames import GarbledError, RefusedError
from lineshaft_gateway.transports import Endpoint


class UnansweredError(LinkError):
    """The request was sent, and the connection is over."""


class Wire(asyncio.Protocol):
    def __init__(self, endpoint: Endpoint, seconds: float) -> None:
        self.endpoint, self._seconds = endpoint, seconds
        self._transport: Any = None
        #: What has come of a packet, and of a PDU that takes several.
        self._buffer, self._pieces = bytearray(), b""
        self._turn, self._reference = asyncio.Lock(), 0
        self._reply: asyncio.Future[bytes] | None = None
        self._confirmed = self._heard = False
        self.pdu_size = 0
        self.closed = asyncio.Event()
        #: Why it is closed.
        self.reason = ""

    @classmethod
    @asynccontextmanager
    async def opened(
        cls, endpoint: Endpoint, rack: int, slot: int, seconds: float
    ) -> AsyncIterator[Self]:
        wire = cls(endpoint, seconds)
        try:
            await endpoint.open(lambda: wire, seconds)
            await wire._greet(rack, slot)
            yield wire
        finally:
            wire.close(f"the connection to {endpoint} was closed")

    async def ask(self, request: bytes, check: Callable[[], None] | None = None) -> bytes:
        """Sends a PDU once, right after `check`, and gives that of its reply."""
        async with self._turn:
            self._reference = self._reference % 0xFFFF + 1
            packet = frames.data_packet(frames.numbered(request, self._reference))
            return await self._exchange(packet, check)

    def close(self, reason: str) -> None:
        """What is still unsent is discarded, and does not reach the PLC much later."""
        if not self.closed.is_set():
            self.reason = reason
            self.closed.set()
            self._settle(UnansweredError(reason))
            if self._transport:
                self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.close(f"{self.endpoint} has closed the connection")

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        self._heard = True
        try:
            while tpdu := frames.take_packet(self._buffer):
                self._take(tpdu)
        except GarbledError as error:
            self._start_afresh(error)

    async def _greet(self, rack: int, slot: int) -> None:
        try:
            confirm = await self._exchange(frames.connection_request(rack, slot))
            most = frames.confirmed_size(confirm)
            self.pdu_size = min(most, frames.granted_size(await self.ask(frames.setup(most))))
        except (LinkError, GarbledError, RefusedError) as error:
            raise NotSentError(
                f"no CPU takes the connection at {self.endpoint}, rack {rack}, slot {slot}: "
                f'{error}. Check "rack" and "slot" (an S7-300 has slot 2), and that the CPU has '
                "a connection free"
            ) from None

    async def _exchange(self, packet: bytes, check: Callable[[], None] | None = None) -> bytes:
        if self.closed.is_set() or self._transport.is_closing():
            raise NotSentError(self.reason or f"{self.endpoint} has closed the connection")
        if check:
            check()
        self._transport.write(packet)
        loop = asyncio.get_running_loop()
        self._reply, self._heard = loop.create_future(), False
        timer = loop.call_later(self._seconds, self._give_up)
        try:
            return await self._reply
        except asyncio.CancelledError:
            self.close(f"a request to {self.endpoint} was cancelled")
            raise
        finally:
            timer.cancel()

    def _take(self, tpdu: bytes) -> None:
        if not self._confirmed:
            self._confirmed = True
            self._settle(tpdu)
            return
        if tpdu[:2] != bytes((2, frames.DATA)):
            raise GarbledError("the reply holds no data")
        self._pieces += tpdu[3:]
        if len(self._pieces) > frames.MAX_PDU:
            raise GarbledError("the reply is too long")
        if tpdu[2] & 0x80:  # the last of its PDU
            pdu, self._pieces = self._pieces, b""
            # A late or repeated reply has a reference for which nobody waits.
            if frames.reference(pdu) == self._reference:
                self._settle(pdu)

    def _give_up(self) -> None:
        if self._reply and self._reply.done():
            return
        if self._heard:
            self._start_afresh(GarbledError("the reply broke off, or was to another request"))
        else:
            self.close(f"{self.endpoint} does not answer")

    def _start_afresh(self, error: GarbledError) -> None:
        """The next reply starts a packet, and its reference tells it from the rest of this."""
        self._buffer.clear()
        self._pieces = b""
        self._settle(error)

    def _settle(self, outcome: bytes | Exception) -> None:
        if self._reply and not self._reply.done():
            if isinstance(outcome, Exception):
                self._reply.set_exception(outcome)
            else:
                self._reply.set_result(outcome)
