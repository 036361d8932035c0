"""Byte streams to devices: TCP connections and serial ports."""

import asyncio
import errno
import os
import socket
import struct
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from lineshaft._errors import suggest
from lineshaft.drivers import NotSentError

#: A peer that has vanished without closing is found after about 5 + 3 * 2 seconds.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 11_000}
_SERIAL_CHOICES = {
    "bits": ("5", "6", "7", "8"),
    "parity": ("none", "even", "odd", "mark", "space"),
    "stop": ("1", "1.5", "2"),
    "flow": ("none", "rtscts", "xonxoff"),
}


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def of(cls, url: str, default_port: int, example: str) -> Self:
        """Raises ValueError without quoting the URL, which may hold a secret."""
        try:
            parts = urlsplit(url)
            port = default_port if parts.port is None else parts.port
        except ValueError:
            raise ValueError(
                f"the port of the url is no number from 1 to 65535: {example}"
            ) from None
        if not parts.hostname or parts.query or parts.fragment or " " in url:
            raise ValueError(f"the url needs a host, and nothing after its path: {example}")
        if not port:
            raise ValueError(f"the url needs a port: {example}")
        return cls(parts.hostname, port)

    async def open(
        self, protocol: Callable[[], asyncio.Protocol], seconds: float
    ) -> asyncio.Transport:
        """What is unsent when it closes is discarded."""
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(seconds):
                transport, _ = await loop.create_connection(protocol, self.host, self.port)
        except TimeoutError:
            raise NotSentError(f"{self} does not answer") from None
        except socket.gaierror:
            raise NotSentError(f'there is no host "{self.host}"') from None
        except (OSError, UnicodeError) as error:
            raise NotSentError(f"cannot connect to {self}: {_cause(error)}") from None
        if connection := transport.get_extra_info("socket"):
            discard_on_close(connection)
            keep_alive(connection)
        return transport

    async def reach(self, seconds: float) -> None:
        """Opens a connection and closes it, or tells why that fails."""
        transport = await self.open(asyncio.Protocol, seconds)
        if connection := transport.get_extra_info("socket"):
            discard_on_close(connection, False)
        transport.close()


@dataclass(frozen=True)
class SerialPort:
    name: str
    baud: int = 9600
    bits: str = "8"
    parity: str = "none"
    stop: str = "1"
    flow: str = "none"

    def __str__(self) -> str:
        return self.name

    @classmethod
    def of(cls, url: str, example: str, own: Collection[str] = ()) -> Self:
        """From `SCHEME:///dev/ttyUSB0?baud=19200`. The options in `own` are the caller's."""
        parts = urlsplit(url)
        name = unquote(parts.path)
        if parts.netloc or not name.strip("/") or "\0" in name:
            raise ValueError(f"the url needs three slashes before the serial port: {example}")
        options: dict[str, Any] = {}
        for key, value in parse_qsl(parts.query.lower(), keep_blank_values=True):
            if key == "baud":
                if not (value.isdecimal() and len(value) < 9 and int(value) >= 50):
                    raise ValueError(f'"{value[:20]}" is no baud rate: {example}')
                options[key] = int(value)
            elif choices := _SERIAL_CHOICES.get(key):
                if not (fitting := [c for c in choices if value in (c, c[0])]):
                    raise ValueError(f'unknown {key} "{value[:20]}". {suggest(value, choices)}')
                options[key] = fitting[0]
            elif key not in own:
                known = ["baud", *_SERIAL_CHOICES, *own]
                raise ValueError(f'unknown option "{key[:20]}" in the url. {suggest(key, known)}')
        return cls(name[1:] if name.upper().startswith("/COM") else name, **options)

    @property
    def character_time(self) -> float:
        """Seconds."""
        return (1 + int(self.bits) + (self.parity != "none") + float(self.stop)) / self.baud

    async def open(
        self, protocol: Callable[[], asyncio.Protocol], seconds: float
    ) -> asyncio.Transport:
        """Locks the port. Close it with `abort`, which discards what is unsent."""
        try:
            import serialx
        except ImportError:
            raise NotSentError('serial ports need: pip install "lineshaft[serial]"') from None
        try:
            async with asyncio.timeout(seconds):
                transport, _ = await serialx.create_serial_connection(
                    asyncio.get_running_loop(),
                    protocol,
                    self.name,
                    self.baud,
                    serialx.Parity[self.parity.upper()],
                    serialx.StopBits(float(self.stop)),
                    xonxoff=self.flow == "xonxoff",
                    rtscts=self.flow == "rtscts",
                    byte_size=int(self.bits),
                )
        except (OSError, ValueError, serialx.SerialException) as error:
            cause = _cause(error)
            if getattr(error, "errno", None) == errno.EINVAL:
                cause += (
                    f". It may not take one of baud={self.baud}, bits={self.bits}, "
                    f"parity={self.parity}, stop={self.stop} and flow={self.flow}"
                )
            raise NotSentError(f"cannot open {self}: {cause}") from None
        return transport


def discard_on_close(connection: Any, discard: bool = True) -> None:
    """After a plain close the system goes on sending, and a command could arrive much later."""
    with suppress(OSError):  # it has closed already
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discard, 0))


def keep_alive(connection: Any) -> None:
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _cause(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EBUSY, errno.EAGAIN):
        return "another device or program has it open"
    return os.strerror(code).lower() if code else str(error) or "no connection"
