"""Seeing alarms, and acknowledging and shelving them."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from lineshaft import _paths, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, shorten
from lineshaft._link import Link
from lineshaft._model import word
from lineshaft._times import Duration, Instant


@dataclass(frozen=True, slots=True)
class AlarmSignal:
    path: str
    expected: Any
    seen: Any
    unit: str


@dataclass(frozen=True, slots=True)
class Alarm:
    id: int
    path: str
    #: The name of the monitor or the rule in the plant file.
    monitor: str
    kind: str
    #: "unacknowledged", "acknowledged", "returned", "shelved" or "suppressed".
    state: str
    #: "critical", "high", "medium" or "low".
    priority: str
    active: bool
    message: str
    #: As they were when it was raised. The main one is first.
    signals: list[AlarmSignal]
    score: float
    raised: datetime
    #: How often it has become active under this id.
    count: int
    #: The id of the first-out alarm of its group, which may be its own.
    group: int | None
    #: Who has acknowledged or shelved it, and with which note or reason.
    actor: str
    note: str
    shelved_until: datetime | None

    @classmethod
    def _unpack(cls, alarm: pb.Alarm) -> Self:
        signals = [
            AlarmSignal(s.path, json.loads(s.expected_json), json.loads(s.seen_json), s.unit)
            for s in alarm.signals
        ]
        return cls(
            alarm.id,
            alarm.path,
            alarm.monitor,
            alarm.kind,
            word(pb.AlarmState, alarm.state),
            word(pb.AlarmPriority, alarm.priority),
            alarm.active,
            alarm.message,
            signals,
            alarm.score,
            _times.to_datetime(alarm.raised),
            alarm.count,
            alarm.group or None,
            alarm.actor,
            alarm.note,
            _times.to_datetime(alarm.shelved_until) if alarm.shelved_until else None,
        )


#: A path with all below it, a pattern, or alarms or their ids.
Which = str | int | Alarm | Iterable[int | Alarm]


def selection(which: Which, group: bool = False) -> pb.AlarmSelection:
    if isinstance(which, str):
        return pb.AlarmSelection(path=_paths.pattern(which), groups=group)
    given = which if isinstance(which, Iterable) else [which]
    ids = [each.id if isinstance(each, Alarm) else each for each in given]
    for id in ids:
        if type(id) is not int or not 0 <= id < 2**63:
            raise InvalidError(f"{shorten(id)} is no id of an alarm.")
    return pb.AlarmSelection(ids=ids, groups=group)


class AlarmRequests:
    """With `group`, a method also takes all others in the groups of the alarms that it is given."""

    _link: Link

    async def alarms(self, which: Which = "#", *, group: bool = False) -> list[Alarm]:
        """The alarms that are not normal, in the order in which they came."""
        request = pb.ListAlarmsRequest(selection=selection(which, group))
        answers = self._link.stream(request, pb.ListAlarmsResponse)
        return [Alarm._unpack(each) async for answer in answers for each in answer.alarms]

    async def acknowledge(self, which: Which, note: str = "", *, group: bool = False) -> int:
        """Notes that alarms were seen. Gives the number of those that needed it."""
        request = pb.AcknowledgeAlarmsRequest(selection=selection(which, group), note=note)
        return (await self._link.ask(request, pb.AcknowledgeAlarmsResponse)).count

    async def shelve(
        self,
        which: Which,
        reason: str,
        *,
        length: Duration | None = None,
        until: Instant = None,
        group: bool = False,
    ) -> int:
        """Silences alarms for a `length` of time, or `until` a time. Gives their number."""
        if (length is None) == (until is None):
            raise InvalidError('a shelf has an end: give either "length" or "until".')
        request = pb.ShelveAlarmsRequest(selection=selection(which, group), reason=reason)
        if length is None:
            request.until = _times.instant(until, _times.zone(self._link.timezone))
        else:
            request.length = _times.duration(length)
        return (await self._link.ask(request, pb.ShelveAlarmsResponse)).count

    async def unshelve(self, which: Which) -> int:
        """Ends shelves early, and gives their number. What is still active is raised again."""
        request = pb.UnshelveAlarmsRequest(selection=selection(which))
        return (await self._link.ask(request, pb.UnshelveAlarmsResponse)).count
