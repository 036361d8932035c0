"""One device in the gateway: connecting, scanning on time, and saying when values are bad."""

import asyncio
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from lineshaft import _samples, _status
from lineshaft._host import Host, Invocation, NotStartedError
from lineshaft._retry import Trouble, log
from lineshaft._samples import Block
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.driver import Connection, LinkError
from lineshaft_gateway.recorder import Recorder

#: The longest pause between two attempts to connect, in seconds.
_LONGEST_PAUSE = 2.0


class Station:
    def __init__(self, device: Configured, host: Host, recorder: Recorder) -> None:
        self.path, self._device, self._host = device.description.path, device, host
        self._record, self._clock = recorder.record, recorder.clock
        self.signals = {f"{self.path}/{signal.name}" for signal in device.description.signals}
        self._connection: Connection | None = None
        self._lost: asyncio.Future[LinkError] = asyncio.Future()
        #: The status codes last recorded, block by block. A failure is recorded once.
        self._before: list[NDArray[np.uint32]] = []
        self._gap_marked = False
        self._trouble = Trouble(self.path, _LONGEST_PAUSE, quiet=0)
        self._owned = asyncio.Event()
        self._owned.set()
        #: The first attempt to reach the device is over.
        self.tried = asyncio.Event()

    def set_owned(self, owned: bool) -> None:
        """A device that belongs to another gateway is left alone."""
        if owned:
            self._owned.set()
        elif self._owned.is_set():
            self._owned.clear()
            self._drop(LinkError("it belongs to another host"))

    @property
    def owned(self) -> bool:
        return self._owned.is_set()

    def mark_gap(self, moment: int, *, even_if_full: bool = False) -> None:
        status = _status.BAD_NO_COMMUNICATION
        self._record(
            _samples.marks(self._device.description, moment, status), even_if_full=even_if_full
        )

    async def run(self) -> NoReturn:
        while True:
            await self._owned.wait()
            self._lost = asyncio.Future()
            try:
                async with self._device.driver.connect() as connection:
                    await self._scan(connection)
            except Exception as error:
                _heed_cancellation()
                # A driver's own fault costs its device's link, and never the gateway.
                log.debug("%s: the link ended", self.path, exc_info=True)
                cause = error if isinstance(error, LinkError) else LinkError(repr(error))
                self._drop(cause)
                self.tried.set()
                if self.owned:
                    if not self._gap_marked:
                        self.mark_gap(self._clock())
                    self._gap_marked, self._before = True, []
                    await self._trouble.pause(cause)

    async def call(self, invocation: Invocation) -> Any:
        if (connection := self._connection) is None:
            raise NotStartedError(f"{self.path} is offline")
        try:
            return await connection.call(invocation)
        except LinkError as error:
            if connection is self._connection:
                self._drop(error)
            raise NotStartedError(str(error)) from None

    async def _scan(self, connection: Connection) -> NoReturn:
        loop, every = asyncio.get_running_loop(), self._device.every / 1e9
        polled, due = bool(self._device.description.signals), loop.time()
        while not self._lost.done():
            if blocks := await connection.scan(self._clock):
                self._record(self._news(blocks))
            if self._connection is None and not self._lost.done():
                self._connection, self._gap_marked = connection, False
                self._host.set_presence(self.path, True)
                self._trouble.over()
                self.tried.set()
            _heed_cancellation()
            # Scans keep to their grid. One that has been missed is not made up for.
            due += every * (max(loop.time() - due, 0) // every + 1)
            await asyncio.wait([self._lost], timeout=due - loop.time() if polled else None)
        raise self._lost.result()

    def _news(self, blocks: list[Block]) -> list[Block]:
        before, self._before = self._before, [block.status for block in blocks]
        news = []
        for index, block in enumerate(blocks):
            if before and block.status.any():
                block = block.take((block.status < _status.BAD) | (block.status != before[index]))
            news.append(block)
        return news

    def _drop(self, error: LinkError) -> None:
        self._connection = None
        self._host.set_presence(self.path, False, str(error))
        if not self._lost.done():
            self._lost.set_result(error)


def _heed_cancellation() -> None:
    """A driver's library may swallow it, as `asyncio.wait_for` does in Python 3.11."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
