"""Reading a replay from the historian's archive, up to where the webhook's cursor takes over."""

import hashlib
import json
from contextlib import aclosing
from dataclasses import replace

from lineshaft import LineshaftError
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft_broker.log import PAGE_BYTES, Log
from lineshaft_broker.pull_point import PullPoint
from lineshaft_broker.webhooks.records import MAX_BATCH, Replay
from lineshaft_chassis.outbound import UnsentError


class Reader:
    """Serves one replay. The archive has the order of the log, but not its positions."""

    def __init__(self, link: AsyncLink, log: Log, point: PullPoint) -> None:
        self._link, self._log, self._point = link, log, point
        #: What is left of the page, and the token of the next.
        self._rest: list[pb.Event] = []
        self._next = ""
        #: The first event in the replay's range that the cursor still owes.
        self._seam: pb.Entry | None = None
        self._searched = 0

    async def owed(self, replay: Replay) -> list[pb.Event]:
        """The next events. There may be none, though more pages follow."""
        if not self._rest:
            self._rest, self._next = await self._page(replay)
        size = 0
        for count, event in enumerate(self._rest, 1):
            if (size := size + event.ByteSize()) >= PAGE_BYTES:
                return self._rest[:count]
        return self._rest[:]

    def passed(self, replay: Replay, count: int) -> Replay | None:
        """The replay after `count` of the events that were owed. None at its end."""
        done, self._rest = self._rest[:count], self._rest[count:]
        replay = replace(replay, sent=replay.sent + count)
        if self._rest:
            return replace(replay, after=_mark(done[-1])) if done else replay
        return replace(replay, page=self._next, after="") if self._next else None

    async def _page(self, replay: Replay) -> tuple[list[pb.Event], str]:
        state, events, token = self._point.state, list[pb.Event](), ""
        request = pb.ReadEventsRequest(
            filter=pb.EventFilter(paths=state.paths, types=state.types),
            start=replay.start,
            end=replay.end,
            page_size=MAX_BATCH,
            page_token=replay.page,
        )
        try:
            async with aclosing(self._link.stream(request, pb.ReadEventsResponse)) as responses:
                async for response in responses:
                    events += (e for e in response.events if e.source != state.ignored_source)
                    token = response.next_page_token
        except LineshaftError as error:
            raise UnsentError(f"the replay cannot read the archive: {error}") from None
        marks = [_mark(event) for event in events]
        first = marks.index(replay.after) + 1 if replay.after in marks else 0
        # Sought after the page is read, so that the log has every event of the page.
        if (seam := await self._find_seam(replay)) in marks[first:]:
            return events[first : marks.index(seam, first)], ""
        return events[first:], token

    async def _find_seam(self, replay: Replay) -> str:
        if self._seam and self._seam.position <= self._point.state.cursor:  # dropped meanwhile
            self._seam, self._searched = None, 0
        end = self._log.end
        while not self._seam and self._searched < end:
            page = await self._point.page(self._searched)
            within = (e for e in page.entries if replay.start <= e.event.time < replay.end)
            self._seam, self._searched = next(within, None), page.position
        return _mark(self._seam.event) if self._seam else ""


def _mark(event: pb.Event) -> str:
    """Without the source, which the archive gives as it is after any rename."""
    facts = json.dumps([event.id, event.type, event.time, event.actor, event.data_json])
    return hashlib.sha256(facts.encode()).hexdigest()[:32]
