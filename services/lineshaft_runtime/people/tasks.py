"""A task as data, and its table."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from lineshaft import NotFoundError
from lineshaft import v1 as pb
from lineshaft_chassis.database import Transaction
from lineshaft_definitions.people import role_key
from lineshaft_runtime.schema import tasks

OFFERED, ASSIGNED = pb.TASK_STATE_OFFERED, pb.TASK_STATE_ASSIGNED
CLAIMED, RUNNING = pb.TASK_STATE_CLAIMED, pb.TASK_STATE_RUNNING
COMPLETED, FAILED = pb.TASK_STATE_COMPLETED, pb.TASK_STATE_FAILED
CANCELLED = pb.TASK_STATE_CANCELLED
OPEN = (OFFERED, ASSIGNED, CLAIMED, RUNNING)

#: The rank of an open task without a due time. Ended tasks rank after it.
UNDATED = 1 << 62
_LAST = (1 << 63) - 1
#: Written once, since they may be large.
_FIXED = ("number", "id", "description", "data", "form")

_BY_NUMBER = tasks.select().where(tasks.c.number == sa.bindparam("which"))
_BY_ID = tasks.select().where(tasks.c.id == sa.bindparam("which"))
_INSERT = tasks.insert().returning(tasks.c.number)
_UPDATE = tasks.update().where(tasks.c.number == sa.bindparam("which"))


@dataclass
class Task:
    #: As its run knows it. People know it by its number.
    id: str
    run: str
    process: str
    kind: str
    title: str
    role: str
    created: int
    number: int = 0
    state: pb.TaskState = OFFERED
    description: str = ""
    #: JSON.
    data: str = "{}"
    form: str = "{}"
    result: str = ""
    reason: str = ""
    depth: int = 0
    #: The time and the count of its changes.
    updated: int = 0
    revision: int = 0

    #: Who has it and since when, and who delegated it to them.
    holder: str = ""
    taken: int = 0
    giver: str = ""
    declined: list[str] = field(default_factory=list)
    #: The latest requests that changed it.
    requests: list[str] = field(default_factory=list)

    due: int = 0
    #: When it was announced as overdue.
    overdue: int = 0
    escalate: str = ""

    #: For an item of a checklist: the one person who sees it, and the task that it belongs to.
    owner: str = ""
    part_of: int = 0
    personal_run: str = ""
    personal_error: str = ""

    @property
    def alarm(self) -> int | None:
        return self.due if self.due and not self.overdue and self.state in OPEN else None

    def hidden_from(self, person: str) -> bool:
        return person in self.declined and person != self.holder

    def columns(self) -> dict[str, Any]:
        """With those that exist only to be searched."""
        return vars(self) | {
            "rank": (self.due or UNDATED) if self.state in OPEN else ended_rank(self.updated),
            "alarm": self.alarm,
            "role_key": role_key(self.role),
            "escalate_key": role_key(self.escalate) if self.overdue else "",
        }

    def describe(self, viewer: str) -> pb.Task:
        own = viewer == self.holder
        return pb.Task(
            id=self.number,
            title=self.title,
            description=self.description,
            state=self.state,
            role=self.role,
            holder=self.holder,
            process=self.process,
            run=self.run,
            data_json=self.data,
            form_json=self.form,
            created=self.created,
            updated=self.updated,
            due=self.due,
            overdue=bool(self.overdue),
            escalate=self.escalate,
            result_json=self.result,
            reason=self.reason,
            part_of=self.part_of,
            personal_run=self.personal_run if own else "",
            personal_error=self.personal_error if own else "",
        )


def ended_rank(time: int) -> int:
    """The newest come first."""
    return _LAST - time


def select(
    connection: sa.Connection, query: sa.Select[Any], **values: Any
) -> Generator[Task, None, None]:
    with connection.execute(query, values) as rows:
        for row in rows.mappings():
            yield Task(**{name: row[name] for name in Task.__dataclass_fields__})


def find(connection: sa.Connection, number: int, viewer: str) -> Task:
    """An item of a checklist exists for its owner alone."""
    found = list(select(connection, _BY_NUMBER, which=number))
    if not found or found[0].owner not in ("", viewer):
        raise NotFoundError(f'there is no task {number}. See "lineshaft tasks".')
    return found[0]


def by_id(connection: sa.Connection, id: str) -> Task:
    [task] = select(connection, _BY_ID, which=id)
    return task


def save(tx: Transaction, task: Task) -> None:
    row = task.columns()
    if task.number:
        tx.execute(_UPDATE, {k: row[k] for k in row if k not in _FIXED} | {"which": task.number})
    else:
        task.number = tx.execute(_INSERT, {k: row[k] for k in row if k != "number"}).scalar_one()
