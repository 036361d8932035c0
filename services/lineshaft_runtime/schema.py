"""The runtime's tables."""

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
    # It was called, and the registry has not confirmed its outcome.
    sa.Column("owed", sa.Boolean, nullable=False),
    # It has errands or holds, which live in memory. Any other run is only on disk.
    sa.Column("busy", sa.Boolean, nullable=False),
    # When it next needs a turn.
    sa.Column("due", sa.BigInteger),
    sa.Column("run", sa.Text, nullable=False),
    sa.Index("runs_by_state", "state", "process", "number"),
)
for _name, _which in (("due", runs.c.due.is_not(None)), ("owed", runs.c.owed == sa.true())):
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

announcements = announcer.announcements(_tables, "runtime")
facts = Facts(_tables, "runtime")
SCHEMA = Schema("runtime", _tables)
