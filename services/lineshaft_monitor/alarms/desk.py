"""What operators see of alarms and do with them."""

import json
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, NotFoundError, _paths, _times
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._model import words
from lineshaft_chassis.database import Transaction
from lineshaft_monitor.alarms import records
from lineshaft_monitor.alarms.book import Book, read_floods
from lineshaft_monitor.alarms.states import Alarm, State
from lineshaft_monitor.schema import alarms

MAX_IDS = 1000
MAX_NOTE = 500
MAX_SHELF = 30 * _times.DAY
_PAGE = 200
_STATES, _PRIORITIES = words(pb.AlarmState), words(pb.AlarmPriority)
_c = alarms.c


@dataclass(frozen=True)
class Desk:
    """The servicer of MonitorService."""

    book: Book

    async def ListAlarms(
        self, request: pb.ListAlarmsRequest, caller: Caller
    ) -> AsyncIterator[pb.ListAlarmsResponse]:
        selection = request.selection if request.HasField("selection") else None
        read = self.book.database.read
        ids = await read(partial(_selected, selection or pb.AlarmSelection(path="#")))
        flood_began = (await read(read_floods)).began
        for start in range(0, len(ids) or 1, _PAGE):
            found = await read(partial(_listed, ids[start : start + _PAGE]))
            yield pb.ListAlarmsResponse(alarms=map(_pack, found), flood_began=flood_began)

    async def AcknowledgeAlarms(
        self, request: pb.AcknowledgeAlarmsRequest, caller: Caller
    ) -> pb.AcknowledgeAlarmsResponse:
        note = _note(request.note)
        count = await self._handle(
            request.selection, lambda alarm, now: alarm.acknowledge(caller.name, note, now)
        )
        return pb.AcknowledgeAlarmsResponse(count=count)

    async def ShelveAlarms(
        self, request: pb.ShelveAlarmsRequest, caller: Caller
    ) -> pb.ShelveAlarmsResponse:
        now = self.book.clock()
        until = request.until or now + request.length
        if not now < until <= now + MAX_SHELF:
            raise InvalidError("a shelf has an end, which lies ahead by at most 30 days.")
        if not (reason := _note(request.reason)):
            raise InvalidError("a shelf needs a reason, for whoever finds the alarm silent.")
        count = await self._handle(
            request.selection, lambda alarm, now: alarm.shelve(until, caller.name, reason, now)
        )
        return pb.ShelveAlarmsResponse(count=count, until=until)

    async def UnshelveAlarms(
        self, request: pb.UnshelveAlarmsRequest, caller: Caller
    ) -> pb.UnshelveAlarmsResponse:
        count = await self._handle(
            request.selection, lambda alarm, now: alarm.unshelve(caller.name, now)
        )
        return pb.UnshelveAlarmsResponse(count=count)

    async def _handle(self, selection: pb.AlarmSelection, act: Callable[[Alarm, int], None]) -> int:
        def work(tx: Transaction) -> int:
            ids = _selected(selection, tx.connection)
            pages = (ids[start : start + _PAGE] for start in range(0, len(ids), _PAGE))
            if not (found := [alarm for page in pages for alarm in _listed(page, tx.connection)]):
                wanted = ", ".join(map(str, selection.ids[:10]))
                raise NotFoundError(
                    f"no alarm {f'has the id {wanted}' if wanted else f'is at {selection.path}'}. "
                    'It may be normal again. "lineshaft alarms" lists those that are not.'
                )
            return len(self.book.handle(tx, found, act))

        return await self.book.database.write(work)


def _selected(selection: pb.AlarmSelection, connection: sa.Connection) -> list[int]:
    if bool(selection.ids) == bool(selection.path):
        raise InvalidError("name the alarms either by their ids or by a path.")
    if len(selection.ids) > MAX_IDS:
        raise InvalidError(f"name at most {MAX_IDS:,} ids, or use a path or a group.")
    query = sa.select(_c.id, _c.path, _c.first_out).order_by(_c.id)
    rows: Any
    if selection.ids:
        rows = connection.execute(query.where(_c.id.in_(selection.ids[:]))).all()
    else:
        matches = _paths.matcher([_paths.subtree(selection.path)])
        rows = [row for row in connection.execute(query) if matches(row.path)]
    ids = {row.id for row in rows}
    if selection.groups:
        # The first-out alarm may be gone, and its id still names the group.
        groups = {row.first_out for row in rows} | set(selection.ids)
        grouped = connection.execute(query.where(_c.first_out.is_not(None)))
        ids.update(row.id for row in grouped if row.first_out in groups)
    return sorted(ids)


def _listed(ids: list[int], connection: sa.Connection) -> list[Alarm]:
    found = records.where(connection, _c.id.in_(ids))
    return [alarm for alarm in found if alarm.state is not State.NORMAL]


def _note(text: str) -> str:
    if len(text) > MAX_NOTE:
        raise InvalidError(f"a note or a reason has at most {MAX_NOTE} characters.")
    return text.strip()


def _pack(alarm: Alarm) -> pb.Alarm:
    condition, data = alarm.condition, alarm.condition.data()
    signals = [
        pb.AlarmSignal(
            path=each["path"],
            expected_json=json.dumps(each["expected"]),
            seen_json=json.dumps(each["seen"]),
            unit=each["unit"],
        )
        for each in data["signals"]
    ]
    return pb.Alarm(
        id=alarm.id,
        path=condition.path,
        monitor=condition.monitor,
        kind=condition.kind,
        state=_STATES[alarm.state],
        priority=_PRIORITIES[condition.priority],
        active=alarm.active,
        message=condition.message,
        signals=signals,
        score=data["score"],
        raised=alarm.raised,
        cleared=alarm.cleared,
        count=alarm.count,
        group=alarm.group,
        actor=alarm.actor,
        handled=alarm.handled,
        note=alarm.note,
        shelved_until=alarm.until if alarm.state is State.SHELVED else 0,
    )
