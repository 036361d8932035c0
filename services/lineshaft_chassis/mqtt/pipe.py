"""The byte stream to a broker, which paho takes for its socket.

paho's own connects in a thread that cannot be cancelled, and reads one packet in each turn of the
event loop.
"""

import asyncio
import ipaddress
import socket
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from lineshaft.drivers import NotSentError
from lineshaft_chassis.endpoints import Endpoint, discard_on_close
from lineshaft_chassis.mqtt.packets import MAX_PACKET, Packets

#: With this many bytes waiting, the rest stays with the broker.
MAX_WAITING = 2 * MAX_PACKET
#: Seconds of each turn of the event loop, for all pipes together.
_TURN = 0.005

_lookups: dict[str, Future[list[str]]] = {}
_busy: set["Pipe"] = set()


class Pipe(asyncio.Protocol):
    def __init__(
        self, on_packet: Callable[[bytearray], None], on_end: Callable[[Exception | None], None]
    ) -> None:
        """Within `on_packet`, paho can read that one packet."""
        self._on_packet, self._on_end = on_packet, on_end
        self._transport: asyncio.Transport | None = None
        self._packets, self._packet, self._paused = Packets(), bytearray(), False
        #: Grows with all that comes in.
        self.progress = 0

    async def open(self, place: Endpoint, tls: ssl.SSLContext | None, seconds: float) -> None:
        *others, last = await _addresses(place, seconds)
        for address in others:
            with suppress(NotSentError):
                self._transport = await address.open(lambda: self, seconds)
                break
        try:
            self._transport = self._transport or await last.open(lambda: self, seconds)
        except NotSentError as error:
            raise NotSentError(str(error).replace(str(last), str(place))) from None
        if not tls:
            return
        try:
            async with asyncio.timeout(seconds):
                self._transport = await asyncio.get_running_loop().start_tls(
                    self._transport, self, tls, server_hostname=place.host
                )
        except ssl.SSLCertVerificationError as error:
            raise NotSentError(
                f"the certificate of {place} is not accepted: {error.verify_message.rstrip('.')}. "
                'It must name that host, and come from the authority under "ca"'
            ) from None
        except OSError as error:
            raise NotSentError(
                f"TLS with {place} fails{cause(error)}. Check that this is its port for TLS, "
                'and whether it wants a "certificate"'
            ) from None

    def end(self, *, gently: bool = False) -> None:
        """Unless gently, what the system has not sent yet is discarded."""
        transport, self._transport = self._transport, None
        if transport:
            if gently and not transport.is_closing():
                discard_on_close(transport.get_extra_info("socket"), False)
            transport.abort()

    def data_received(self, data: bytes) -> None:
        self.progress += 1
        self._packets.add(data)
        if self._transport and len(self._packets.waiting) > MAX_WAITING and not self._paused:
            self._paused = True
            self._transport.pause_reading()
        if self not in _busy:
            _busy.add(self)
            asyncio.get_running_loop().call_soon(self._work)

    def connection_lost(self, error: Exception | None) -> None:
        # What came before is read first: it may be readings, or the reason.
        if self in _busy:
            asyncio.get_running_loop().call_soon(self.connection_lost, error)
        elif self._transport:
            self._on_end(error)

    def _work(self) -> None:
        until = time.monotonic() + _TURN / len(_busy)
        self.progress += 1
        try:
            while self._transport and (packet := self._packets.next()):
                self._packet = packet
                self._on_packet(packet)
                if time.monotonic() > until:
                    asyncio.get_running_loop().call_soon(self._work)
                    return
        except Exception as error:
            self._on_end(error)
        _busy.discard(self)
        if self._paused and self._transport and not self._transport.is_closing():
            self._paused = False
            self._transport.resume_reading()

    def recv(self, size: int) -> bytearray:
        if not (data := self._packet[:size]):
            raise BlockingIOError
        del self._packet[:size]
        return data

    def send(self, data: bytes) -> int:
        if self._transport and not self._transport.is_closing():
            self._transport.write(bytes(data))
        return len(data)

    def setblocking(self, _: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """paho does not decide that: see `end`."""


def cause(error: Exception | None) -> str:
    """OpenSSL's word for it, in brackets; or empty."""
    reason = getattr(error, "reason", None) if isinstance(error, ssl.SSLError) else None
    return f" ({reason.lower().replace('_', ' ')})" if reason else ""


async def _addresses(place: Endpoint, seconds: float) -> list[Endpoint]:
    """All devices of a broker share one look-up, which may hang without holding up any other."""
    with suppress(ValueError):
        ipaddress.ip_address(place.host)
        return [place]
    if not (lookup := _lookups.get(place.host)):
        lookup = _lookups[place.host] = Future()
        lookup.set_running_or_notify_cancel()  # so that no waiter can cancel it
        threading.Thread(target=_look_up, args=[place.host, lookup], daemon=True).start()
    try:
        async with asyncio.timeout(seconds):
            found = await asyncio.wrap_future(lookup)
    except TimeoutError:
        raise NotSentError(f'the name server does not answer for "{place.host}"') from None
    if not found:
        raise NotSentError(f'there is no host "{place.host}"')
    return [Endpoint(address, place.port) for address in found]


def _look_up(host: str, lookup: Future[list[str]]) -> None:
    found = []
    with suppress(OSError, ValueError):
        found = [str(each[4][0]) for each in socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)]
    del _lookups[host]
    lookup.set_result(found)
