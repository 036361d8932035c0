"""A pseudo-terminal, on which a simulator stands in for a serial device."""

import asyncio
import os
from contextlib import closing, suppress
from typing import Self

from lineshaft import InvalidError


class Terminal:
    def __enter__(self) -> Self:
        try:
            import tty
        except ImportError:
            raise InvalidError("--serial needs a system with pseudo-terminals.") from None
        # The far end is kept open, or this end would see a hang-up whenever a gateway leaves.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)
        return self

    def __exit__(self, *_: object) -> None:
        asyncio.get_running_loop().remove_reader(self._near)
        os.close(self._near)
        os.close(self._far)

    async def relay(self, host: str, port: int) -> None:
        """Joins it to a TCP server until cancelled."""
        reader, writer = await asyncio.open_connection(host, port)
        with closing(writer):
            asyncio.get_running_loop().add_reader(self._near, self._forward, writer)
            while data := await reader.read(4096):
                with suppress(BlockingIOError):  # nobody listens, and a wire keeps nothing
                    os.write(self._near, data)

    def _forward(self, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            writer.write(os.read(self._near, 4096))
