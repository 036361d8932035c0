"""A host's lease, and what the registry knows of its clocks."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field

from lineshaft import UnauthenticatedError, UnavailableError, _times, _wire
from lineshaft import v1 as pb

Pause = Callable[[], Awaitable[object]]

_RECEIPT_SECONDS = 0.05


@dataclass(eq=False)
class Lease:
    """One for each stream. Its own times are on the registry's monotonic clock."""

    hello: pb.Hello
    term: int
    #: When the last message came, and what the host's monotonic and wall clocks read in it.
    stamp: tuple[int, int, int]
    #: The name of the host's token.
    actor: str = ""
    #: Whether calls may be sent down the stream.
    open: bool = False
    #: When the stream ended.
    closed: int | None = None
    #: Paths that the host believes it holds, though their devices have left them.
    orphans: set[str] = field(default_factory=set)
    #: An error ends the stream, and so does None. What follows a Pause waits for it.
    _outgoing: deque[pb.AttachResponse | Pause | BaseException | None] = field(
        default_factory=deque
    )
    _due: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def heard(self) -> int:
        return self.stamp[0]

    def start_by(self, due: int) -> int:
        """A deadline on the host's clock.

        The host's clock has run on while its message travelled, so this is early and never late.
        It also lies within the lease, after which the device may belong to another host.
        """
        heard, monotonic, _ = self.stamp
        return monotonic + min(due - heard, self.term)

    def host_time(self, now: int) -> int:
        """The host's wall clock at the moment at which it was lost."""
        heard, _, wall = self.stamp
        return wall + max((self.closed or now) - heard, 0) + 10**6

    def wall_clock(self, now: int) -> int:
        """About what the host's wall clock reads."""
        heard, _, wall = self.stamp
        return min(wall + now - heard, _times.LATEST)

    def start_over(self, why: str) -> None:
        """Makes the host attach again, and so claim all its devices anew. The lease goes on."""
        self.close(_times.monotonic(), UnavailableError(f"{why}, so the host must claim it anew."))

    def orphan(self, path: str) -> None:
        """Unless the host soon releases the path or claims it again, it means another device."""

        def check() -> None:
            if path in self.orphans:
                self.start_over(f"a renamed device has left {path}")

        self.orphans.add(path)
        asyncio.get_running_loop().call_later(self.term / 1e9, check)

    def send(self, **body: object) -> None:
        self.put(pb.AttachResponse(**body))  # type: ignore[arg-type]

    def confirm(self, call_id: str) -> None:
        """Nothing waits for a receipt, so it waits a little for a message to travel with."""
        if not self._outgoing:
            asyncio.get_running_loop().call_later(_RECEIPT_SECONDS, self._due.set)
        self._outgoing.append(pb.AttachResponse(receipt=pb.Receipt(call_id=call_id)))

    def put(self, item: pb.AttachResponse | Pause | BaseException | None) -> None:
        self._outgoing.append(item)
        self._due.set()

    async def responses(self) -> AsyncIterator[pb.AttachResponse]:
        outgoing = self._outgoing
        while True:
            while not outgoing:
                self._due.clear()
                await self._due.wait()
            if (item := outgoing.popleft()) is None:
                return
            if isinstance(item, BaseException):
                raise item
            if not isinstance(item, pb.AttachResponse):
                await item()
                continue
            room = _wire.BUNDLE_BYTES - item.ByteSize() if self.hello.bundles else 0
            while room > 0 and outgoing and isinstance(following := outgoing[0], pb.AttachResponse):
                item.following.append(following)
                room -= following.ByteSize()
                outgoing.popleft()
            yield item

    def close(self, now: int, why: BaseException | None = None) -> None:
        self.open, self.closed = False, self.closed or now
        self.put(why)


def shut_out(leases: Mapping[str, Lease], actor: str) -> None:
    """Ends the streams that were opened with a token. Their leases then lapse."""
    for lease in leases.values():
        if lease.actor == actor:
            lease.close(_times.monotonic(), UnauthenticatedError("its token has been revoked."))


def lapsed(leases: Iterable[Lease], now: int) -> list[Lease]:
    return [lease for lease in leases if lease.heard + lease.term <= now]
