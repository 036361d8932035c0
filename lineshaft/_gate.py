"""One order for a device's calls, whether they come through the invoker or directly."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from lineshaft import _times
from lineshaft._errors import FullError
from lineshaft._host import Invocation, NotStartedError

MAX_WAITING = 1000


class InterruptedCallError(NotStartedError):
    """A stop came before its turn."""


class Gate:
    def __init__(self, concurrency: int) -> None:
        self._concurrency, self._running = max(concurrency, 1), 0
        self._waiting: deque[asyncio.Event] = deque()
        #: How often the line has been cleared, and when and why that last happened.
        self._clearings, self._cleared_at, self._why = 0, 0, ""

    def clear(self, why: str) -> None:
        """None of the calls that wait will start."""
        self._clearings, self._cleared_at, self._why = self._clearings + 1, _times.monotonic(), why
        while self._waiting:
            self._waiting.popleft().set()

    @asynccontextmanager
    async def turn(
        self, invocation: Invocation, interrupts: bool, made: int | None = None
    ) -> AsyncIterator[None]:
        """`made` is when the call set out, since a stop may have overtaken it on the way."""
        if interrupts:
            self.clear(f"cancelled by {invocation.device}/{invocation.member}")
        elif made is not None and self._clearings and made < self._cleared_at:
            raise InterruptedCallError(self._why)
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
        clearings, called = self._clearings, asyncio.Event()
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
        if clearings != self._clearings:
            raise InterruptedCallError(self._why)

    def _wake(self) -> None:
        """The first one stays in line until it runs, so that none can overtake it."""
        if self._waiting and self._running < self._concurrency:
            self._waiting[0].set()
