"""A service that reads the log, and keeps its place in it."""

import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from typing import NoReturn, Protocol

from lineshaft import LineshaftError, UnavailableError
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._retry import Trouble

_COMMIT_SECONDS = 0.5


class Reader(Protocol):
    #: The position that is on disk, together with all that came of the entries up to it.
    kept: int

    def subscription(self) -> pb.SubscribeRequest:
        """What to stream, and from where. Asked again after every failure."""

    def take(self, answer: pb.SubscribeResponse) -> Awaitable[None]: ...


async def consume(
    link: AsyncLink, name: str, reader: Reader, following: Callable[[], object] = lambda: None
) -> NoReturn:
    trouble = Trouble(f"{name}, reading the log")
    while True:
        committed, commit_at = -1, 0.0
        try:
            async with aclosing(
                link.stream(reader.subscription(), pb.SubscribeResponse)
            ) as answers:
                async for answer in answers:
                    await reader.take(answer)
                    if committed >= 0:
                        trouble.over()
                    if reader.kept != committed and time.monotonic() >= commit_at:
                        committed, commit_at = reader.kept, time.monotonic() + _COMMIT_SECONDS
                        request = pb.CommitRequest(consumer=name, position=committed)
                        await link.ask(request, pb.CommitResponse)
                        following()
            raise UnavailableError("the broker ended the stream.")
        except LineshaftError as error:
            await trouble.pause(error)
