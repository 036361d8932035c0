"""Waiting for something to change."""

import asyncio
from collections.abc import Callable
from contextlib import suppress


class Changes:
    def __init__(self) -> None:
        #: Rises with each change.
        self.count = 0
        self._event: asyncio.Event | None = None

    def notify(self) -> None:
        self.count += 1
        if self._event:
            self._event.set()
            self._event = None

    async def until(self, holds: Callable[[], object], seconds: float | None = None) -> bool:
        """Whether the condition came to hold in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not holds():
                    self._event = self._event or asyncio.Event()
                    await self._event.wait()
        return bool(holds())

    async def after(self, count: int, seconds: float | None = None) -> bool:
        """Waits for a change since `count` was read."""
        return await self.until(lambda: self.count != count, seconds)
