"""The tables of the event archive. Importing this module adds them to `schema.SCHEMA`."""

import sqlalchemy as sa

from lineshaft_chassis.migrations import SERIAL
from lineshaft_historian.schema import tables

events = sa.Table(
    "events",
    tables,
    sa.Column("number", SERIAL, primary_key=True),
    sa.Column("time", sa.BigInteger, nullable=False, index=True),
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    # What a search for text looks at.
    sa.Column("words", sa.Text, nullable=False),
    sa.Column("event", sa.LargeBinary, nullable=False),
    sa.Index("events_by_type", "type"),
    sa.Index("events_by_source", "source"),
)

#: The events that renamed devices.
renames = sa.Table(
    "renames",
    tables,
    sa.Column("number", SERIAL, primary_key=True, autoincrement=False),
)
