"""One pull point: a filter and a cursor over the log's events, never a copy of them."""

import asyncio
import json
import time
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Self

import sqlalchemy as sa

from lineshaft import FullError, InvalidError, NotFoundError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import shorten
from lineshaft._model import new_event, new_id
from lineshaft_broker.log import PAGE_BYTES, Kind, Log, Page
from lineshaft_broker.schema import pull_points
from lineshaft_chassis.database import Database, Transaction

MAX_PULL = 1000
#: Events that are acknowledged while an older one is not.
MAX_AHEAD = 10_000
_EXPIRED = "the pull point had expired"


@dataclass(frozen=True)
class Notice:
    """Events that a pull point has lost."""

    id: str
    #: None where nobody counted.
    count: int | None
    first: int
    last: int
    reason: str

    @classmethod
    def of(cls, count: int | None, first: int, last: int, reason: str, owed: Self | None) -> Self:
        """Takes in a notice that is still owed, under a new id that no old receipt can end."""
        if owed:
            count = None if count is None or owed.count is None else count + owed.count
            first, last = min(first, owed.first), max(last, owed.last)
        return cls(f"notice-{new_id()}", count, first, last, reason)

    def event(self, kind: str, name: str) -> pb.Event:
        data = {kind: name, "count": self.count, "reason": self.reason}
        data |= {"from": _times.iso(self.first), "to": _times.iso(self.last)}
        event = new_event("events.dropped", "lineshaft/broker", data, "broker", self.last)
        event.id = self.id
        return event


@dataclass(frozen=True)
class State:
    """What is on disk."""

    id: str
    name: str
    owner: str
    paths: list[str]
    types: list[str]
    redeliver_after: int
    expires_after: int
    last_used: int
    #: No event up to here is owed.
    cursor: int
    #: Positions past the cursor that are acknowledged.
    ahead: list[int]
    expired: bool = False
    #: Delivered before any event.
    notice: Notice | None = None
    #: Its events never match.
    ignored_source: str = ""

    @classmethod
    def load(cls, text: str) -> Self:
        fields = json.loads(text)
        return cls(**fields | {"notice": fields["notice"] and Notice(**fields["notice"])})

    def dump(self) -> str:
        return json.dumps(asdict(self))


