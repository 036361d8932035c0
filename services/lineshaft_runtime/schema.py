"""The runtime's tables."""

from typing import Any

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import SERIAL, Schema

_tables = sa.MetaData()

#: Copies from the repository, so that rules and runs go on without it.
definitions = sa.Table(
    "definitions",
    _tables,
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("text", sa.Text, nullable=False),
)

#: Each definition that has been the current one of its process, and from which count on.
editions = sa.Table(
    "editions",
    _tables,
    sa.Column("process", sa.Text, primary_key=True),
    sa.Column("epoch", sa.Integer, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("definition", sa.Text, nullable=False),
)

runs = sa.Table(
    "runs",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("process", sa.Text, nullable=False, index=True),
    sa.Column("state", sa.Integer, nullable=False),
    sa.Column("definition", sa.Text, nullable=False),
    sa.Column("since", sa.BigInteger, nullable=False),
    # Empty unless it is a personal process.
    sa.Column("owner", sa.Text, nullable=False),
    # The run whose step it is.
    sa.Column("parent", sa.Text),
    # It was called, and the registry has not confirmed its outcome.
    sa.Column("owed", sa.Boolean, nullable=False),
    # It has errands or holds, which live in memory. Any other run is only on disk.
    sa.Column("busy", sa.Boolean, nullable=False),
    # When it next needs a turn.
    sa.Column("due", sa.BigInteger),
    sa.Column("run", sa.Text, nullable=False),
    sa.Index("runs_by_state", "state", "process", "number"),
)
for _name, _which in (
    ("due", runs.c.due.is_not(None)),
    ("owed", runs.c.owed == sa.true()),
    ("parent", runs.c.parent.is_not(None)),
):
    sa.Index(f"runs_{_name}", runs.c[_name], sqlite_where=_which, postgresql_where=_which)

#: A row for each input that a run has had.
trace = sa.Table(
    "trace",
    _tables,
    sa.Column("run", sa.Text, primary_key=True),
    sa.Column("turn", sa.Integer, primary_key=True),
    # The entries before this turn's.
    sa.Column("before", sa.BigInteger, nullable=False),
    sa.Column("time", sa.BigInteger, nullable=False),
    sa.Column("input", sa.Text, nullable=False),
    sa.Column("notes", sa.Text, nullable=False),
)

#: Events of the types that runs listen for, also before a step waits for them.
inbox = sa.Table(
    "inbox",
    _tables,
    sa.Column("channel", sa.Text, primary_key=True),
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("position", sa.BigInteger, primary_key=True),
    sa.Column("received", sa.BigInteger, nullable=False),
    # As in the broker's Entry.
    sa.Column("held", sa.BigInteger, nullable=False),
    sa.Column("event", sa.Text, nullable=False),
)

listeners = sa.Table(
    "listeners",
    _tables,
    sa.Column("channel", sa.Text, primary_key=True),
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("run", sa.Text, primary_key=True),
    sqlite_with_rowid=False,
)

#: The definitions that a changed run has had, by which it still undoes its steps.
former = sa.Table(
    "former_definitions",
    _tables,
    sa.Column("run", sa.Text, nullable=False),
    sa.Column("definition", sa.Text, nullable=False),
)

#: The events that a step of an open run has taken.
taken = sa.Table(
    "taken",
    _tables,
    sa.Column("run", sa.Text, primary_key=True),
    sa.Column("position", sa.BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

#: The signals for which a trigger's condition holds.
edges = sa.Table(
    "trigger_edges",
    _tables,
    sa.Column("trigger", sa.Text, primary_key=True),
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("edge", sa.Text, nullable=False),
)


def _required(type: sa.types.TypeEngine[Any], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, type, nullable=False) for name in names]


#: Its columns are the fields of `people.tasks.Task`.
tasks = sa.Table(
    "tasks",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    *_required(sa.Text(), "run", "process", "kind", "title", "description", "data", "form"),
    *_required(sa.Text(), "role", "role_key", "escalate", "escalate_key", "holder", "giver"),
    *_required(sa.Text(), "owner", "result", "reason", "personal_run", "personal_error"),
    *_required(sa.JSON(), "declined", "requests"),
    *_required(sa.Integer(), "state", "depth", "revision"),
    *_required(sa.BigInteger(), "created", "updated", "taken", "due", "overdue", "part_of", "rank"),
    # Its due time, while that has yet to be announced.
    sa.Column("alarm", sa.BigInteger),
    sa.Index("tasks_in_order", "rank", "number"),
    sa.Index("tasks_by_holder", "holder", "rank", "number"),
    sa.Index("tasks_by_role", "state", "role_key"),
    sa.Index("tasks_by_run", "run"),
)
_ARMED = tasks.c.alarm.is_not(None)
sa.Index("tasks_by_alarm", tasks.c.alarm, sqlite_where=_ARMED, postgresql_where=_ARMED)

personal_processes = sa.Table(
    "personal_processes",
    _tables,
    sa.Column("person", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    *_required(sa.Text(), "description", "text"),
    sa.Column("updated", sa.BigInteger, nullable=False),
)

#: Its columns are the fields of `people.timesheets.Entry`.
work = sa.Table(
    "work",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    *_required(sa.Text(), "person", "kind", "title", "outcome"),
    *_required(sa.BigInteger(), "task", "started", "ended", "revision"),
    *_required(sa.JSON(), "spans", "steps"),
    *_required(sa.Boolean(), "estimated", "timed"),
    sa.Column("planned", sa.BigInteger),
    sa.Column("correction", sa.BigInteger, nullable=False),
    sa.UniqueConstraint("person", "task"),
    sa.Index("work_by_kind", "person", "kind", "ended"),
    sa.Index("work_in_order", "person", "number"),
)

defects = sa.Table(
    "defects",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    *_required(sa.Text(), "person", "kind", "note", "phase", "request"),
    *_required(sa.BigInteger(), "task", "fix", "recorded"),
    sa.Index("defects_by_task", "person", "task"),
    # A number that was used twice would make a repeated removal take another defect.
    sqlite_autoincrement=True,
)

#: The secret addresses of calendars, each with the role of the token that made it.
feeds = sa.Table(
    "feeds",
    _tables,
    sa.Column("person", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("hash", sa.Text, nullable=False, unique=True),
)

#: The time up to which each schedule has been dealt with.
marks = sa.Table(
    "schedule_marks",
    _tables,
    sa.Column("process", sa.Text, primary_key=True),
    sa.Column("enabled_since", sa.BigInteger, primary_key=True),
    sa.Column("schedule", sa.Text, primary_key=True),
    sa.Column("mark", sa.BigInteger, nullable=False),
)

announcements = announcer.announcements(_tables, "runtime")
facts = Facts(_tables, "runtime")
SCHEMA = Schema("runtime", _tables)
