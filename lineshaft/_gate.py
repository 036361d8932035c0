"""One order for a device's calls, whether they come through the invoker or directly."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from lineshaft._errors import FullError
from lineshaft._host import Invocation, NotStartedError

MAX_WAITING = 1000


class InterruptedCallError(NotStartedError):
    """An operation that interrupts came before its turn."""


class Gate:
    def __init__(self, concurrency: int) -> None:
        self._concurrency, self._running = max(concurrency, 1), 0
        self._waiting: deque[asyncio.Event] = deque()
        #: How many calls have interrupted, and the last of them.
        self._stops, self._stop = 0, ""

    @asynccontextmanager
    async def turn(self, invocation: Invocation, interrupts: bool) -> AsyncIterator[None]:
        if interrupts:
            self._stops, self._stop = self._stops + 1, f"{invocation.device}/{invocation.member}"
            while self._waiting:
                self._waiting.popleft().set()
        elif self._waiting or self._running >= self._concurrency:
            await self._wait(invocation)
        self._running += 1
        self._wake()
        try:
            yield
        finally:
            self._running -= 1
            self._wake()

    async def _wait(self, invocation: Invocation) -> None:
        if len(self._waiting) >= MAX_WAITING:
            raise FullError(f"{invocation.device} has {MAX_WAITING:,} calls waiting.")
        stops, called = self._stops, asyncio.Event()
        self._waiting.append(called)
        try:
            async with asyncio.timeout(invocation.time_left()):
                await called.wait()
        except TimeoutError:
            raise NotStartedError("its turn did not come in time") from None
        finally:
            with suppress(ValueError):
                self._waiting.remove(called)
            asyncio.get_running_loop().call_soon(self._wake)
        if stops != self._stops:
            raise InterruptedCallError(f"cancelled by {self._stop}")

    def _wake(self) -> None:
        """The first one stays in line until it runs, so that none can overtake it."""
        if self._waiting and self._running < self._concurrency:
            self._waiting[0].set()
