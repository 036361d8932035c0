"""Counting the events that wait for a webhook."""

import asyncio
import bisect
from array import array
from contextlib import suppress

from lineshaft_broker.log import Log
from lineshaft_broker.pull_point import PullPoint

MAX_COUNTED = 100_000
#: Seconds that one count may take. The next goes on from where it stopped.
_PATIENCE = 1.0


class Backlog:
    """Reads each part of the log once, and only when somebody asks."""

    def __init__(self, log: Log, point: PullPoint) -> None:
        self._log, self._point, self._lock = log, point, asyncio.Lock()
        self._positions, self._counted = array("q"), 0

    async def count(self) -> tuple[int, bool]:
        """How many wait, and whether there may be more."""
        end = self._log.end
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE), self._lock:
                while self._waiting() < MAX_COUNTED and self._counted < end:
                    page = await self._point.page(self._counted)
                    self._positions.extend(entry.position for entry in page.entries)
                    self._counted = page.position
        return self._waiting(), self._counted < end

    def _waiting(self) -> int:
        del self._positions[: bisect.bisect_right(self._positions, self._point.state.cursor)]
        return len(self._positions)
