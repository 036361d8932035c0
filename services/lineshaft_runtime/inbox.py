"""Keeping events for the runs that listen, so that a reply may come before its `receive`."""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NoReturn

import sqlalchemy as sa

from lineshaft import _paths, _retry, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.changes import Changes
from lineshaft_chassis.database import Database, Transaction
from lineshaft_definitions.process import Process
from lineshaft_runtime.interpreter import correlation
from lineshaft_runtime.interpreter.life import OPEN
from lineshaft_runtime.interpreter.messages import ForEvent, Heard, Wait
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.library import Library
from lineshaft_runtime.schema import former, inbox, listeners, runs, taken

#: For one channel. Beyond it the oldest go, with a notice.
MAX_KEPT = 200_000
#: Events that no run can hear any more are looked for after this many new ones.
_TIDY_AFTER, _TIDY_ROWS = 5000, 2000

_i, _bind = inbox.c, sa.bindparam
_NEXT = sa.select(_i.position, _i.received, _i.held, _i.event).order_by(_i.position).limit(1)
_NEXT = _NEXT.where(_i.channel == _bind("on"), _i.key == _bind("of"), _i.position > _bind("after"))
_TAKEN = sa.exists().where(taken.c.run == _bind("run"), taken.c.position == _i.position)
_NEXT_FREE = _NEXT.where(~_TAKEN)
_OF = listeners.c.channel == _bind("on"), listeners.c.key == _bind("of")
_WAKE = runs.update().where(runs.c.id.in_(sa.select(listeners.c.run).where(*_OF)))
_WAKE = _WAKE.where(sa.or_(runs.c.due.is_(None), runs.c.due > _bind("now")))
_WAKE = _WAKE.values(due=_bind("now"))
_DEAFEN = listeners.delete().where(*_OF, listeners.c.run == _bind("whose"))
_FORGET = taken.delete().where(taken.c.run == _bind("whose"))
_open = runs.c.state.in_(OPEN)
_USED = sa.union_all(
    sa.select(runs.c.definition, runs.c.since).where(_open),
    sa.select(former.c.definition, runs.c.since).where(_open, runs.c.id == former.c.run),
).subquery()
_SINCE = sa.select(_USED.c.definition, sa.func.min(_USED.c.since)).group_by(_USED.c.definition)

Letter = dict[str, Any]


