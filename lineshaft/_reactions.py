"""A device's handlers of events."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import aclosing
from functools import partial
from typing import Any, NoReturn

from lineshaft import _operations, _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import LineshaftError, UnavailableError, located
from lineshaft._link import AsyncLink
from lineshaft._model import Event
from lineshaft._retry import Trouble, is_cancelled, log

#: Seconds between two warnings of one handler.
_QUIET = 10.0


class Reaction:
    """Gives a function each matching event once, in order, for as long as its device runs."""

    def __init__(
        self, device: str, types: Iterable[str], source: str, max_age: _times.Duration
    ) -> None:
        types, source = list(types), _paths.subtree(source)
        _paths.event_matcher([source], types)
        self._request = pb.SubscribeRequest(events=pb.EventFilter(paths=[source], types=types))
        self._name = f"{device}, on {' or '.join(types) or 'any event'}"
        self._max_age = _times.duration(max_age)
        self.function: Callable[[Event], Any] = lambda event: None
        #: The broker's wall clock, and our monotonic one when we asked for it.
        self._clocks = 0, 0
        self._warn_at, self._unsaid = 0.0, 0

    async def begin(self, link: AsyncLink) -> None:
        """Notes where the log ends. What comes after that is the function's."""
        self._request.after = (await self._describe(link)).end

    async def run(self, link: AsyncLink) -> NoReturn:
        trouble = Trouble(self._name)
        while True:
            try:
                async with aclosing(link.stream(self._request, pb.SubscribeResponse)) as answers:
                    async for answer in answers:
                        await self._take(link, answer)
                        trouble.over()
                raise UnavailableError("the broker ended the stream.")
            except LineshaftError as error:
                await trouble.pause(error)

    async def _take(self, link: AsyncLink, answer: pb.SubscribeResponse) -> None:
        if answer.gap:
            self._warn("events were missed, since the log was trimmed. They are in the history.")
        if answer.entries and _times.monotonic() - self._clocks[1] > _times.MINUTE:
            await self._describe(link)
        for entry in (entry for entry in answer.entries if not entry.backfill):
            # Old data moves no machine, whichever clock is wrong and wherever it was held up.
            now = self._clocks[0] + _times.monotonic() - self._clocks[1]
            age = max(now - entry.event.time, now - entry.received + entry.held)
            if age > self._max_age:
                self._warn(
                    f"{entry.event.type} from {entry.event.source} is skipped: it is "
                    f"{_times.describe(age)} old, and max_age is {_times.describe(self._max_age)}."
                )
                continue
            try:
                await _operations.start(partial(self.function, Event._unpack(entry.event)), "on")
            except Exception as error:
                self._warn(f"the handler failed at {located(error)}")
            except asyncio.CancelledError:
                if not is_cancelled():
                    self._warn("the handler was cancelled.")
            if is_cancelled():  # which the handler may have swallowed
                raise asyncio.CancelledError
        self._request.after = answer.position

    async def _describe(self, link: AsyncLink) -> pb.DescribeLogResponse:
        asked = _times.monotonic()
        answer = await link.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse)
        self._clocks = answer.now, asked
        return answer

    def _warn(self, message: str) -> None:
        if time.monotonic() < self._warn_at:
            self._unsaid += 1
            return
        more = f" ({self._unsaid:,} more since the last warning.)" * bool(self._unsaid)
        log.warning("%s: %s%s", self._name, message, more)
        self._warn_at, self._unsaid = time.monotonic() + _QUIET, 0
