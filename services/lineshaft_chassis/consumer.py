"""A service that reads the log, and keeps its place in it."""

import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import NoReturn, Protocol

from lineshaft import LineshaftError, UnavailableError
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._retry import Trouble

_COMMIT_SECONDS = 0.5
#: The backups that hold the log, by the link of the service that reads it.
_holds: Counter[AsyncLink] = Counter()


class Reader(Protocol):
    #: The position that is on disk, together with all that came of the entries up to it.
    kept: int

    def subscription(self) -> pb.SubscribeRequest:
        """What to stream, and from where. Asked again after every failure."""

    def take(self, answer: pb.SubscribeResponse) -> Awaitable[None]: ...


@contextmanager
def holding(link: AsyncLink) -> Iterator[None]:
    """A service reads on but commits nothing, so the log keeps all that a copy of it lacks."""
    _holds[link] += 1
    try:
        yield
    finally:
        _holds[link] -= 1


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
                    due = time.monotonic() >= commit_at and not _holds[link]
                    if due and reader.kept != committed:
                        committed, commit_at = reader.kept, time.monotonic() + _COMMIT_SECONDS
                        request = pb.CommitRequest(consumer=name, position=committed)
                        await link.ask(request, pb.CommitResponse)
                        following()
            raise UnavailableError("the broker ended the stream.")
        except LineshaftError as error:
            await trouble.pause(error)
