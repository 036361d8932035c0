"""The broker's tables."""

import sqlalchemy as sa

from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import SERIAL, Schema

_tables = sa.MetaData()


def _entries(name: str) -> sa.Table:
    return sa.Table(
        name,
        _tables,
        sa.Column("position", SERIAL, primary_key=True, autoincrement=False),
        sa.Column("entry", sa.LargeBinary, nullable=False),
    )


# Apart, so that events that wait in a pull point hold back no samples.
samples = _entries("log_samples")
events = _entries("log_events")

#: The stretches of sequence numbers that each producer has sent.
receipts = sa.Table(
    "receipts",
    _tables,
    sa.Column("producer", sa.Text, primary_key=True),
    sa.Column("first", sa.BigInteger, primary_key=True),
    sa.Column("last", sa.BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

series_types = sa.Table(
    "series_types",
    _tables,
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("type", sa.Integer, nullable=False),
    sqlite_with_rowid=False,
)

#: Where the old paths of renamed devices lead.
forwards = sa.Table(
    "forwards",
    _tables,
    sa.Column("number", SERIAL, primary_key=True),
    sa.Column("old", sa.Text, nullable=False),
    sa.Column("new", sa.Text, nullable=False),
    # As in Move, in JSON.
    sa.Column("below", sa.Text, nullable=False),
    sa.Column("until", sa.BigInteger),
    # The one that announced it.
    sa.Column("producer", sa.Text, nullable=False),
)

pull_points = sa.Table(
    "pull_points",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("state", sa.Text, nullable=False),
)

webhooks = sa.Table(
    "webhooks",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    # Its cursor, as for a pull point.
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("record", sa.Text, nullable=False),
)

facts = Facts(_tables, "broker")
SCHEMA = Schema("broker", _tables)
