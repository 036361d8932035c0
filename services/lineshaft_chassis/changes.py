"""Waiting for something to change."""

import asyncio
from collections.abc import Callable
from contextlib import suppress


class Changes:
    def __init__(self) -> None:
        #: Rises with each change.
        self.count = 0
        self._event = asyncio.Event()

    def notify(self) -> None:
        self.count += 1
        self._event.set()
        self._event = asyncio.Event()

    async def until(self, holds: Callable[[], object], seconds: float | None = None) -> bool:
        """Whether the condition came to hold in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not holds():
                    await self._event.wait()
        return bool(holds())

    async def after(self, count: int, seconds: float | None = None) -> bool:
        """Waits for a change since `count` was read."""
        return await self.until(lambda: self.count != count, seconds)
