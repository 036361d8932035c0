"""The monitor's tables."""

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import SERIAL, Schema

_tables = sa.MetaData()

#: What each monitor has learnt, a group of signals to a row.
groups = sa.Table(
    "signal_groups",
    _tables,
    sa.Column("monitor", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

alarms = sa.Table(
    "alarms",
    _tables,
    sa.Column("id", SERIAL, primary_key=True),
    sa.Column("key", sa.Text, nullable=False, unique=True),
    # The whole alarm, as JSON. The other columns repeat what it is looked up by.
    sa.Column("record", sa.Text, nullable=False),
    sa.Column("origin", sa.Text, nullable=False),
    sa.Column("monitor", sa.Text, nullable=False),
    sa.Column("path", sa.Text, nullable=False),
    sa.Column("first_out", sa.BigInteger, index=True),
    sa.Column("wake", sa.BigInteger),
    sa.Column("until", sa.BigInteger, index=True),
    sa.Index("alarms_by_wake", "origin", "wake"),
    # An operator must not acknowledge a new alarm by the id of one that has gone.
    sqlite_autoincrement=True,
)

estimators = sa.Table(
    "estimators",
    _tables,
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("state", sa.Text, nullable=False),
)

announcements = announcer.announcements(_tables, "monitor")
facts = Facts(_tables, "monitor")
SCHEMA = Schema("monitor", _tables)
