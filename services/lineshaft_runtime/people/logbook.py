"""Each person's private log on disk. Every query here names the person."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, FullError, InvalidError, NotFoundError, _times
from lineshaft import v1 as pb
from lineshaft_chassis import paging
from lineshaft_chassis.database import Transaction
from lineshaft_runtime.interpreter.life import Action
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.people import forms, tasks, timesheets
from lineshaft_runtime.people.tasks import Task
from lineshaft_runtime.people.timesheets import COMPLETED, Entry
from lineshaft_runtime.schema import defects, trace, work

#: For one task.
MAX_DEFECTS = 200
#: The steps of a personal run are timed over this many of its turns.
_TIMED_TURNS = 2000
_ENDS = {action.value for action in (Action.SUCCEED, Action.FAIL, Action.ABORT)}


def get(connection: sa.Connection, person: str, task: int) -> Entry | None:
    query = work.select().where(work.c.person == person, work.c.task == task)
    row = connection.execute(query).mappings().first()
    return Entry(**row) if row else None


def _save(tx: Transaction, entry: Entry) -> None:
    entry.revision += 1
    row = {name: value for name, value in vars(entry).items() if name != "number"}
    own = work.update().where(work.c.number == entry.number)
    tx.execute(own if entry.number else work.insert(), row)


def _length(given: int) -> int:
    if not 0 <= given <= _times.MAX_DURATION:
        raise InvalidError("a time is between 0 and five years.")
    return given


def begin(tx: Transaction, task: Task, planned: int | None, timed: bool, now: int) -> None:
    """The holder has claimed it. The clock stays off for one who only reports it as done."""
    entry = get(tx.connection, task.holder, task.number)
    entry = entry or Entry(task.holder, task.number, task.kind, task.title, now)
    if planned is not None:
        entry.planned, entry.estimated = _length(planned), False
    elif entry.planned is None and (guess := estimate(tx.connection, task.holder, task)).runs:
        entry.planned, entry.estimated = guess.likely, True
    if timed:
        entry.resume(now)
    entry.outcome, entry.ended = "", 0
    _save(tx, entry)


def end(tx: Transaction, task: Task, outcome: str, now: int, actual: int | None = None) -> None:
    """The holder has it no longer."""
    if (entry := get(tx.connection, task.holder, task.number)) and not entry.outcome:
        entry.pause(now)
        entry.outcome, entry.ended = outcome, now
        if actual is not None:
            entry.correct(_length(actual), now)
        _save(tx, entry)


def time_steps(tx: Transaction, task: Task, run: Run) -> None:
    if entry := get(tx.connection, run.owner, task.number):
        entry.add_steps(_periods(tx.connection, run))
        _save(tx, entry)


def _periods(connection: sa.Connection, run: Run) -> list[tuple[str, int, int]]:
    """Those of the steps that have no others inside them, which would count twice."""
    query = sa.select(trace.c.time, trace.c.notes).where(trace.c.run == run.id)
    begun: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    found = []
    for time, notes in connection.execute(query.order_by(trace.c.turn).limit(_TIMED_TURNS)):
        for given, step, action, _ in json.loads(notes):
            if (place := tuple(given or ())) and action == Action.START.value:
                begun[place].append(time)
            elif action in _ENDS and begun.get(place):
                found.append((place, step, begun[place].pop(), time))
    around = {p[:n] for p in begun for n in range(len(p)) if "undo" not in p[n:]}
    return [(step, start, end) for place, step, start, end in found if place not in around]


def _own(connection: sa.Connection, person: str, number: int) -> tuple[Entry, Task]:
    """An item of a checklist stands for its task."""
    task = tasks.find(connection, number, person)
    if entry := get(connection, person, task.part_of or number):
        return entry, task
    raise NotFoundError(
        f'task {number} is not in your log. It comes there with "lineshaft tasks claim {number}".'
    )


def change(person: str, request: pb.ChangeWorkRequest, now: int, tx: Transaction) -> pb.Work:
    entry, _ = _own(tx.connection, person, request.task)
    if request.HasField("paused"):
        if entry.outcome:
            raise ConflictError(
                f"your work on task {entry.task} is over ({entry.outcome}). To change its time, "
                f'use "lineshaft tasks correct {entry.task} --took TIME".'
            )
        (entry.pause if request.paused else entry.resume)(now)
    if request.HasField("planned"):
        entry.planned, entry.estimated = _length(request.planned), False
    if request.HasField("actual"):
        entry.correct(_length(request.actual), now)
    _save(tx, entry)
    return entry.describe(_defects(tx.connection, entry), now)


def page(
    person: str, request: pb.ListWorkRequest, now: int, connection: sa.Connection
) -> pb.ListWorkResponse:
    def unpack(entry: Entry) -> pb.Work:
        return entry.describe(_defects(connection, entry), now)

    if request.task:
        return pb.ListWorkResponse(entries=[unpack(_own(connection, person, request.task)[0])])
    entries, token = paging.newest_first(
        connection,
        work,
        [work.c.person == person],
        request.page_token,
        lambda r: unpack(Entry(**r)),
    )
    return pb.ListWorkResponse(entries=entries, next_page_token=token)


def record(person: str, request: pb.RecordDefectRequest, now: int, tx: Transaction) -> pb.Defect:
    entry, task = _own(tx.connection, person, request.task)
    given, key = request.defect, forms.line(request.idempotency_key, "the key", 200)
    known = tx.execute(_defects_of(entry)).all()
    if repeated := [row for row in known if key and row.request == key]:
        return _defect(repeated[0])
    if len(known) >= MAX_DEFECTS:
        raise FullError(f"a task has at most {MAX_DEFECTS} defects in a log.")
    if not (kind := forms.line(given.kind, "the kind of a defect", 100)):
        raise InvalidError('a defect needs a kind, such as "wrong part".')
    phase = forms.line(given.phase, "a phase", 200) or (task.title[:200] if task.part_of else "")
    row = {"person": person, "task": entry.task, "request": key, "recorded": now, "kind": kind}
    row |= {"phase": phase, "note": forms.line(given.note, "a note", 2000)}
    insert = defects.insert().returning(defects)
    return _defect(tx.execute(insert, row | {"fix": _length(given.fix)}).one())


def remove(person: str, number: int, tx: Transaction) -> bool:
    own = defects.delete().where(defects.c.person == person, defects.c.number == number)
    return bool(tx.execute(own).rowcount)


def _defects_of(entry: Entry) -> sa.Select[Any]:
    own = defects.c.person == entry.person, defects.c.task == entry.task
    return defects.select().where(*own).order_by(defects.c.number)


def _defects(connection: sa.Connection, entry: Entry) -> list[pb.Defect]:
    return list(map(_defect, connection.execute(_defects_of(entry))))


def _defect(row: Any) -> pb.Defect:
    fields = {name: getattr(row, name) for name in ("kind", "note", "phase", "fix", "recorded")}
    return pb.Defect(id=row.number, **fields)


def _completed(person: str) -> sa.Select[Any]:
    return work.select().where(work.c.person == person, work.c.outcome == COMPLETED)


def estimate(connection: sa.Connection, person: str, task: Task) -> pb.EstimateWorkResponse:
    alike = work.c.kind == task.kind, work.c.timed == sa.true(), work.c.task != task.number
    query = _completed(person).where(*alike).order_by(work.c.ended.desc())
    past = [Entry(**row) for row in connection.execute(query.limit(timesheets.RECENT)).mappings()]
    return timesheets.estimate(task.kind, [each.actual(each.ended) or 0 for each in past])


def summarize(
    person: str, request: pb.SummarizeWorkRequest, connection: sa.Connection
) -> pb.SummarizeWorkResponse:
    def completed() -> Iterator[tuple[Entry, list[pb.Defect]]]:
        with_defects = sa.select(defects.c.task).where(defects.c.person == person)
        faulty = set(connection.scalars(with_defects))
        period = work.c.ended >= request.start, work.c.ended < (request.end or tasks.UNDATED)
        for row in connection.execute(_completed(person).where(*period)).mappings():
            entry = Entry(**row)
            yield entry, _defects(connection, entry) if entry.task in faulty else []

    return timesheets.summary(completed())
