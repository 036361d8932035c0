"""The monitor's tables."""

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import Schema

_tables = sa.MetaData()

detectors = sa.Table(
    "detectors",
    _tables,
    sa.Column("monitor", sa.Text, primary_key=True),
    sa.Column("path", sa.Text, primary_key=True),
    sa.Column("settings", sa.Text, nullable=False),
    sa.Column("facts", sa.Text, nullable=False),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

announcements = announcer.announcements(_tables, "monitor")
facts = Facts(_tables, "monitor")
SCHEMA = Schema("monitor", _tables)
