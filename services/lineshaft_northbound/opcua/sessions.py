"""A session, and one request in it."""

import asyncio
import secrets
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from asyncua import ua

from lineshaft import _times
from lineshaft_northbound.opcua import limits
from lineshaft_northbound.opcua.values import Codes, StatusError, node_id

if TYPE_CHECKING:
    from lineshaft_northbound.opcua.channels import Channel
    from lineshaft_northbound.opcua.nodes import Space
    from lineshaft_northbound.opcua.subscriptions import Subscriptions
    from lineshaft_northbound.opcua.views import View

T = TypeVar("T")
#: How many of the nodes that were used an event of the audit trail names.
_NAMED = 20
_FILLING = 30.0


class Continuations(Generic[T]):
    """When there are too many, the oldest goes (Part 4, 7.9)."""

    def __init__(self) -> None:
        self._kept: dict[bytes, T] = {}

    def keep(self, state: T) -> bytes:
        if len(self._kept) >= limits.CONTINUATIONS:
            del self._kept[next(iter(self._kept))]
        self._kept[point := secrets.token_bytes(8)] = state
        return point

    def take(self, point: bytes) -> T:
        if point not in self._kept:
            raise StatusError(Codes.BadContinuationPointInvalid)
        return self._kept.pop(point)


class Session:
    #: These are there once it has signed in.
    view: "View"
    space: "Space"
    subscriptions: "Subscriptions"

    def __init__(self, channel: "Channel", client: str, timeout: float) -> None:
        self.channel, self.client, self.timeout = channel, client, timeout
        self.id = node_id(secrets.token_hex(8), 1)
        self.secret = node_id(secrets.token_bytes(32), 1)
        self.nonce = secrets.token_bytes(32)
        #: The Lineshaft token. Empty until it has signed in.
        self.token = ""
        self.used = time.monotonic()
        self.browses, self.histories = Continuations[Any](), Continuations[Any]()
        #: Held while calls are stored, so that they keep the order in which they came.
        self.calling = asyncio.Lock()
        self.tasks: set[asyncio.Task[Any]] = set()
        #: For the audit trail: requests by service, and some of their paths, since its last event.
        self.requests, self.paths = Counter[str](), set[str]()

    def note(self, path: str) -> None:
        if path and len(self.paths) < _NAMED and path in self.view.tree:
            self.paths.add(path)


@dataclass(frozen=True)
class Request:
    session: Session
    header: ua.RequestHeader
    parameters: Any
    #: On the monotonic clock.
    arrived: int = field(default_factory=_times.monotonic)

    async def filled(self, *, series: bool = True) -> None:
        """Waits for a new view, but not until the client gives up."""
        seconds = min(self.header.TimeoutHint / 2000 or _FILLING, _FILLING)
        await self.session.view.filled(seconds, series=series)
