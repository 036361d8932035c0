"""One admitted request, with the means to pass it on in its caller's name."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import AbstractAsyncContextManager, aclosing
from dataclasses import dataclass
from typing import Any, TypeVar

from aiohttp import web

from lineshaft import InvalidError, _wire
from lineshaft._errors import shorten, suggest
from lineshaft._link import AsyncLink
from lineshaft_console.reading import BRIEF_BYTES, Asked

T = TypeVar("T")

#: Seconds for which a request that changes nothing waits for a service that is starting.
PATIENCE = 2.0


@dataclass(frozen=True)
class Exchange:
    request: web.BaseRequest
    asked: Asked
    link: AsyncLink
    token: str

    async def ask(self) -> Any:
        message = self.asked.message
        wait = min(getattr(message, "wait", 0), _wire.MAX_WAIT) / 1e9
        return await self.link.ask(
            message, self.asked.route.response, wait=wait, patience=self._patience, token=self.token
        )

    def stream(self) -> AbstractAsyncContextManager[AsyncGenerator[Any, None]]:
        message, response = self.asked.message, self.asked.route.response
        return aclosing(self.link.stream(message, response, self._patience, self.token))

    def format(self, *offered: str) -> str:
        """`format` in the query, else the one that Accept names, else the first."""
        if (named := self.asked.options.get("format")) is not None:
            if named.lower() not in offered:
                raise InvalidError(f"unknown format {shorten(named)}. {suggest(named, offered)}")
            return named.lower()
        wants_csv = self.request.headers.get("Accept", "").lower().startswith("text/csv")
        return "csv" if wants_csv and "csv" in offered else offered[0]

    @property
    def _patience(self) -> float:
        return PATIENCE if self.request.method == "GET" else 0


async def aside(message: Any, work: Callable[[], T]) -> T:
    """Does the work on a large message on a thread."""
    return await asyncio.to_thread(work) if message.ByteSize() > BRIEF_BYTES else work()
