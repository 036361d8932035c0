"""TCP connections to devices and to other systems."""

import asyncio
import errno
import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

from lineshaft.drivers import NotSentError

#: A peer that has vanished without closing is found after about 5 + 3 * 2 seconds.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 11_000}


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
            raise NotSentError(f"cannot connect to {self}: {system_cause(error)}") from None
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


def system_cause(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EBUSY, errno.EAGAIN):
        return "another device or program has it open"
    return os.strerror(code).lower() if code else str(error) or "no connection"
