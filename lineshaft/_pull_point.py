"""An application's handle on a pull point."""

import time
from collections.abc import Iterable

from lineshaft import _times, _wire
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError
from lineshaft._link import Link
from lineshaft._model import Event


class PullPoint:
    """Events wait here, in order, until they are acknowledged."""

    def __init__(self, link: Link, name: str) -> None:
        self._link, self.name = link, name

    async def pull(self, max: int = 100, wait: _times.Duration = 0) -> list[Event]:
        """Up to `max` (at most 1,000) of the oldest events, or none once `wait` has passed."""
        if not isinstance(max, int) or max < 1:
            raise InvalidError(f"max is {max!r}, and must be 1 or more.")
        left = _times.duration(wait)
        until = time.monotonic_ns() + left
        while True:
            hold = min(left, _wire.MAX_WAIT)
            request = pb.PullRequest(name=self.name, max=min(max, 2**31 - 1), wait=hold)
            answer = await self._link.ask(request, pb.PullResponse, wait=hold / 1e9)
            if answer.deliveries or (left := until - time.monotonic_ns()) <= 0:
                return [Event._unpack(each.event, each.receipt) for each in answer.deliveries]

    async def ack(self, events: Event | Iterable[Event]) -> None:
        """Ends the delivery of events that `pull` gave."""
        given = [events] if isinstance(events, Event) else list(events)
        if not all(isinstance(event, Event) for event in given):
            raise InvalidError("ack takes the events themselves, as pull gave them.")
        if receipts := [event.receipt for event in given]:
            request = pb.AcknowledgeRequest(name=self.name, receipts=receipts)
            await self._link.ask(request, pb.AcknowledgeResponse)

    async def delete(self) -> None:
        """Removes the pull point with all that waits in it."""
        await self._link.ask(pb.DeletePullPointRequest(name=self.name), pb.DeletePullPointResponse)
