"""The asyncio client. It has the same methods as the blocking one."""

import os

from lineshaft import _times
from lineshaft._calls import Call
from lineshaft._direct import Direct
from lineshaft._link import AsyncLink
from lineshaft._plant import Plant
from lineshaft._pull_point import PullPoint
from lineshaft._site import Site

__all__ = ["Call", "Direct", "Plant", "PullPoint", "connect"]


def connect(
    url: str | None = None,
    token: str | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    timeout: _times.Duration = 30,
) -> Plant:
    """As `lineshaft.connect`. Use it with `async with`, or await it."""
    return Plant(AsyncLink(Site.find(url, token, data), _times.duration(timeout) / 1e9))
