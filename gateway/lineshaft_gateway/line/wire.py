"""One open connection or serial port, as a source of whole lines."""

import asyncio
import struct
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from lineshaft.drivers import LinkError, NotSentError
from lineshaft_gateway.line.settings import ENDS
from lineshaft_gateway.lines import Splitter
from lineshaft_gateway.transports import Endpoint, SerialPort

#: Seconds of silence that show a device not to be in the middle of a line.
SETTLE = 0.5
#: Seconds of silence that end a line which has no end of its own.
PAUSE = 0.1
_STX = b"\x02"


class Wire(asyncio.Protocol):
    def __init__(self, place: Endpoint | SerialPort, end: str) -> None:
        self._place, self._end, self._loop = place, end, asyncio.get_running_loop()
        self._pause = max(PAUSE, 4 * place.character_time if isinstance(place, SerialPort) else 0)
        self.splitter = Splitter(ENDS[end][0])
        self.splitter.headless = True
        self._transport: Any = None
        self._timer: asyncio.TimerHandle | None = None
        #: Each with the number of requests that had been sent when it began.
        self._lines: deque[tuple[bytes, int]] = deque()
        self._news = asyncio.Event()
        self._began, self._heard, self._paused = 0, self._loop.time(), False
        self._first = True
        self.sent = 0
        self.open = True
        #: Set when the first line is over, or has had its time.
        self.settled = asyncio.Event()
        self.closed = asyncio.Event()

    @property
    def lost(self) -> str:
        serial = isinstance(self._place, SerialPort)
        return f"{self._place} {'has gone' if serial else 'has closed the connection'}"

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._after(SETTLE, self._silence)

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self.close()
        self.closed.set()

    def close(self) -> None:
        """What is still unsent is discarded, and does not reach the device much later."""
        if self._timer:
            self._timer.cancel()
        if self.open and self._transport:
            if isinstance(self._place, SerialPort):
                with suppress(Exception):  # termios has an error of its own for a port that is gone
                    self._transport.get_extra_info("serial").reset_write_buffer()
            self._transport.abort()
        self.open = False
        self._news.set()
        self.settled.set()

    def eof_received(self) -> None:
        if self._end == "none":
            self._queue(self.splitter.finish())

    def data_received(self, data: bytes) -> None:
        splitter, self._heard = self.splitter, self._loop.time()
        starts = self._end == "etx" and _STX in data and _STX not in splitter.rest
        if starts or splitter.headless or not splitter.rest.strip(b"\r\n"):
            self._began = self.sent
        if starts and self._first:
            data, splitter.rest, splitter.headless = data[data.index(_STX) :], b"", False
        lines = splitter.take(data)
        if self._first and not splitter.headless:
            self._first = False
            self.settled.set()
        self._queue(lines)
        if self._end == "none":
            self._after(self._pause, self._silence)

    async def line(self) -> tuple[bytes, int]:
        """An empty one is news of a line that was too long."""
        while not self._lines:
            if not self.open:
                raise LinkError(self.lost)
            if self._paused:
                self._paused = False
                self._transport.resume_reading()
            if self.splitter.too_long:
                return b"", 0
            self._news.clear()
            await self._news.wait()
        return self._lines.popleft()

    def send(self, data: bytes) -> None:
        if not self.open or self._transport.is_closing():
            raise NotSentError(self.lost)
        self.sent += 1
        if self._loop.time() - self._heard > SETTLE:
            # What has stood unfinished for so long is a prompt or noise, and the reply follows it.
            self._began = self.sent
            if self._first:
                self._first = False
                self.splitter.finish()
        self._transport.write(data)

    def delivered(self) -> bool | None:
        """Whether all requests have left the port, or the peer has them. None if unknown."""
        if not self.open or self._transport.get_write_buffer_size():
            return False
        try:
            import fcntl
            import termios

            own = self._transport.get_extra_info("socket")
            own = own or self._transport.get_extra_info("serial")
            # On a Linux socket this counts what is not yet acknowledged (tcp(7), SIOCOUTQ).
            return not struct.unpack("i", fcntl.ioctl(own.fileno(), termios.TIOCOUTQ, bytes(4)))[0]
        except (ImportError, OSError):
            return None

    def _queue(self, lines: list[bytes]) -> None:
        for line in lines:
            # A checksum after the last ETX stands before this STX.
            whole = line.rpartition(_STX)[2] if self._end == "etx" else line
            self._lines.append((whole, self._began))
            self._began = self.sent
        if len(self._lines) > 100 and not self._paused:
            self._paused = True
            self._transport.pause_reading()
        self._news.set()

    def _silence(self) -> None:
        if self._end == "none" or (self._first and not self.splitter.rest):
            self._first = False
            self._queue(self.splitter.finish())
        self.settled.set()

    def _after(self, seconds: float, then: Callable[[], None], last: bool = False) -> None:
        """In two steps: after a stall, timers run before the bytes that came meanwhile are read."""
        if self._timer:
            self._timer.cancel()
        step = then if last else lambda: self._after(0.01, then, last=True)
        self._timer = self._loop.call_later(seconds, step)
