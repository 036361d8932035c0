"""`latest(PATH)` for pure code, which stops at a missing value and is run again once it is read."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from typing import Any

from lineshaft import InvalidError, NotFoundError, UnavailableError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._samples import Block


class UnreadError(Exception):
    def __init__(self, path: str) -> None:
        self.path = path


def look_up(readings: Mapping[str, Sequence[Any]], path: Any) -> Any:
    if (path := _paths.path(path)) not in readings:
        raise UnreadError(path)
    value, error = readings[path]
    if error:
        raise InvalidError(error)
    return value


async def read(link: AsyncLink, path: str, seconds: float | None = None) -> tuple[Any, str]:
    """The value, or why there is none."""
    try:
        async with asyncio.timeout(seconds):
            stream = link.stream(pb.ReadLatestRequest(path=path), pb.ReadLatestResponse)
            [answer] = [answer async for answer in stream]
    except NotFoundError as error:
        return None, str(error)
    except TimeoutError:
        raise UnavailableError("the historian is slow to answer.") from None
    [sample] = Block.unpack(answer.samples[0]).samples()
    if sample.time_ns > time.time_ns() + _times.FAR_AHEAD:
        return (None, f"the latest sample of {path} is dated in the future")
    return (sample.value, f"the latest value of {path} is bad" if sample.value is None else "")
