"""What happens to tasks. A task's change, its event and its run's change are one transaction."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, _json, _paths, _times
from lineshaft import v1 as pb
from lineshaft._model import new_event, word
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_definitions.people import role_key
from lineshaft_runtime import library
from lineshaft_runtime.interpreter.life import SUCCEEDED
from lineshaft_runtime.interpreter.messages import Abort, ForTask, Reply
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.library import Edition, Library
from lineshaft_runtime.people import forms, logbook, tasks
from lineshaft_runtime.people.personal import Personal
from lineshaft_runtime.people.tasks import (
    ASSIGNED,
    CANCELLED,
    CLAIMED,
    COMPLETED,
    FAILED,
    OFFERED,
    OPEN,
    RUNNING,
    Task,
)
from lineshaft_runtime.people.timesheets import GIVEN_UP
from lineshaft_runtime.schema import tasks as table
from lineshaft_runtime.store import Order, Store, find

#: The characters that are kept of a title, of a description and of a name.
_TITLE, _DESCRIPTION, _NAME = 500, 20_000, 200
_MAX_DECLINED = 1000
_OVERDUE_AT_ONCE = 50

_armed = table.c.alarm.is_not(None)
_DUE = table.select().where(_armed, table.c.alarm <= sa.bindparam("now"))
_DUE = _DUE.order_by(table.c.alarm).limit(_OVERDUE_AT_ONCE)
_FIRST_DUE = sa.select(sa.func.min(table.c.alarm)).where(_armed)


class Desk:
    """It asks nobody's right to a change. That is for `actions`."""

    def __init__(self, announcer: Announcer, library: Library, store: Store) -> None:
        self._announcer, self._library, self._store = announcer, library, store
        #: After the commit: a new task's due time.
        self.expect: Callable[[int], None] = lambda due: None

    # What runs do

    def open(self, tx: Transaction, run: Run, frame: int, task: ForTask) -> None:
        new = Task(
            task.id,
            run.id,
            run.process,
            kind=_cut(f"{run.process}: {task.kind}", _TITLE),
            title=_cut(task.title, _TITLE),
            role=_cut(task.role, _NAME) if role_key(task.role) else "operator",
            created=run.updated,
            description=_cut(task.description, _DESCRIPTION),
            data=json.dumps(task.data),
            form=json.dumps(task.form),
            depth=run.depth,
            due=task.due,
            escalate=_cut(task.escalate, _NAME),
            holder=_cut(task.to, _NAME),
        )
        # The tasks of the plant's own processes go to their roles even below a personal process,
        # or a person could give themselves any approval.
        if run.task:
            new.owner, new.holder, new.role, new.escalate = run.owner, run.owner, "", ""
            new.part_of = tasks.by_id(tx.connection, run.task).number
        new.state = ASSIGNED if new.holder else OFFERED
        self._tell(tx, new, "created", run.actor, run.depth)
        if new.due:
            tx.after(partial(self.expect, new.due))

    def close(self, tx: Transaction, run: Run, task: ForTask) -> None:
        if (found := tasks.by_id(tx.connection, task.id)).state in OPEN:
            by, found.reason = run.ended_by or run.actor, "its step was stopped."
            logbook.end(tx, found, "cancelled", time.time_ns())
            self._move(tx, found, CANCELLED, "cancelled", by, run.depth, reason=found.reason)

    def ended(self, tx: Transaction, run: Run) -> None:
        task = tasks.by_id(tx.connection, run.task)
        logbook.time_steps(tx, task, run)
        if task.state != RUNNING or task.personal_run not in ("", run.id):
            return
        task.state, task.personal_error = CLAIMED, run.error
        if run.state == SUCCEEDED:
            fields = json.loads(task.form)
            try:
                form = forms.filled("its output", fields, forms.asked_for(fields, run.output))
            except InvalidError as error:
                task.personal_error = f"it does not fill the form: {error}"
            else:
                self.complete(tx, task, form, depth=run.depth)
                return
        self._tell(tx, task, "claimed", run.owner, run.depth)

    # What time does

    def announce_overdue(self, tx: Transaction) -> int | None:
        """Gives the next due time."""
        now = time.time_ns()
        for task in list(tasks.select(tx.connection, _DUE, now=now)):
            # One who has declined it may be in the role that it escalates to.
            task.overdue, task.declined = now, [] if task.escalate else task.declined
            self._tell(tx, task, "overdue", "", task.depth, escalate=task.escalate or None)
        first: int | None = tx.scalar(_FIRST_DUE)
        return first

    # What people do

    def claim(
        self, tx: Transaction, task: Task, by: str, planned: int | None = None, timed: bool = True
    ) -> None:
        if task.holder != by or task.state == ASSIGNED:
            other = {"taken_from": task.holder} if task.holder not in ("", by) else {}
            task.declined = [name for name in task.declined if name != by]
            self._hand_over(tx, task, by, CLAIMED, "claimed", by, **other)
        if not task.owner:
            logbook.begin(tx, task, planned, timed, time.time_ns())

    def decline(self, tx: Transaction, task: Task, by: str, reason: str) -> None:
        task.declined, task.reason = [*task.declined, by][-_MAX_DECLINED:], reason
        self._hand_over(tx, task, "", OFFERED, "declined", by, reason=reason)

    def delegate(
        self, tx: Transaction, task: Task, by: str, person: str, role: str, reason: str
    ) -> None:
        task.role, task.giver, task.reason = role or task.role, by, reason
        task.declined = [name for name in task.declined if person and name != person]
        state = ASSIGNED if person else OFFERED
        self._hand_over(tx, task, person, state, "delegated", by, reason=reason)

    def start(self, tx: Transaction, task: Task, own: Personal, inputs: dict[str, Any]) -> None:
        key = library.own_key(own.process.name, own.text)
        library.keep(tx, key, own.text)
        self._library.remember(key, own.process)
        edition, cause = Edition(key, 0, 0, own.process), {"task": task.number}
        order = Order(edition, inputs, task.holder, cause, task.depth, task=task.id)
        task.personal_run = task.personal_error = ""
        self._move(tx, task, RUNNING, "started", task.holder)
        run = self._store.start(order, tx)
        # It may have ended already, and changed the task.
        tasks.save(tx, replace(tasks.by_id(tx.connection, task.id), personal_run=run.id))

    def complete(
        self,
        tx: Transaction,
        task: Task,
        form: dict[str, Any],
        actual: int | None = None,
        depth: int = 0,
    ) -> None:
        if (frame := self._waiting(tx, task)) is not None:
            task.result = _json.dumps(form, "the form")
            logbook.end(tx, task, "completed", time.time_ns(), actual)
            self._move(tx, task, COMPLETED, "completed", task.holder, depth, result=form)
            self._store.deliver(task.run, None, Reply(frame, form, agent=task.holder), tx)

    def fail(self, tx: Transaction, task: Task, reason: str, actual: int | None) -> None:
        if (frame := self._waiting(tx, task)) is not None:
            task.reason, error = reason, f"{task.holder} cannot do it: {reason}"
            logbook.end(tx, task, "failed", time.time_ns(), actual)
            self._move(tx, task, FAILED, "failed", task.holder, reason=reason)
            self._store.deliver(task.run, None, Reply(frame, None, error, task.holder), tx)

    def _waiting(self, tx: Transaction, task: Task) -> int | None:
        """Its frame. None if its step has stopped in this very job, which will cancel it."""
        waits = find(tx.connection, task.run).waits().items()
        return next((f for f, w in waits if isinstance(w, ForTask) and w.id == task.id), None)

    def _hand_over(
        self,
        tx: Transaction,
        task: Task,
        to: str,
        state: pb.TaskState,
        what: str,
        by: str,
        **details: Any,
    ) -> None:
        logbook.end(tx, task, GIVEN_UP, now := time.time_ns())
        running = task.personal_run if task.state == RUNNING else ""
        task.holder, task.taken, task.state = to, now, state
        task.personal_run = task.personal_error = ""
        self._tell(tx, task, what, by, **details)
        self._stop(tx, task, running, by)

    def _move(
        self,
        tx: Transaction,
        task: Task,
        state: pb.TaskState,
        what: str,
        by: str,
        depth: int = 0,
        **details: Any,
    ) -> None:
        running, task.state = task.personal_run if task.state == RUNNING else "", state
        self._tell(tx, task, what, by, depth, **details)
        self._stop(tx, task, running, by)

    def _stop(self, tx: Transaction, task: Task, personal_run: str, by: str) -> None:
        if personal_run:
            why = f"task {task.number}, which is now {word(pb.TaskState, task.state)},"
            self._store.steer(personal_run, Abort(by, through=why), tx)

    def _tell(
        self, tx: Transaction, task: Task, what: str, by: str, depth: int = 0, **details: Any
    ) -> None:
        """Stores a change with its event."""
        task.updated, task.revision = time.time_ns(), task.revision + 1
        tasks.save(tx, task)
        if not task.owner:
            data = {"task": task.number, "run": task.run, "title": task.title, "role": task.role}
            data |= {
                "holder": task.holder or None,
                "due": _times.iso(task.due) if task.due else None,
            }
            source = f"{_paths.SERVICES}/{task.process}"
            event = new_event(f"task.{what}", source, data | details, by, task.updated, depth)
            self._announcer.add(tx, event)


def _cut(text: str, limit: int) -> str:
    """An expression can make any text, and opening a task must not fail."""
    return text.strip()[:limit].encode(errors="replace").decode()
