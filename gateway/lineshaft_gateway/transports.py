"""Byte streams to devices: TCP connections and serial ports."""

import asyncio
import errno
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from lineshaft._errors import suggest
from lineshaft.drivers import NotSentError
from lineshaft_chassis.endpoints import Endpoint, discard_on_close, keep_alive, system_cause

__all__ = ["Endpoint", "SerialPort", "discard_on_close", "keep_alive"]

_SERIAL_CHOICES = {
    "bits": ("5", "6", "7", "8"),
    "parity": ("none", "even", "odd", "mark", "space"),
    "stop": ("1", "1.5", "2"),
    "flow": ("none", "rtscts", "xonxoff"),
}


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
            cause = system_cause(error)
            if getattr(error, "errno", None) == errno.EINVAL:
                cause += (
                    f". It may not take one of baud={self.baud}, bits={self.bits}, "
                    f"parity={self.parity}, stop={self.stop} and flow={self.flow}"
                )
            raise NotSentError(f"cannot open {self}: {cause}") from None
        return transport
