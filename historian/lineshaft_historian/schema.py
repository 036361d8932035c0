"""The historian's tables."""

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import SERIAL, Schema

tables = sa.MetaData()

series = sa.Table(
    "series",
    tables,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    # Null once it has been joined to another, or deleted. Its id is never used again.
    sa.Column("path", sa.Text, unique=True),
)

#: Samples of any series that are not in a chunk yet, in the order of their arrival.
head = sa.Table(
    "head",
    tables,
    sa.Column("number", SERIAL, primary_key=True, autoincrement=False),
    sa.Column("rows", sa.LargeBinary, nullable=False),
)


def _summary() -> list[sa.Column[int]]:
    return [
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("last", sa.BigInteger, nullable=False),
        sa.Column("count", sa.Integer, nullable=False),
        # The bytes that it takes once decoded.
        sa.Column("size", sa.Integer, nullable=False),
        # Its bytes are those of this many blobs, from `blob` on.
        sa.Column("pieces", sa.Integer, nullable=False),
    ]


#: The chunks of one series never overlap in time.
chunks = sa.Table(
    "chunks",
    tables,
    sa.Column("series", sa.Integer, nullable=False),
    *_summary(),
    sa.Column("blob", sa.BigInteger, nullable=False),
    sa.PrimaryKeyConstraint("series", "first"),
    sqlite_with_rowid=False,
)

shared_chunks = sa.Table(
    "shared_chunks",
    tables,
    sa.Column("group", sa.Integer, nullable=False),
    # The key comes first, or the integrity check of SQLite 3.40 finds nulls that are not there.
    sa.Column("blob", sa.BigInteger, nullable=False),
    sa.Column("members", sa.BigInteger, nullable=False),
    *_summary(),
    sa.PrimaryKeyConstraint("group", "blob"),
    sqlite_with_rowid=False,
)

#: Apart from the summaries, so that these still tell what a damaged page held.
blobs = sa.Table(
    "blobs",
    tables,
    sa.Column("id", SERIAL, primary_key=True, autoincrement=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

#: Blocks of rolled-up steps. Those of one series never overlap in time.
rollups = sa.Table(
    "rollups",
    tables,
    sa.Column("series", sa.Integer, nullable=False),
    sa.Column("first", sa.BigInteger, nullable=False),
    sa.Column("last", sa.BigInteger, nullable=False),
    # The length of its longest step.
    sa.Column("every", sa.BigInteger, nullable=False),
    sa.Column("steps", sa.Integer, nullable=False),
    sa.Column("size", sa.Integer, nullable=False),
    sa.Column("blob", sa.BigInteger, nullable=False),
    sa.PrimaryKeyConstraint("series", "first"),
    sqlite_with_rowid=False,
)

#: The range that a series has lost to retention without a roll-up, and the value that it ended on.
horizons = sa.Table(
    "horizons",
    tables,
    sa.Column("series", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("first", sa.BigInteger, nullable=False),
    sa.Column("last", sa.BigInteger, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

announcements = announcer.announcements(tables, "historian")

facts = Facts(tables, "historian")
SCHEMA = Schema("historian", tables)
