"""The repository's tables."""

from typing import TYPE_CHECKING

import sqlalchemy as sa

from lineshaft_chassis import announcer
from lineshaft_chassis.facts import Facts
from lineshaft_chassis.migrations import Schema

if TYPE_CHECKING:
    from alembic.operations import Operations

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
    # What is searched, as JSON. Where it is null, the next start makes it.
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

announcements = announcer.announcements(_tables, "repository")
facts = Facts(_tables, "repository")


def _add_history_and_search(operations: "Operations") -> None:
    operations.add_column("process_versions", sa.Column("message", sa.Text))
    operations.add_column("process_versions", sa.Column("restores", sa.Integer))
    operations.add_column("processes", sa.Column("listed", sa.Integer))
    operations.add_column("processes", sa.Column("outline", sa.Text))
    operations.add_column("processes", sa.Column("outlined", sa.BigInteger, index=True))
    operations.execute(
        "UPDATE processes SET listed = (SELECT max(version) FROM process_versions AS v"
        " WHERE v.name = processes.name AND v.author = 'plant file')"
    )


SCHEMA = Schema("repository", _tables, [_add_history_and_search])