class PullPoint:
    def __init__(
        self, database: Database, log: Log, state: State, table: sa.Table = pull_points
    ) -> None:
        """A webhook has one too, in a table of its own."""
        self._database, self._log, self._table = database, log, table
        self._lock = asyncio.Lock()
        #: No event between the cursor and here matches.
        self._clear = 0
        self._adopt(state)
        self.last_used, self.pulling, self.deleted = state.last_used, 0, False
        # The lease of the last pull. It is not stored, so a restart redelivers at once.
        self._out: set[str] = set()
        self._out_until = 0.0

    def describe(self) -> pb.PullPoint:
        state = self.state
        return pb.PullPoint(
            name=state.name,
            filter=pb.EventFilter(paths=state.paths, types=state.types),
            redeliver_after=state.redeliver_after,
            expires_after=state.expires_after,
            owner=state.owner,
            last_used=self.last_used,
            expired=state.expired,
        )

    def notice(self) -> pb.Event | None:
        kind = self._table.name.removesuffix("s")
        return self.state.notice.event(kind, self.state.name) if self.state.notice else None

    async def page(self, after: int) -> Page:
        """The next matching events past both the cursor and a position. It changes nothing."""
        await asyncio.sleep(0)  # a search through the log's tail would never yield
        page = await self._log.read(max(after, self.state.cursor), [Kind.EVENTS])
        return replace(page, entries=[e for e in page.entries if self._wants(e.event)])

    async def configure(self, settings: State) -> None:
        await self._use()
        async with self._lock:
            await self._save(
                replace(
                    self.state,
                    paths=settings.paths,
                    types=settings.types,
                    redeliver_after=settings.redeliver_after,
                    expires_after=settings.expires_after,
                )
            )

    async def pull(self, most: int, seconds: float) -> list[pb.Delivery]:
        """Always the oldest events that are owed, which keeps them in order."""
        until = time.monotonic() + seconds
        self.pulling += 1
        try:
            while True:
                await self._use()
                seen, now = self._log.event_changes.count, time.monotonic()
                async with self._lock:
                    held = self._out_until - now if self._out else 0
                    if held <= 0 and (deliveries := await self._owed(most)):
                        self._out = {delivery.receipt for delivery in deliveries}
                        self._out_until = now + self.state.redeliver_after / 1e9
                        return deliveries
                if now >= until:
                    return []
                await self._log.event_changes.after(
                    seen, min(until - now, held if held > 0 else seconds)
                )
        finally:
            self.pulling -= 1
            self.last_used = time.time_ns()

    async def acknowledge(self, receipts: Iterable[str]) -> None:
        await self._use()
        async with self._lock:
            state, ahead, receipts = self.state, set(self.state.ahead), set(receipts)
            for receipt in receipts:
                owner, _, item = receipt.partition(":")
                if owner == state.id and item.startswith("notice-"):
                    if state.notice and item == state.notice.id:
                        state = replace(state, notice=None)
                elif owner == state.id and item.isdecimal() and int(item[:19]) <= self._log.end:
                    ahead.add(int(item[:19]))
                else:
                    raise InvalidError(
                        f'the pull point "{state.name}" gave no receipt {shorten(receipt)}. '
                        "Acknowledge events as its pull gave them."
                    )
            state = await self._advanced(replace(state, ahead=sorted(ahead)))
            if len(state.ahead) > MAX_AHEAD:
                raise FullError(
                    f'{MAX_AHEAD:,} events of "{state.name}" are acknowledged past one that is '
                    "not. Acknowledge the oldest event first."
                )
            await self._save(state)
        if self._out and not (self._out - receipts) and self.state.redeliver_after:
            self._log.event_changes.notify()  # wakes the workers that the lease held back
        self._out -= receipts

    async def tidy(self, now: int) -> None:
        """Moves past events that do not match, so that they can be trimmed, or expires."""
        async with self._lock:
            if self.state.expired:
                return
            state = await self._advanced(self.state)
            used = now if self.pulling else self.last_used
            if now - used > state.expires_after:
                state = await self._dropping(state, self._log.end, _EXPIRED)
                state = replace(state, expired=True, last_used=used)
            elif used - state.last_used > state.expires_after // 20:
                state = replace(state, last_used=used)
            await self._save(state)

    async def drop(self, through: int) -> None:
        """Gives up the events up to a position, and leaves a notice of them."""
        async with self._lock:
            if not self.state.expired:
                await self._save(await self._dropping(self.state, through, "the log was full"))

    async def _use(self) -> None:
        if self.deleted:
            raise NotFoundError(f'the pull point "{self.state.name}" has been deleted.')
        self.last_used = now = time.time_ns()
        if self.state.expired:
            async with self._lock:
                if (state := self.state).expired:
                    # Nobody counted while it was expired, and any of that time may be missing.
                    notice = Notice.of(None, state.last_used, now, _EXPIRED, state.notice)
                    state = replace(state, expired=False, cursor=self._log.end, notice=notice)
                    await self._save(replace(state, last_used=now))

    async def _owed(self, most: int) -> list[pb.Delivery]:
        state, deliveries, size = self.state, [], 0
        if notice := self.notice():
            deliveries.append(self._delivery(notice, notice.id))
        async with aclosing(self._unacknowledged(state)) as entries:
            async for entry in entries:
                if len(deliveries) >= most or size >= PAGE_BYTES:
                    break
                deliveries.append(self._delivery(entry.event, entry.position))
                size += entry.ByteSize()
        return deliveries

    def _delivery(self, event: pb.Event, item: object) -> pb.Delivery:
        return pb.Delivery(event=event, receipt=f"{self.state.id}:{item}")

    async def _unacknowledged(self, state: State) -> AsyncGenerator[pb.Entry, None]:
        """Also moves `_clear` over the events before the first that is owed."""
        position, end, ahead = max(state.cursor, self._clear), self._log.end, set(state.ahead)
        unbroken = True
        while position < end:
            page = await self._log.read(position, [Kind.EVENTS])
            for entry in page.entries:
                if self._wants(entry.event):
                    unbroken = False
                    if entry.position not in ahead:
                        yield entry
            position = page.position
            if unbroken:
                self._clear = position

    def _wants(self, event: pb.Event) -> bool:
        source = event.source
        return self._matches(source, event.type) and source != self.state.ignored_source

    async def _advanced(self, state: State) -> State:
        end = self._log.end
        async with aclosing(self._unacknowledged(state)) as entries:
            first = await anext(entries, None)
        cursor = max(state.cursor, first.position - 1 if first else end)
        return replace(state, cursor=cursor, ahead=[at for at in state.ahead if at > cursor])

    async def _dropping(self, state: State, through: int, reason: str) -> State:
        count, first, last = 0, _times.LATEST, _times.EARLIEST
        async with aclosing(self._unacknowledged(state)) as entries:
            async for entry in entries:
                if entry.position > through:
                    break
                count, time_ = count + 1, entry.event.time
                first, last = min(first, time_), max(last, time_)
        notice = Notice.of(count, first, last, reason, state.notice) if count else state.notice
        ahead = [at for at in state.ahead if at > through]
        return replace(state, cursor=max(state.cursor, through), ahead=ahead, notice=notice)

    async def _save(self, state: State) -> None:
        def work(tx: Transaction) -> None:
            row = self._table.c.name == state.name
            tx.execute(self._table.update().where(row).values(state=state.dump()))
            tx.after(partial(self._adopt, state))

        if state != self.state and not self.deleted:
            await self._database.write(work)

    def _adopt(self, state: State) -> None:
        self.state = state
        self._matches = _paths.event_matcher(state.paths, state.types)
        self._clear = state.cursor