class Inbox:
    def __init__(self, database: Database, announcer: Announcer, library: Library) -> None:
        self._database, self._announcer, self._library = database, announcer, library
        #: With a test for each one's types.
        self.channels: dict[str, Callable[[str], bool]] = {}
        #: Tells of a new channel.
        self.changes = Changes()
        #: That of the last event that is kept.
        self.position = 0
        self._posted, self._new = Changes(), _TIDY_AFTER
        #: Tells that runs have become due.
        self.woken: Callable[[int], None] = lambda due: None

    async def load(self) -> None:
        def read(connection: sa.Connection) -> tuple[list[Process], int]:
            get = self._library.definitions(connection)
            last = connection.scalar(sa.select(sa.func.max(_i.position))) or 0
            return [get(key) for key, _ in connection.execute(_SINCE).all()], last

        processes, self.position = await self._database.read(read)
        self.open(*processes)

    def open(self, *processes: Process) -> None:
        """From now on, the events that these listen for are kept."""
        new = {c for each in processes for c in correlation.channels(each)} - self.channels.keys()
        if new:
            self.channels = self.channels | {
                channel: _paths.type_matcher([correlation.pattern(channel)]) for channel in new
            }
            self.changes.notify()

    def sort(self, entries: Iterable[pb.Entry]) -> list[Letter]:
        letters = []
        for entry in entries if self.channels else ():
            event = entry.event
            channels = [each for each, wants in self.channels.items() if wants(event.type)]
            if channels and not entry.samples and not entry.backfill:
                plain = {name: getattr(event, name) for name in ("id", "type", "source", "actor")}
                plain["time"] = _times.iso(event.time)
                plain["data"] = json.loads(event.data_json or "null")
                row = {"position": entry.position, "received": entry.received, "held": entry.held}
                letters += _letters(channels, row | {"event": json.dumps(plain)}, plain)
        return letters

    def post(self, tx: Transaction, letters: list[Letter]) -> None:
        if letters:
            now = time.time_ns()
            tx.execute(inbox.insert(), letters)
            keys = {(letter["channel"], letter["key"]) for letter in letters}
            tx.execute(_WAKE, [{"on": channel, "of": key, "now": now} for channel, key in keys])
            tx.after(partial(self._after_post, letters, now))

    def _after_post(self, letters: list[Letter], now: int) -> None:
        self.position = letters[-1]["position"]
        self._new += len(letters)
        self._posted.notify()
        self.woken(now)

    def refile(self, tx: Transaction, run: Run, old: Process, new: Process) -> None:
        """A changed run may look at the same events in another way."""
        if old.listeners:
            tx.execute(former.insert(), {"run": run.id, "definition": run.definition})
        for channel in correlation.channels(new) - (before := correlation.channels(old)):
            alike = [c for c in before if correlation.pattern(c) == correlation.pattern(channel)]
            there = sa.select(_i.position).where(_i.channel == channel)
            query = sa.select(_i.position, _i.received, _i.held, _i.event).distinct()
            query = query.where(_i.channel.in_(alike), _i.position > run.since)
            rows = tx.execute(query.where(_i.position.not_in(there))).mappings().all()
            letters = [
                each for row in rows for each in _letters([channel], row, json.loads(row["event"]))
            ]
            if letters:
                tx.execute(inbox.insert(), letters)

    def next(
        self, tx: Transaction, run: str, waits: Mapping[int, Wait]
    ) -> tuple[Heard, int] | None:
        """The oldest event that one of the run's steps has yet to look at, with its arrival."""
        found = []
        for frame, wait in waits.items():
            if isinstance(wait, ForEvent):
                which = {"on": wait.channel, "of": wait.key, "after": wait.after, "run": run}
                if row := tx.execute(_NEXT if wait.shares else _NEXT_FREE, which).first():
                    found.append((row, frame))
        if not found:
            return None
        row, frame = min(found, key=lambda each: each[0].position)
        made = row.received - row.held if row.held > _times.SECOND else 0
        return Heard(frame, row.position, json.loads(row.event), made), row.received

    def take(self, tx: Transaction, run: str, positions: list[int]) -> None:
        if positions:
            tx.execute(taken.insert(), [{"run": run, "position": each} for each in positions])

    def follow(
        self, tx: Transaction, run: str, before: Iterable[Wait], after: Iterable[Wait]
    ) -> None:
        old, new = (
            {(wait.channel, wait.key) for wait in waits if isinstance(wait, ForEvent)}
            for waits in (before, after)
        )
        if old - new:
            tx.execute(_DEAFEN, [{"on": c, "of": key, "whose": run} for c, key in old - new])
        if new - old:
            rows = [{"channel": c, "key": key, "run": run} for c, key in new - old]
            tx.execute(listeners.insert(), rows)

    def forget(self, tx: Transaction, run: str) -> None:
        if self.channels:
            tx.run(_FORGET, {"whose": run})

    async def run(self) -> NoReturn:
        await _retry.repeat("runtime, tidying its events", self._tidy, 1.0)

    async def _tidy(self) -> None:
        await self._posted.until(lambda: self._new >= _TIDY_AFTER)
        self._new = 0
        for channel, (unheard, crowded) in (await self._database.read(self._floors)).items():
            if crowded > unheard:
                data = {"type": correlation.pattern(channel), "kept": MAX_KEPT}
                notice = new_event("events.dropped", _paths.SERVICES, data)
                await self._database.write(partial(self._announce, notice))
            while await self._database.write(partial(_drop, channel, max(unheard, crowded))):
                pass

    def _announce(self, notice: pb.Event, tx: Transaction) -> None:
        self._announcer.add(tx, notice)

    def _floors(self, connection: sa.Connection) -> dict[str, tuple[int, int]]:
        """For each channel: up to where no run can hear, and up to where it is too full."""
        ends = sa.select(_i.channel, sa.func.max(_i.position)).group_by(_i.channel)
        floors = dict(connection.execute(ends).tuples().all())
        for key, since in connection.execute(_SINCE).all() if floors else ():
            for channel in correlation.channels(self._library.definitions(connection)(key)):
                floors[channel] = min(floors.get(channel, 0), since)
        edge = sa.select(_i.position).order_by(_i.position.desc()).offset(MAX_KEPT).limit(1)
        return {
            channel: (floor, connection.scalar(edge.where(_i.channel == channel)) or 0)
            for channel, floor in floors.items()
        }


def _letters(channels: list[str], row: Mapping[Any, Any], event: dict[str, Any]) -> list[Letter]:
    keyed = ((channel, correlation.key_on(channel, event)) for channel in channels)
    return [{**row, "channel": channel, "key": key} for channel, key in keyed if key is not None]


def _drop(channel: str, upto: int, tx: Transaction) -> int:
    some = sa.select(_i.key, _i.position).where(_i.channel == channel, _i.position <= upto)
    which = sa.tuple_(_i.key, _i.position).in_(some.limit(_TIDY_ROWS))
    return tx.execute(inbox.delete().where(_i.channel == channel, which)).rowcount
