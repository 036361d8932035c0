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

runs = sa.Table(
    "runs",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("process", sa.Text, nullable=False, index=True),
    sa.Column("state", sa.Integer, nullable=False, index=True),
    # It was called, and the registry has not confirmed its outcome.
    sa.Column("owed", sa.Boolean, nullable=False, index=True),
    sa.Column("run", sa.Text, nullable=False),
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
