"""The repository's tables."""

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import Schema

_tables = sa.MetaData()

processes = sa.Table(
    "processes",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("latest", sa.Integer, nullable=False),
    # Null while it is enabled.
    sa.Column("disabled_by", sa.Text),
    sa.Column("enabled_since", sa.BigInteger, nullable=False),
    # The version whose text the plant file lists. Null if it lists none.
    sa.Column("listed", sa.Integer),
    # What is searched, as JSON.
    sa.Column("outline", sa.Text),
    # Rises with each new outline, over all processes.
    sa.Column("outlined", sa.BigInteger, index=True),
)

versions = sa.Table(
    "process_versions",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("author", sa.Text, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("text", sa.Text, nullable=False),
    sa.Column("message", sa.Text),
    sa.Column("restores", sa.Integer),
)

boards = sa.Table(
    "boards",
    _tables,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("title", sa.Text, nullable=False),
    sa.Column("columns", sa.Integer, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("author", sa.Text, nullable=False),
    sa.Column("updated", sa.BigInteger, nullable=False),
    # A Board message with nothing else.
    sa.Column("tiles", sa.LargeBinary, nullable=False),
)

announcements = announcer.announcements(_tables, "repository")
facts = Facts(_tables, "repository")
SCHEMA = Schema("repository", _tables)
